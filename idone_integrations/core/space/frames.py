"""One name with unlike ranges: the models measure a value against the range that it came from."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..arrays import Floats, Ints
from .axes import Axis
from .conditions import Condition
from .encoding import Space

_NARROW_UNITS = 0.5  # a range that covers less of its axis is stretched
_MOST_BRANCHES = 32

# For each column: its parents, and its range for each of their combinations.
Frames = Mapping[int, tuple[tuple[int, ...], Mapping[tuple[float, ...], Axis]]]


def find_frames(space: Space, conditions: Sequence[Condition]) -> Frames:
    """Where a few branches decide a range; or nothing does, for it was changed by hand."""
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
            ranges = [*by_key.values(), self.axes[column]]  # an unknown branch has the whole axis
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
        for column, parents, keys, ranges in self._frames:  # parents first
            units = self.to_units(points[:, column], column)
            result[:, column] = ranges.from_units(units, _branch(result[:, parents], keys))
        if originals is None:
            return result
        return np.where(np.isclose(result, originals, rtol=1e-12, atol=0), originals, result)


def _branch(parents: Floats, keys: Floats) -> Ints:
    matches = (np.nan_to_num(parents, nan=np.inf)[:, None] == keys).all(axis=2)
    return np.where(matches.any(axis=1), matches.argmax(axis=1), len(keys))
