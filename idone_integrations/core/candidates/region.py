"""Where one proposal may lie: fixed values, conditions, the user's rule, and no repeats."""

import copy
import itertools
import math
from collections.abc import Callable, Iterator, Set

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..space.encoding import Params
from .moves import Moves
from .structure import Structure

# A rule that allows one point in 10,000 is missed with probability exp(-20).
PATIENCE_POINTS = 200_000
_BATCH_ELEMENTS = 2**16


class Region:
    def __init__(
        self,
        structure: Structure,
        rng: np.random.Generator,
        rule: Callable[[Params], bool] | None,
        taken: tuple[Set[int], Set[int]],
        guide: Floats,
    ) -> None:
        """`taken` holds the fingerprints of finished and of running trials.

        `guide` has known points, the most promising first. They lend values to the parameters that
        a candidate gains by changing its branch.
        """
        self.structure, self.rng, self.rule, self.taken = structure, rng, rule, taken
        self.space, self.fixed, self.guide = structure.space, structure.fixed, guide
        self.free: Ints = np.flatnonzero(np.isnan(self.fixed))
        self.moves = Moves(self.space, self.free, rng)

    def guided_by(self, points: Floats) -> "Region":
        region = copy.copy(self)
        region.guide = points
        return region

    def held_at(self, column: int, position: float) -> "Region":
        """Its draws and moves leave that column as it is."""
        region = copy.copy(self)
        region.fixed = np.where(np.arange(len(self.space)) == column, position, self.fixed)
        region.free = self.free[self.free != column]
        region.moves = Moves(self.space, region.free, self.rng)
        return region

    def settle(self, points: Floats) -> Floats:
        """The points as trials would really run them."""
        return self.structure.settle(points, self.guide, self.rng)

    def admit(self, points: Floats, most: int | None = None) -> Floats:
        """Those of the points, settled and in order, that are distinct, untried and allowed."""
        points = self.settle(points)
        finished, running = self.taken
        first: dict[int, int] = {}
        for row, key in enumerate(self.space.fingerprints(points)):
            if key not in finished and key not in running:
                first.setdefault(key, row)
        rows: Iterator[int] = iter(first.values())
        if (rule := self.rule) is not None:
            rows = (row for row in rows if rule(self.space.decode(points[row])))
        return points[list(itertools.islice(rows, most))]

    def is_taken(self, point: Floats) -> bool:
        (key,) = self.space.fingerprints(self.settle(point[None]))
        return any(key in keys for keys in self.taken)

    def contains(self, points: Floats) -> Bools:
        """Which of the points a trial could have as they are, tried or not."""
        space = self.space
        settled = self.settle(points).clip(space.low, space.high)
        # A told point on a bound is as good as within reach.
        same = np.abs(settled - points) <= 2 * (space.high - space.inner_high)
        inside: Bools = (same | (np.isnan(settled) & np.isnan(points))).all(axis=1)
        if self.rule is not None:
            inside[inside] = [self.rule(space.decode(point)) for point in points[inside]]
        return inside

    def draw(self, count: int) -> Floats:
        return self.at_quantiles(self.rng.random((count, len(self.space))))

    def at_quantiles(self, quantiles: Floats) -> Floats:
        points = self.space.from_quantiles(quantiles)
        return self.space.unstretched(np.where(np.isnan(self.fixed), points, self.fixed))

    def find(self, most: int = 1) -> Floats:
        """Up to `most` admitted points from anywhere. No rows if the region is used up."""
        for batch in self._everywhere():
            if len(found := self.admit(batch, most)):
                return found
        return np.empty((0, len(self.space)))

    def _everywhere(self) -> Iterator[Floats]:
        """Random points, then every point of a finite region, as far as patience goes."""
        yield self.draw(64)
        size = max(_BATCH_ELEMENTS // len(self.space), 64)
        if self.rule and math.prod(self.space.levels[self.free].tolist()) > PATIENCE_POINTS:
            yield self.guide
            for _ in range(PATIENCE_POINTS // size):
                yield self.draw(size)
                yield self._long_shots(size // 4)
            if not self.structure.is_conditional:
                return
        # Without a rule, any run of distinct points longer than the history holds a new one.
        limit = PATIENCE_POINTS if self.rule else sum(map(len, self.taken)) + 1
        everything = itertools.islice(self.structure.walk(limit), limit)
        while batch := list(itertools.islice(everything, size)):
            yield self.rng.permutation(np.array(batch))

    def _long_shots(self, count: int) -> Floats:
        """Points near known ones, and near the lowest or highest corner, where budgets are met."""
        rng, space = self.rng, self.space
        corner = np.where(rng.random((count, 1)) < 0.5, space.low, space.high)
        kept: Bools = rng.random((count, len(space))) < rng.random((count, 1)) ** 2
        points = np.where(kept, self.draw(count), corner)
        near = [self.moves.mutations(self.guide, count, step=0.1)] if len(self.guide) else []
        return np.vstack([*near, points])
