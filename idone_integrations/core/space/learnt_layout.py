"""The layout of a define-by-run space, worked out from the trials that have run."""

import zlib
from collections.abc import Iterable, Mapping, Sequence

from .axes import Axis, Choice, hull, same_kind
from .conditions import Condition
from .encoding import Params, Space
from .frames import FramedSpace, Frames, find_frames
from .learnt_conditions import LearntConditions

# A range counts as extended once it has grown so far that the old one is less than this share of
# it. One that follows another parameter keeps growing by slivers.
_EXTENDED_BELOW_SHARE = 0.95


class LearntLayout:
    """It holds `spare_names` more names than its largest trial has: those seen most lately."""

    def __init__(self, spare_names: int) -> None:
        self.axes: dict[str, Axis] = {}  # each one the hull of its ranges, in declared order
        self.extensions = 0
        self._space: Space | None = None
        self._framed: Space | None = None
        self._frames: Frames = {}
        self._spaces_made, self._framed_at = 0, -1
        self._conditions = LearntConditions()
        self._branches: set[int] = set()
        self._last_seen: dict[str, int] = {}
        self._before_slivers: dict[str, Axis] = {}
        self._spare_names, self._largest = spare_names, 0

    @property
    def known(self) -> bool:
        """Whether a trial has shown all its parameters."""
        return self._conditions.count > 0

    @property
    def varies(self) -> bool:
        return bool(self._conditions.varying)

    @property
    def space(self) -> Space:
        conditions = self.conditions
        if self._framed_at != self.version:
            self._framed_at, plain = self.version, self._plain_space()
            frames = find_frames(plain, conditions)
            if self._framed is None or frames != self._frames:
                self._framed = FramedSpace(self.axes, frames) if frames else plain
            self._frames = frames
        return self._framed or self._plain_space()

    @property
    def conditions(self) -> Sequence[Condition]:
        return self._conditions.on(self._plain_space())

    @property
    def version(self) -> int:
        _ = self.conditions  # brings them up to date
        return self._spaces_made + self._conditions.version

    def has_met(self, name: str) -> bool:
        return name in self._last_seen

    def declare(self, name: str, axis: Axis, after: str | None = None) -> None:
        """A trial has this parameter, next to `after`."""
        conditions, old = self._conditions, self.axes.get(name)
        self._last_seen[name] = conditions.count
        if old is None:
            self._insert(name, axis, after)
            self.extensions += 1
            if self.known:
                conditions.varying.add(name)
        elif old is not axis and old != axis:
            new_range = same_kind(old, axis) and not isinstance(axis, Choice)
            if new_range and name not in conditions.ranged:
                conditions.varying.add(name)
                conditions.ranged.add(name)
                conditions.reconsider(name)
            self.axes[name] = hull(old, axis)
            if self.axes[name] != old:
                self._space = None
                before = self._before_slivers.setdefault(name, old)
                if not new_range or _is_extended(before, self.axes[name]):
                    self.extensions += 1
                    del self._before_slivers[name]

    def declare_all(self, axes: Mapping[str, Axis]) -> None:
        after = None
        for name, axis in axes.items():
            self.declare(name, axis, after)
            after = name

    def asked_after(self, name: str, earlier: Iterable[str]) -> None:
        """An objective asks for `name`, and only what it has asked for before can decide that."""
        self._conditions.asked_after(name, earlier)

    def learn(self, axes: Mapping[str, Axis], params: Params, *, whole: bool) -> None:
        """A finished trial. If it is not `whole` it may have ended before its last parameters."""
        self.declare_all(axes)
        self._largest = max(self._largest, len(axes))
        self._forget_old_names()
        branch = zlib.crc32("\0".join(sorted(map(str, axes))).encode(errors="replace"))
        met_before = branch in self._branches  # the same ending twice is no accident
        self._branches.add(branch)
        if whole or met_before:
            self._conditions.varying.update(self.axes.keys() - axes.keys())
            self._conditions.add(branch, axes, params)

    def _plain_space(self) -> Space:
        if self._space is None:
            self._space, self._framed = Space(self.axes), None
            self._spaces_made += 1
        return self._space

    def _insert(self, name: str, axis: Axis, after: str | None) -> None:
        in_the_middle = after in self.axes and after != next(reversed(self.axes))
        self.axes[name], self._space = axis, None
        if in_the_middle and after is not None:
            *order, _ = self.axes
            order.insert(order.index(after) + 1, name)
            self.axes = {other: self.axes[other] for other in order}

    def _forget_old_names(self) -> None:
        if len(self.axes) <= self._largest + self._spare_names:
            return
        by_age = sorted(self.axes, key=self._last_seen.__getitem__)
        for name in by_age[: len(by_age) - self._largest - self._spare_names * 3 // 4]:
            if self._last_seen[name] < self._conditions.count:
                del self.axes[name]
                self._before_slivers.pop(name, None)
                self._conditions.forget(name)
                self._space = None


def _is_extended(old: Axis, new: Axis) -> bool:
    before, after = Space({"": old}), Space({"": new})
    share = after.to_units(before.high) - after.to_units(before.low)
    return bool(share[0] < _EXTENDED_BELOW_SHARE)
