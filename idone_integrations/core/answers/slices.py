"""Cuts through the estimate of the objective, in the user's own direction: what plots draw."""

import itertools
from collections.abc import Sequence

import numpy as np

from ..arrays import Bools, Floats
from ..regression.kernel import axis_distances, kernel_units
from .band import band_along
from .contenders import Standings
from .estimate import Estimate
from .interactions import Pair, find_interactions
from .lines import Lines
from .view import StudyView

_NEARBY_UNITS = 0.12
_MOST_CHOICES, _BEST_CHOICES, _WORST_CHOICES = 40, 20, 5


class Slices:
    def __init__(self, view: StudyView) -> None:
        self.view, self.space, self._estimate = view, view.space, Estimate(view)
        self.lines = Lines(self._estimate, Standings(self._estimate) if view.stands.any() else None)

    def columns(self, names: Sequence[str]) -> list[int]:
        known = [self.space.names[column] for column in self.lines.varying()]
        if isinstance(names, str) or not names or any(name not in known for name in names):
            raise ValueError(f"params is {names!r}; expected a list of names from {known}.")
        return [self.space.column[name] for name in dict.fromkeys(names)]

    def ranked(self) -> list[int]:
        """The parameters that can vary, the one with the greatest effect first."""
        if not (columns := self.lines.varying()):
            raise ValueError("No parameter has more than one value, so there is nothing to draw.")
        return sorted(columns, key=lambda column: -np.ptp(self._values(self._line(column, 12))))

    def effect(self, column: int) -> tuple[Floats, Floats, Bools]:
        """Positions; the band's good edge, middle and bad edge; and where no trial is nearby."""
        points = self._line(column, 61)
        band = self.view.factor * band_along(self._estimate, column, points)
        return points[:, column], band, self._untried(points, [column])

    def surface(self, x: int, y: int) -> tuple[Floats, Floats, Floats, Bools]:
        centre = self.lines.centre(x, y)
        xs, ys = self._positions(centre, x, 50), self._positions(centre, y, 50)
        points = np.tile(centre, (len(xs) * len(ys), 1))
        points[:, [x, y]] = list(itertools.product(xs, ys))
        values = self.view.factor * self._values(self.lines.in_their_branches(points, [x, y]))
        untried = self._untried(points, [x, y])
        return xs, ys, values.reshape(len(xs), -1), untried.reshape(len(xs), -1)

    def interactions(self, most: int) -> dict[Pair, float]:
        # Parameters with little effect of their own can still interact, so look at many.
        columns, tally = sorted(self.ranked()[:40]), self._estimate.tally
        if not any(self.lines.coexist(*pair) for pair in itertools.combinations(columns, 2)):
            raise ValueError("Interactions need two parameters that vary in the same trials.")
        points, values = tally.points[~tally.is_rough], tally.means[~tally.is_rough]
        found = find_interactions(self.space, points, values, columns, most)
        return {pair: size * abs(self.view.factor) for pair, size in found.items()}

    def trials(self, among: Bools, *columns: int) -> tuple[Floats, Floats]:
        """Those that have these parameters, the best last so that they are drawn on top."""
        view = self.view
        rows = np.flatnonzero(among & ~np.isnan(view.points[:, columns]).any(axis=1))
        rows = rows[np.argsort(-view.values[rows])]
        return view.points[rows], view.factor * view.values[rows]

    def _values(self, points: Floats) -> Floats:
        return self._estimate.scale.to_values(self._estimate.posterior.mean(points))

    def _untried(self, points: Floats, columns: list[int]) -> Bools:
        units = kernel_units(self.space, points)[:, columns]
        everyone = np.ones(len(self.view.trials), dtype=bool)
        tried = kernel_units(self.space, self.trials(everyone, *columns)[0])[:, columns]
        unordered = self.space.unordered[columns]
        gaps = (np.linalg.norm(axis_distances(u, tried, unordered), axis=1).min() for u in units)
        return np.array([gap > _NEARBY_UNITS * np.sqrt(len(columns)) for gap in gaps])

    def _line(self, column: int, most: int) -> Floats:
        return self.lines.along(column, self._positions(self.lines.centre(column), column, most))

    def _positions(self, centre: Floats, column: int, most: int) -> Floats:
        """Of many choices, the tried ones that did best and worst, in that order."""
        if not self.space.unordered[column] or self.space.levels[column] <= _MOST_CHOICES:
            return self.lines.ladder(centre, column, most)
        had = self._estimate.tally.points[:, column]
        had = np.unique(had[~np.isnan(had)])
        by_merit = had[np.argsort(self._values(self.lines.along(column, had)))]
        tried = list(dict.fromkeys([centre[column], *by_merit]))
        del tried[_BEST_CHOICES : max(len(tried) - _WORST_CHOICES, 0)]
        return np.array(tried)
