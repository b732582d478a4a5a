"""Random moves that make candidates out of good points."""

import numpy as np

from ..arrays import Floats, Ints
from ..space.encoding import Space

_MEAN_CHANGES, _MOST_CHANGES = 3, 8  # A mutation changes so many variables.
_MOVES_PER_AXIS = 8  # An axis gives a point at most so many neighbours.


class Moves:
    """Random changes to the `free` columns. No axis needs a table as large as its range."""

    def __init__(self, space: Space, free: Ints, rng: np.random.Generator) -> None:
        self._space, self._rng = space, rng
        self._free = free[space.levels[free] > 1]

    def mutations(self, bases: Floats, count: int, step: float) -> Floats:
        """Copies of `bases`, the first most often, each with a few variables changed."""
        rng = self._rng
        originals = bases[(len(bases) * rng.random(count) ** 2).astype(int)]
        points = self._space.stretched(originals).copy()
        if len(self._free):
            changes = np.minimum(rng.geometric(1 / _MEAN_CHANGES, count), _MOST_CHANGES)
            rows = np.repeat(np.arange(count), changes)
            columns = self._present_columns(points, rows)
            points[rows, columns] = self._nearby(points[rows, columns], columns, step)
        return self._space.unstretched(points, originals)

    def neighbours(self, base: Floats, most: int, step: float) -> Floats:
        """Changes of one variable: to each other level, if there are few."""
        space, original = self._space, base[None]
        (base,) = space.stretched(original)
        columns = self._free[~np.isnan(base[self._free])]
        counts = np.minimum(space.levels[columns] - 1, _MOVES_PER_AXIS).astype(int)
        shifts = np.arange(1, counts.sum() + 1) - np.repeat(np.cumsum(counts) - counts, counts)
        columns = np.repeat(columns, counts)
        if len(columns) > most:
            kept = self._rng.permutation(len(columns))[:most]
            columns, shifts = columns[kept], shifts[kept]
        positions = base[columns]
        few = space.levels[columns] <= _MOVES_PER_AXIS + 1
        positions[few] = self._rotate(positions[few], columns[few], shifts[few])
        if not few.all():
            positions[~few] = self._nearby(positions[~few], columns[~few], step)
        points = np.repeat(base[None], len(columns), axis=0)
        points[np.arange(len(points)), columns] = positions
        return space.unstretched(points, original)

    def _present_columns(self, points: Floats, rows: Ints) -> Ints:
        """For each of the rows, at random, a free column that its point has."""
        absent = np.isnan(points[:, self._free])
        if not absent.any():
            return np.asarray(self._rng.choice(self._free, len(rows)))
        ranks = (self._rng.random(len(rows)) * (~absent).sum(axis=1)[rows]).astype(int)
        return np.asarray(self._free[np.argsort(absent, axis=1, kind="stable")[rows, ranks]])

    def _rotate(self, positions: Floats, columns: Ints, shifts: Ints) -> Floats:
        """So many levels further, going round at the end."""
        low, step = self._space.low[columns], self._space.step[columns]
        levels = (np.rint((positions - low) / step) + shifts) % self._space.levels[columns]
        return self._space.snap(low + levels * step, columns)

    def _nearby(self, positions: Floats, columns: Ints, step: float) -> Floats:
        """Another choice, or a move of about `step` units: at least a level, and at times far."""
        space, rng = self._space, self._rng
        jumps = rng.standard_normal(len(columns)) * step
        jumps *= np.exp(rng.standard_normal(len(columns)))
        units = space.to_units(positions, columns)
        low, high = space.inner_low[columns], space.inner_high[columns]
        outward = np.where(jumps < 0, positions <= low, positions >= high)
        jumps = np.where(outward, -jumps, jumps)
        moved = space.from_units(units + jumps, columns)
        next_level = space.snap(positions + np.sign(jumps) * space.step[columns], columns)
        moved = np.where(moved == positions, next_level, moved)
        unordered = space.unordered[columns]
        if unordered.any():
            shifts = rng.integers(1, space.levels[columns[unordered]])
            moved[unordered] = self._rotate(positions[unordered], columns[unordered], shifts)
        return moved
