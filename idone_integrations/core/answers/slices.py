"""Cuts through an estimate of the objective, in the user's own direction: what plots draw."""

import itertools
from collections.abc import Sequence

import numpy as np

from ..arrays import Bools, Floats
from ..regression.kernel import axis_distances, kernel_units
from .band import Band
from .estimate import Estimate
from .interactions import Pair, find_interactions
from .results import Results

_NEARBY_UNITS = 0.12


class Slices:
    def __init__(self, results: Results) -> None:
        self.space, self.factor, self.label = results.layout.space, results.factor, results.label
        self._results, self._estimate = results, Estimate(results)
        self._best = self._estimate.points[self._estimate.best_first()]
        self._band = Band(self.space, self._estimate)
        self._points = self.space.encode([trial.params for trial in results.observations])

    def columns(self, names: Sequence[str]) -> list[int]:
        known = [self.space.names[column] for column in self._varying()]
        if isinstance(names, str) or not names or any(name not in known for name in names):
            raise ValueError(f"params is {names!r}; expected a list of names from {known}.")
        return [self.space.column[name] for name in dict.fromkeys(names)]

    def ranked(self) -> list[int]:
        """The parameters that can vary, the one with the greatest effect first."""
        if not (columns := self._varying()):
            raise ValueError("No parameter has more than one value, so there is nothing to draw.")
        return sorted(columns, key=lambda c: -np.ptp(self._band.middle(self._line(c, 12))))

    def coexist(self, *columns: int) -> bool:
        return bool((~np.isnan(self._best[:, columns])).all(axis=1).any())

    def centre(self, *columns: int) -> Floats:
        """The best point that has these parameters."""
        return np.asarray(self._best[np.isnan(self._best[:, list(columns)]).any(axis=1).argmin()])

    def effect(self, column: int) -> tuple[Floats, Floats, Bools]:
        """Positions; the band's good edge, middle and bad edge; and where no trial is nearby."""
        points = self._line(column, 61)
        band = self.factor * self._band.along(column, points)
        return points[:, column], band, self._untried(points, [column])

    def surface(self, x: int, y: int) -> tuple[Floats, Floats, Floats, Bools]:
        centre = self.centre(x, y)
        xs, ys = self._ladder(centre, x, 50), self._ladder(centre, y, 50)
        points = np.tile(centre, (len(xs) * len(ys), 1))
        points[:, [x, y]] = list(itertools.product(xs, ys))
        values = self.factor * self._band.middle(self._in_their_branches(points, [x, y]))
        untried = self._untried(points, [x, y])
        return xs, ys, values.reshape(len(xs), -1), untried.reshape(len(xs), -1)

    def interactions(self, most: int) -> dict[Pair, float]:
        # Parameters with little effect of their own can still interact, so look at many.
        columns = sorted(self.ranked()[:40])
        if not any(self.coexist(*pair) for pair in itertools.combinations(columns, 2)):
            raise ValueError("Interactions need two parameters that vary in the same trials.")
        estimate = self._estimate
        return find_interactions(self.space, estimate.points, estimate.values, columns, most)

    def trials(self, *columns: int) -> tuple[Floats, Floats]:
        """Those that have these parameters, the best last so that they are drawn on top."""
        order = np.argsort(-self._results.values)
        order = order[~np.isnan(self._points[order][:, columns]).any(axis=1)]
        return self._points[order], self.factor * self._results.values[order]

    def _untried(self, points: Floats, columns: list[int]) -> Bools:
        units = kernel_units(self.space, points)[:, columns]
        tried = kernel_units(self.space, self.trials(*columns)[0])[:, columns]
        unordered = self.space.unordered[columns]
        gaps = (np.linalg.norm(axis_distances(u, tried, unordered), axis=1).min() for u in units)
        return np.array([gap > _NEARBY_UNITS * np.sqrt(len(columns)) for gap in gaps])

    def _varying(self) -> list[int]:
        return [c for c in range(len(self.space)) if self.space.levels[c] > 1 and self.coexist(c)]

    def _ladder(self, centre: Floats, column: int, most: int) -> Floats:
        """Over the range that the parameter has in the centre's branch."""
        ladder = self.space.ladder(column, most)
        points = np.repeat(self.space.stretched(centre[None]), len(ladder), axis=0)
        points[:, column] = ladder
        own = np.unique(self.space.unstretched(points)[:, column])
        return own if len(own) > 1 else ladder

    def _line(self, column: int, most: int) -> Floats:
        centre = self.centre(column)
        positions = self._ladder(centre, column, most)
        points = np.tile(self.space.stretched(centre[None]), (len(positions), 1))
        points[:, column] = positions
        points = self.space.unstretched(points)  # a new branch brings its own ranges
        points[:, column] = positions
        return self._in_their_branches(points, [column])

    def _in_their_branches(self, points: Floats, moved: list[int]) -> Floats:
        """Another choice may bring other parameters: they take their best trial's values."""
        for condition in self._results.layout.conditions:
            present = condition.present[condition.nearest(self.space, points)]
            for column, has_it in zip(condition.columns.tolist(), present.T, strict=True):
                if column not in moved and condition.parents:
                    points[np.isnan(points[:, column]), column] = self.centre(column)[column]
                    points[~has_it, column] = np.nan
        return points
