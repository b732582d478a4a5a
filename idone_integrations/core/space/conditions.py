"""Which parameters a trial has, and with what range, given its other parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Bools, Floats, Ints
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

    space: Space  # an axis for each
    of_example: Ints  # (examples,)
    recur: bool  # they are few, and not new in each trial


@dataclass(frozen=True)
class Condition:
    """Parameters with the same parents. They are as in the example whose parents are nearest."""

    parents: tuple[int, ...]
    examples: Floats  # (examples, parents), the latest first
    columns: Ints
    present: Bools  # (examples, columns)
    ranges: Mapping[int, Ranges] = field(default_factory=dict)  # by column, where they vary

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
    examples = np.append(np.nan, np.unique(needed))[:, None]  # any other value is nearest to NaN
    columns = np.array([space.column[name] for name in children])
    return Condition((space.column[parent],), examples, columns, examples == needed)
