"""The layout of a define-by-run space, worked out from the trials that have run."""

import zlib
from collections import OrderedDict, deque
from collections.abc import Mapping

from .axes import Axis, Choice, choice_index, hull
from .conditions import Condition
from .encoding import Params, Space
from .learning_conditions import Example, fit_conditions, mispredicted

_RECENT, _LANDMARKS = 64, 128


class LearntLayout:
    def __init__(self) -> None:
        self.axes: dict[str, Axis] = {}  # each one the hull of its ranges, in declared order
        self._space: Space | None = None
        self._conditions: dict[int, Condition] = {}
        self._version = 0
        self._varying: set[str] = set()
        self._name_lists: set[int] = set()
        self._recent: deque[Example] = deque(maxlen=_RECENT)
        # The latest example of each branch and choice, so that a rare one is not forgotten.
        self._landmarks: OrderedDict[object, Example] = OrderedDict()
        self._count = self._checked = 0

    @property
    def known(self) -> bool:
        """Whether a trial has shown all its parameters."""
        return self._count > 0

    @property
    def space(self) -> Space:
        if self._space is None:
            self._space, self._conditions = Space(self.axes), {}
            self._version += 1
        return self._space

    @property
    def conditions(self) -> Mapping[int, Condition]:
        space = self.space
        if not self._varying or not self.known:
            return {}
        columns = sorted(space.column[name] for name in self._varying)
        new, self._checked = self._count - self._checked, self._count
        stale = {column for column in columns if column not in self._conditions or new > _RECENT}
        if 0 < new <= _RECENT:
            stale |= mispredicted(space, self._conditions, list(self._recent)[-new:])
        if stale:
            fitted = self._conditions | fit_conditions(space, sorted(stale), self._evidence())
            self._conditions = {column: fitted[column] for column in columns}
            self._version += 1
        return self._conditions

    @property
    def version(self) -> int:
        _ = self.conditions  # brings them up to date
        return self._version

    def leading(self) -> list[str]:
        """The parameters that every trial has alike, up to the first that varies."""
        names = list(self.axes)
        return names[: min((names.index(name) for name in self._varying), default=len(names))]

    def declare(self, name: str, axis: Axis, after: str | None) -> None:
        """A trial has this parameter, next to `after`."""
        old = self.axes.get(name)
        if old is None:
            order = list(self.axes)
            self.axes[name] = axis
            if after in self.axes and after != order[-1]:
                order.insert(order.index(after) + 1, name)
                self.axes = {other: self.axes[other] for other in order}
            self._space = None
            if self.known:
                self._varying.add(name)
        elif old is not axis and old != axis:
            self._varying.add(name)
            self.axes[name] = hull(old, axis)
            if self.axes[name] != old:
                self._space = None

    def declare_all(self, axes: Mapping[str, Axis]) -> None:
        after = None
        for name, axis in axes.items():
            self.declare(name, axis, after)
            after = name

    def learn(self, axes: Mapping[str, Axis], params: Params, *, whole: bool) -> None:
        """A finished trial. If it is not `whole` it may have ended before its last parameters."""
        self.declare_all(axes)
        names = zlib.crc32("\0".join(axes).encode(errors="replace"))
        if not whole and names not in self._name_lists:
            self._name_lists.add(names)  # the same ending twice is no accident
            return
        self._name_lists.add(names)
        if len(axes) < len(self.axes):
            self._varying.update(self.axes.keys() - axes.keys())
        self._count += 1
        example = Example(self._count, axes, params)
        self._recent.append(example)
        choices = [
            (names, name, choice_index(axis, params[name]))
            for name, axis in (axes.items() if self._varying else ())
            if isinstance(axis, Choice)
        ]
        for key in (names, *choices):
            self._landmarks[key] = example
            self._landmarks.move_to_end(key)
        while len(self._landmarks) > 32 * _LANDMARKS:
            self._landmarks.popitem(last=False)

    def _evidence(self) -> list[Example]:
        """The latest first."""
        landmarks = {example.number: example for example in self._landmarks.values()}
        chosen = dict(sorted(landmarks.items())[-_LANDMARKS:])
        chosen.update((example.number, example) for example in self._recent)
        return [chosen[number] for number in sorted(chosen, reverse=True)]
