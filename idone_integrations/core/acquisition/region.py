"""Where one proposal may lie: fixed values, conditions, the user's `allowed`, and no repeats.

`Structure` turns any point into one that a trial could have. `Region` adds the rule and the tried
points, and finds points that pass all of it.
"""

import copy
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from typing import Any

import numpy as np

from .. import checks
from ..arrays import Bools, Floats, Ints
from ..space.axes import Axis
from ..space.conditions import Condition
from ..space.encoding import Params, Space
from .moves import Moves

Allowed = Callable[[Params], Any]
Rule = Callable[[Params], bool]


def check_allowed(allowed: Allowed | None) -> Allowed | None:
    return checks.function("allowed", allowed, "the parameters")


def as_rule(allowed: Allowed | None, undecided: tuple[type[Exception], ...] = ()) -> Rule | None:
    """`undecided` are the errors that only mean that some parameters are not yet known."""
    if allowed is None:
        return None

    def rule(params: Params) -> bool:
        try:
            return bool(allowed(dict(params)))
        except undecided:
            return True
        except Exception as error:
            raise ValueError(
                f"allowed raised {error!r} for the parameters {params}; "
                "expected True or False for every point of the space."
            ) from error

    return rule


class Structure:
    """The conditions, and what is known of the trial that is being planned.

    Args:
        fixed: Positions that hold if the trial has the parameter; NaN where it is free.
        present: Parameters that it has, whatever the conditions say.
        ranges: Ranges that it has asked for.
        off_bounds: Whether continuous floats are kept off their bounds.
    """

    def __init__(
        self,
        space: Space,
        conditions: Sequence[Condition],
        fixed: Floats,
        present: Set[str],
        ranges: Mapping[str, Axis],
        *,
        off_bounds: bool,
    ) -> None:
        self.space, self.fixed, self._off_bounds = space, fixed, off_bounds
        self.conditions, self._free = conditions, np.isnan(fixed)
        self._known = {space.column[name]: Space({name: axis}) for name, axis in ranges.items()}
        self._certain = np.zeros(len(space), dtype=bool)
        self._certain[[space.column[n] for n in (*present, *ranges) if n in space.column]] = True
        self._own_range = self._free.copy()  # These are free, and range over their whole axes.
        self._own_range[[*self._known, *(c for each in conditions for c in each.ranges)]] = False
        self.is_conditional = bool(conditions or ranges)

    def resolve(self, points: Floats, donors: Floats, rng: np.random.Generator) -> Floats:
        """Set fixed values, blank out absent parameters, and bring the others into their ranges."""
        points = self._filled(np.where(self._free, points, self.fixed), donors, rng)
        if self._off_bounds:
            points = np.where(self._own_range, self.space.off_bounds(points), points)
        for column, only in self._known.items():
            self._confine(points, column, only, np.zeros(len(points), dtype=int), rng)
        for condition in self.conditions:
            nearest, columns = condition.nearest(self.space, points), condition.columns
            for column, ranges in condition.ranges.items():
                if column not in self._known:
                    self._confine(points, column, ranges.space, ranges.of_example[nearest], rng)
            present = condition.present[nearest] | self._certain[columns]
            points[:, columns] = np.where(present, points[:, columns], np.nan)
        return points

    def walk(self, most: int) -> Iterator[Floats]:
        """Every distinct point that has the fixed positions, with `most` levels to an axis."""
        space, fixed = self.space, self.fixed
        steps: list[tuple[int, Condition | None]] = [(column, None) for column in self._known]
        steps += [(c, each) for each in self.conditions for c in each.columns.tolist()]
        steps = [(c, each) for c, each in steps if each is None or c not in self._known]
        plain = sorted(set(range(len(space))) - {column for column, _ in steps})
        # No more levels are ever listed than the caller can use.
        ladders, points = [], 1
        for column in reversed(plain):
            free = self._free[column]
            ladders.append(space.ladder(column, most // points + 1) if free else fixed[[column]])
            points = min(points * len(ladders[-1]), most + 1)
        for positions in itertools.product(*(ladder.tolist() for ladder in reversed(ladders))):
            point = fixed.copy()
            point[plain] = positions
            stack = [iter([point])]
            while stack:
                if (partial := next(stack[-1], None)) is None:
                    stack.pop()
                elif len(stack) > len(steps):
                    yield partial
                else:
                    stack.append(self._children(partial, *steps[len(stack) - 1], most))

    def _children(
        self, point: Floats, column: int, condition: Condition | None, most: int
    ) -> Iterator[Floats]:
        present, ranges, index = True, self._known.get(column, self.space), 0
        if condition is not None:
            (nearest,) = condition.nearest(self.space, point[None])
            present = condition.present[nearest, condition.columns == column][0]
            index = column
            if column in condition.ranges:
                varying = condition.ranges[column]
                ranges, index = varying.space, varying.of_example[nearest]
        if not (present or self._certain[column]):
            ladder = np.array([np.nan])
        else:
            ladder = ranges.ladder(index, most) if self._free[column] else self.fixed[[column]]
        for position in ladder:
            child = point.copy()
            child[column] = position
            yield child

    def _filled(self, points: Floats, donors: Floats, rng: np.random.Generator) -> Floats:
        """A parameter that becomes present is drawn, or imputed from the first donor with it."""
        if not (gaps := np.isnan(points)).any():
            return points
        filling = self.space.from_quantiles(rng.random(points.shape))
        if len(donors):
            best = donors[np.argmin(np.isnan(donors), axis=0), np.arange(donors.shape[1])]
            impute = (rng.random((len(points), 1)) < 0.5) & ~np.isnan(best)
            filling = np.where(impute, self.space.snap(best), filling)
        return np.where(gaps, filling, points)

    def _confine(
        self, points: Floats, column: int, ranges: Space, index: Ints, rng: np.random.Generator
    ) -> None:
        if not self._free[column]:
            return
        wanted, low, high = points[:, column], ranges.low[index], ranges.high[index]
        beyond = np.maximum(low - wanted, wanted - high)
        # Clipping alone would pile the candidates on the ends.
        redraw = beyond > np.where(rng.random(len(points)) < 0.8, 0, (high - low) / 2)
        drawn = ranges.from_quantiles(rng.random(len(points)), index)
        inside = np.where(redraw, drawn, ranges.snap(wanted, index))
        points[:, column] = ranges.off_bounds(inside, index) if self._off_bounds else inside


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
        known: Floats,
    ) -> None:
        """`taken` holds the fingerprints of the finished trials, and those of the running ones.

        `known` has the points of the latest trials and of the running ones.
        """
        self.structure, self.rng, self.rule, self.taken = structure, rng, rule, taken
        self.space, self.fixed, self.known = structure.space, structure.fixed, known
        self._donors = known
        self.free: Ints = np.flatnonzero(np.isnan(self.fixed))
        self.moves = Moves(self.space, self.free, rng)

    def imputing_from(self, points: Floats) -> "Region":
        """A copy in which a candidate that changes its branch may take values from these points.

        With the best points first, a branch is then judged as it is when tuned.
        """
        region = copy.copy(self)
        region._donors = points
        return region

    def held_at(self, column: int, position: float) -> "Region":
        """A copy whose draws and moves leave that column at that position."""
        region = copy.copy(self)
        region.fixed = np.where(np.arange(len(self.space)) == column, position, self.fixed)
        region.free = self.free[self.free != column]
        region.moves = Moves(self.space, region.free, self.rng)
        return region

    def resolve(self, points: Floats) -> Floats:
        """The points as trials would really run them."""
        return self.structure.resolve(points, self._donors, self.rng)

    def admit(self, points: Floats, most: int | None = None) -> Floats:
        """Those of the points, resolved and in order, that are distinct, untried and allowed."""
        points = self.resolve(points)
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
        (key,) = self.space.fingerprints(self.resolve(point[None]))
        return any(key in keys for keys in self.taken)

    def contains(self, points: Floats) -> Bools:
        """Which of the points a trial could have as they are, tried or not."""
        space = self.space
        resolved = self.resolve(points).clip(space.low, space.high)
        # A told point on a bound is as good as within reach.
        same = np.abs(resolved - points) <= 2 * (space.high - space.inner_high)
        inside: Bools = (same | (np.isnan(resolved) & np.isnan(points))).all(axis=1)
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
        """Random points, and then all points of a finite region, up to `PATIENCE_POINTS`."""
        yield self.draw(64)
        size = max(_BATCH_ELEMENTS // len(self.space), 64)
        if self.rule and math.prod(self.space.levels[self.free].tolist()) > PATIENCE_POINTS:
            yield self.known
            for _ in range(PATIENCE_POINTS // size):
                yield self.draw(size)
                yield self._likely_allowed(size // 4)
            if not self.structure.is_conditional:
                return
        # Without a rule, any run of distinct points longer than the history holds a new one.
        limit = PATIENCE_POINTS if self.rule else sum(map(len, self.taken)) + 1
        everything = itertools.islice(self.structure.walk(limit), limit)
        while batch := list(itertools.islice(everything, size)):
            yield self.rng.permutation(np.array(batch))

    def _likely_allowed(self, count: int) -> Floats:
        """Points near known ones, and near the lowest or highest corner, where budgets are met."""
        rng, space = self.rng, self.space
        corner = np.where(rng.random((count, 1)) < 0.5, space.low, space.high)
        kept: Bools = rng.random((count, len(space))) < rng.random((count, 1)) ** 2
        points = np.where(kept, self.draw(count), corner)
        near = [self.moves.mutations(self.known, count, step=0.1)] if len(self.known) else []
        return np.vstack([*near, points])


def nothing_allowed(fixed: Params) -> str:
    given = f" that has {fixed}" if fixed else ""
    return (
        f"allowed returned false for every point{given} that was put to it (the whole space, "
        f"or {PATIENCE_POINTS:,} points of a larger one). Loosen the rule, or build it into "
        "the ranges."
    )
