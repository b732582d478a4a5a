"""The lattice of the paper's models: positions <-> levels, counted from one knot to the next."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..space.encoding import Space


class Knots:
    def __init__(self, space: Space, counts: Sequence[int]) -> None:
        self._space = space
        ladders = [space.ladder(column, count) for column, count in enumerate(counts)]
        self.top = np.array([len(ladder) - 1 for ladder in ladders])
        self.coarse = space.levels > self.top + 1  # there are values between the knots
        self._units = {
            column: space.to_units(ladders[column], column)
            for column in np.flatnonzero(self.coarse).tolist()
        }
        self._step = np.where(space.step > 0, space.step, 1)

    def levels(self, points: Floats) -> Floats:
        points = self._space.stretched(points)
        levels: Floats = np.clip((points - self._space.low) / self._step, 0, self.top)
        for column, knots in self._units.items():
            units = self._space.to_units(points[:, column], column)
            levels[:, column] = np.interp(units, knots, np.arange(len(knots)))
        return levels

    def points(self, levels: Floats) -> Floats:
        points = self._space.snap(self._space.low + levels * self._step)
        for column, knots in self._units.items():
            units = np.interp(levels[:, column], np.arange(len(knots)), knots)
            points[:, column] = self._space.from_units(units, column)
        return points
