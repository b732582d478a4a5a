"""Which parameters a trial has, and with what range, given its other parameters."""

import itertools
from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats, Ints
from .axes import Axis
from .encoding import Space

ABSENT = -1


def parent_distances(space: Space, column: int, a: Floats, b: Floats) -> Floats:
    """(len(a), len(b)), between positions on one axis. 1 or more means that they are unrelated."""
    a, b = space.to_units(a, column)[:, None], space.to_units(b, column)
    gaps = np.abs(a - b)
    gaps = 1.0 * (gaps > 0) if space.unordered[column] else np.minimum(gaps, 1) / 8
    return np.where(np.isnan(a) | np.isnan(b), np.isnan(a) != np.isnan(b), gaps)


@dataclass(frozen=True)
class Condition:
    """A parameter takes the form that it had in the example whose parents are nearest."""

    parents: tuple[int, ...]  # columns
    examples: Floats  # (examples, parents), the latest first
    forms: Ints  # (examples,): an index into `ranges`, or ABSENT
    ranges: Space

    def predict(self, space: Space, points: Floats) -> Ints:
        distances = np.zeros((len(points), len(self.forms)))
        for column, examples in zip(self.parents, self.examples.T, strict=True):
            distances += parent_distances(space, column, points[:, column], examples)
        return np.asarray(self.forms[distances.argmin(axis=1)])


def declared_condition(space: Space, name: str, parent: str, index: int) -> Condition:
    """`name` exists only when the choice `parent` has its `index`-th value."""
    examples = np.array([[np.nan], [index]])
    ranges = Space({name: space.axes[space.column[name]]})
    return Condition((space.column[parent],), examples, np.array([ABSENT, 0]), ranges)


class Structure:
    """`conditions` maps columns to their conditions, parents first. `known` overrides ranges."""

    def __init__(
        self, space: Space, conditions: Mapping[int, Condition], known: Mapping[str, Axis]
    ) -> None:
        self._space, self._conditions = space, conditions
        self._known = {space.column[name]: Space({name: axis}) for name, axis in known.items()}
        self.varying = list(dict.fromkeys([*conditions, *self._known]))
        if self._known:  # nothing can precede the parameter that is being asked for
            self.varying.sort(key=lambda column: column not in self._known)

    def settle(
        self,
        points: Floats,
        is_fixed: Bools,
        present: Set[int],
        guide: Floats,
        rng: np.random.Generator,
    ) -> Floats:
        """Blank out absent parameters, and bring the others into their ranges."""
        if not self.varying and not np.isnan(points).any():
            return points
        points = points.copy()
        gaps = np.isnan(points)
        if gaps.any():
            filling = self._space.from_quantiles(rng.random(points.shape))
            if len(guide):
                best = guide[np.argmin(np.isnan(guide), axis=0), np.arange(guide.shape[1])]
                lend = (rng.random((len(points), 1)) < 0.5) & ~np.isnan(best)
                filling = np.where(lend, best, filling)
            points[gaps] = filling[gaps]
        for column in self.varying:
            ranges, forms = self._forms(column, points, present)
            if not is_fixed[column]:
                wanted = points[:, column]
                outside = (wanted < ranges.low[forms]) | (wanted > ranges.high[forms])
                # Clipping alone would pile the candidates on the ends.
                redraw = outside & (rng.random(len(points)) < 0.8)
                drawn = ranges.from_quantiles(rng.random(len(points)), forms)
                points[:, column] = np.where(redraw, drawn, ranges.snap(wanted, forms))
            points[forms == ABSENT, column] = np.nan
        return points

    def walk(self, fixed: Floats, present: Set[int], most: int) -> Iterator[Floats]:
        """Every distinct point that has the fixed positions, with `most` levels to an axis."""
        space = self._space
        plain = [column for column in range(len(space)) if column not in self.varying]
        # No more levels are ever listed than the caller can use.
        ladders, points = [], 1
        for column in reversed(plain):
            free = np.isnan(fixed[column])
            ladders.append(space.ladder(column, most // points + 1) if free else fixed[[column]])
            points = min(points * len(ladders[-1]), most + 1)
        for positions in itertools.product(*(ladder.tolist() for ladder in reversed(ladders))):
            point = fixed.copy()
            point[plain] = positions
            yield from self._branch(point, fixed, present, most)

    def _branch(
        self, root: Floats, fixed: Floats, present: Set[int], most: int
    ) -> Iterator[Floats]:
        def children(point: Floats, column: int) -> Iterator[Floats]:
            ranges, (form,) = self._forms(column, point[None], present)
            if form == ABSENT:
                ladder = np.array([np.nan])
            else:
                ladder = ranges.ladder(form, most) if np.isnan(fixed[column]) else fixed[[column]]
            for position in ladder:
                child = point.copy()
                child[column] = position
                yield child

        stack = [iter([root])]
        while stack:
            point = next(stack[-1], None)
            if point is None:
                stack.pop()
            elif len(stack) > len(self.varying):
                yield point
            else:
                stack.append(children(point, self.varying[len(stack) - 1]))

    def _forms(self, column: int, points: Floats, present: Set[int]) -> tuple[Space, Ints]:
        if column in self._known:
            return self._known[column], np.zeros(len(points), dtype=int)
        condition = self._conditions[column]
        forms = condition.predict(self._space, points)
        return condition.ranges, np.maximum(forms, 0) if column in present else forms
