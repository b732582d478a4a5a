"""Cuts through an estimate of the objective, in the user's own direction: what plots draw."""

import itertools
from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from .estimate import Estimate, Results


class Slices:
    def __init__(self, results: Results) -> None:
        self.space, self.sign, self.label = results.layout.space, results.sign, results.label
        self._results, self._estimate = results, Estimate(results)
        self._best = self._estimate.points[self._estimate.best_first()]

    def columns(self, names: Sequence[str]) -> list[int]:
        known = [self.space.names[column] for column in self._varying()]
        if isinstance(names, str) or not names or any(name not in known for name in names):
            raise ValueError(f"params is {names!r}; expected a list of names from {known}.")
        return [self.space.column[name] for name in dict.fromkeys(names)]

    def ranked(self) -> list[int]:
        """The parameters that can vary, the one with the greatest effect first."""
        if not (columns := self._varying()):
            raise ValueError("No parameter has more than one value, so there is nothing to draw.")
        return sorted(columns, key=lambda c: -np.ptp(self._estimate.mean(self._line(c, 12))))

    def coexist(self, *columns: int) -> bool:
        return bool((~np.isnan(self._best[:, columns])).all(axis=1).any())

    def centre(self, *columns: int) -> Floats:
        """The best point that has these parameters."""
        return np.asarray(self._best[np.isnan(self._best[:, columns]).any(axis=1).argmin()])

    def effect(self, column: int) -> tuple[Floats, Floats]:
        """Positions, and at each the mean with two deviations to either side."""
        points = self._line(column, 60)
        return points[:, column], self.sign * self._estimate.interval(points, 2)

    def surface(self, x: int, y: int, most: int = 50) -> tuple[Floats, Floats, Floats]:
        xs, ys = self.space.ladder(x, most), self.space.ladder(y, most)
        points = np.tile(self.centre(x, y), (len(xs) * len(ys), 1))
        points[:, [x, y]] = list(itertools.product(xs, ys))
        return xs, ys, self.sign * self._means(points, [x, y]).reshape(len(xs), len(ys))

    def interaction(self, x: int, y: int) -> float:
        values = self.surface(x, y, most=7)[2]
        values -= values.mean(axis=0)
        values -= values.mean(axis=1, keepdims=True)
        return float(np.sqrt(np.square(values).mean()))

    def trials(self) -> tuple[Floats, Floats]:
        """Points and values, the best last so that they are drawn on top."""
        results = self._results
        order = np.argsort(-results.values)
        points = self.space.encode([results.observations[row].params for row in order])
        return points, self.sign * results.values[order]

    def _varying(self) -> list[int]:
        return [c for c in range(len(self.space)) if self.space.levels[c] > 1 and self.coexist(c)]

    def _line(self, column: int, most: int) -> Floats:
        positions = self.space.ladder(column, most)
        points = np.tile(self.centre(column), (len(positions), 1))
        points[:, column] = positions
        return self._in_their_branches(points, [column])

    def _means(self, points: Floats, moved: list[int]) -> Floats:
        return self._estimate.mean(self._in_their_branches(points, moved))

    def _in_their_branches(self, points: Floats, moved: list[int]) -> Floats:
        """Another choice may bring other parameters: they take their best trial's values."""
        for condition in self._results.layout.conditions:
            present = condition.present[condition.nearest(self.space, points)]
            for column, has_it in zip(condition.columns.tolist(), present.T, strict=True):
                if column not in moved and condition.parents:
                    points[np.isnan(points[:, column]), column] = self.centre(column)[column]
                    points[~has_it, column] = np.nan
        return points
