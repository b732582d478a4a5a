"""Conditional spaces: which parameters a trial has, and with what ranges, given its other ones.

A `Layout` is a space with its conditions. Tune and `Optimizer` declare theirs, and `inference`
works one out from Optuna's trials. If one name has very different ranges in its branches, a
`FramedSpace` lets the models measure each value against its own branch's range, which is its
*frame*.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ..arrays import Bools, Floats, Ints
from .axes import Axis
from .encoding import Space


def parent_distances(space: Space, column: int, a: Floats, b: Floats) -> Floats:
    """(len(a), len(b)), between positions on one axis. 1 or more means that they are unrelated."""
    if space.unordered[column]:
        return np.asarray(np.fmax(a, -1)[:, None] != np.fmax(b, -1), dtype=float)
    a, b = space.to_units(a, column)[:, None], space.to_units(b, column)
    gaps = np.minimum(np.abs(a - b), 1) / 8
    return np.where(np.isnan(gaps), np.isnan(a) != np.isnan(b), gaps)


@dataclass(frozen=True)
class Ranges:
    """The ranges that one parameter has had."""

    space: Space  # It has an axis for each range.
    of_example: Ints  # (examples,)
    recur: bool  # The ranges are few, and not new in each trial.


@dataclass(frozen=True)
class Condition:
    """Parameters that have the same parents.

    A point has them, and with the same ranges, if the example whose parents are nearest had them.
    """

    parents: tuple[int, ...]
    examples: Floats  # (examples, parents), the latest first
    columns: Ints
    present: Bools  # (examples, columns)
    ranges: Mapping[int, Ranges] = field(default_factory=dict)  # It has the columns that vary.

    def distances(self, space: Space, points: Floats) -> Floats:
        """(c, examples)."""
        distances = np.zeros((len(points), len(self.examples)))
        for column, examples in zip(self.parents, self.examples.T, strict=True):
            distances += parent_distances(space, column, points[:, column], examples)
        return distances

    def nearest(self, space: Space, points: Floats) -> Ints:
        return np.asarray(self.distances(space, points).argmin(axis=1))


def declared_condition(space: Space, parent: str, children: Mapping[str, int]) -> Condition:
    """Each child exists only when the choice `parent` has the value of that index."""
    needed = np.array(list(children.values()))
    examples = np.append(np.nan, np.unique(needed))[:, None]  # Other values are nearest to NaN.
    columns = np.array([space.column[name] for name in children])
    return Condition((space.column[parent],), examples, columns, examples == needed)


_NARROW_UNITS = 0.5  # A range that covers less of its axis is stretched.
_MOST_BRANCHES = 32

# Each column has its parents, and a range for each combination of their values.
Frames = Mapping[int, tuple[tuple[int, ...], Mapping[tuple[float, ...], Axis]]]


def find_frames(space: Space, conditions: Sequence[Condition]) -> Frames:
    """The ranges that depend on a few branches, or on nothing because the user changed them."""
    frames = {}
    for condition in conditions:
        parents = condition.parents
        if len(condition.examples) > _MOST_BRANCHES or not space.step[list(parents)].all():
            continue
        keys = [tuple(row) for row in np.nan_to_num(condition.examples, nan=np.inf).tolist()]
        for column, ranges in condition.ranges.items():
            had = np.flatnonzero(condition.present[:, condition.columns == column][:, 0])
            had = had[ranges.space.levels[ranges.of_example[had]] > 1]
            index = ranges.of_example[had]
            ends = ranges.space.low, ranges.space.high
            low, high = (space.to_units(e[index], column) for e in ends)
            if ranges.recur and (high - low < _NARROW_UNITS).any():
                axes = (ranges.space.axes[i] for i in index)
                frames[column] = parents, dict(zip((keys[row] for row in had), axes, strict=True))
    return frames


class FramedSpace(Space):
    def __init__(self, axes: Mapping[str, Axis], frames: Frames) -> None:
        super().__init__(axes)
        self._frames = []
        for column, (parents, by_key) in frames.items():
            ranges = [*by_key.values(), self.axes[column]]  # An unknown branch has the whole axis.
            named = Space({str(i): axis for i, axis in enumerate(ranges)})
            self._frames.append((column, list(parents), np.array(list(by_key)), named))

    def stretched(self, points: Floats) -> Floats:
        result = points.copy()
        for column, parents, keys, ranges in self._frames:
            units = ranges.to_units(points[:, column], _branch(points[:, parents], keys))
            result[:, column] = self.from_units(units.clip(-9, 9), column, snap=False)
        return result

    def unstretched(self, points: Floats, originals: Floats | None = None) -> Floats:
        result = points.copy()
        for column, parents, keys, ranges in self._frames:  # Parents come first.
            units = self.to_units(points[:, column], column)
            result[:, column] = ranges.from_units(units, _branch(result[:, parents], keys))
        if originals is None:
            return result
        return np.where(np.isclose(result, originals, rtol=1e-12, atol=0), originals, result)


def _branch(parents: Floats, keys: Floats) -> Ints:
    """For each row of the parents' values, the index of its key; or len(keys) if it has none."""
    matches = (np.nan_to_num(parents, nan=np.inf)[:, None] == keys).all(axis=2)
    return np.where(matches.any(axis=1), matches.argmax(axis=1), len(keys))


class Layout(Protocol):
    @property
    def space(self) -> Space:
        """The same object for as long as the axes stay the same."""

    @property
    def conditions(self) -> Sequence[Condition]:
        """Parents first."""

    @property
    def version(self) -> int:
        """Changes whenever the other two do."""

    @property
    def extensions(self) -> int:
        """How often a new parameter or a much wider range has come to light."""


class DeclaredLayout:
    """A space that is known in advance. `parents` names the choice and index that each needs."""

    version = extensions = 0

    def __init__(
        self, axes: Mapping[str, Axis], parents: Mapping[str, tuple[str, int]] | None = None
    ) -> None:
        self.space = Space(axes)
        children: dict[str, dict[str, int]] = {}
        for name, (parent, index) in (parents or {}).items():
            children.setdefault(parent, {})[name] = index
        self.conditions = [declared_condition(self.space, *group) for group in children.items()]
