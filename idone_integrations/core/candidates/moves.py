"""Making candidates out of good points."""

import numpy as np

from ..arrays import Floats, Ints
from ..space.encoding import Space

_FEW_LEVELS = 8


class Moves:
    """Random changes to the `free` columns. No axis needs a table as large as its range."""

    def __init__(self, space: Space, free: Ints, rng: np.random.Generator) -> None:
        self._space, self._rng = space, rng
        self._free = free[space.levels[free] > 1]

    def mutations(self, bases: Floats, count: int, radius: Floats) -> Floats:
        """Copies of `bases`, the first most often, each with a few variables changed."""
        rng = self._rng
        points: Floats = bases[(len(bases) * rng.random(count) ** 2).astype(int)]
        if len(self._free):
            rows = np.repeat(np.arange(count), np.minimum(rng.geometric(1 / 3, count), 8))
            columns = self._free[rng.integers(len(self._free), size=len(rows))]
            points[rows, columns] = self._nearby(points[rows, columns], columns, radius)
        return points

    def neighbours(self, base: Floats, most: int, radius: Floats) -> Floats:
        """Changes of one variable: to each other level, if there are few."""
        space = self._space
        columns = self._free[~np.isnan(base[self._free])]
        counts = np.minimum(space.levels[columns] - 1, _FEW_LEVELS).astype(int)
        shifts = np.arange(1, counts.sum() + 1) - np.repeat(np.cumsum(counts) - counts, counts)
        columns = np.repeat(columns, counts)
        if len(columns) > most:
            kept = self._rng.permutation(len(columns))[:most]
            columns, shifts = columns[kept], shifts[kept]
        positions = base[columns]
        few = space.levels[columns] <= _FEW_LEVELS + 1
        positions[few] = self._rotate(positions[few], columns[few], shifts[few])
        if not few.all():
            positions[~few] = self._nearby(positions[~few], columns[~few], radius)
        points = np.repeat(base[None], len(columns), axis=0)
        points[np.arange(len(points)), columns] = positions
        return points

    def _rotate(self, positions: Floats, columns: Ints, shifts: Ints) -> Floats:
        """So many levels further, going round at the end."""
        low, step = self._space.low[columns], self._space.step[columns]
        levels = (np.rint((positions - low) / step) + shifts) % self._space.levels[columns]
        return self._space.snap(low + levels * step, columns)

    def _nearby(self, positions: Floats, columns: Ints, radius: Floats) -> Floats:
        """Another choice, or a step of about `radius` units: at least a level, at times far."""
        space, rng = self._space, self._rng
        jumps = rng.standard_normal(len(columns)) * radius[columns]
        jumps *= np.exp(rng.standard_normal(len(columns)))
        units = space.to_units(positions, columns)
        outward = (units <= 0) & (jumps < 0) | (units >= 1 - 1e-12) & (jumps > 0)
        jumps = np.where(outward, -jumps, jumps)
        moved = space.from_units(units + jumps, columns)
        next_level = space.snap(positions + np.sign(jumps) * space.step[columns], columns)
        moved = np.where(moved == positions, next_level, moved)
        unordered = space.unordered[columns]
        if unordered.any():
            columns = columns[unordered]
            shifts = rng.integers(1, space.levels[columns])
            moved[unordered] = (positions[unordered] + shifts) % space.levels[columns]
        return moved
