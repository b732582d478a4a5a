"""Making points that a trial could have, in a space with conditions."""

import itertools
from collections.abc import Iterator, Mapping, Sequence, Set

import numpy as np

from ..arrays import Floats, Ints
from ..space.axes import Axis
from ..space.conditions import Condition
from ..space.encoding import Space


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
        self._own_range = self._free.copy()  # free, and ranging over the whole axis
        self._own_range[[*self._known, *(c for each in conditions for c in each.ranges)]] = False
        self.is_conditional = bool(conditions or ranges)

    def settle(self, points: Floats, guide: Floats, rng: np.random.Generator) -> Floats:
        """Set fixed values, blank out absent parameters, and bring the others into their ranges."""
        points = self._filled(np.where(self._free, points, self.fixed), guide, rng)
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

    def _filled(self, points: Floats, guide: Floats, rng: np.random.Generator) -> Floats:
        """An absent parameter may become present: it is drawn, or lent by the first guide."""
        if not (gaps := np.isnan(points)).any():
            return points
        filling = self.space.from_quantiles(rng.random(points.shape))
        if len(guide):
            best = guide[np.argmin(np.isnan(guide), axis=0), np.arange(guide.shape[1])]
            lend = (rng.random((len(points), 1)) < 0.5) & ~np.isnan(best)
            filling = np.where(lend, self.space.snap(best), filling)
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
