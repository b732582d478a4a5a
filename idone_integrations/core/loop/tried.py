"""The points that finished trials have had, kept as fingerprints while the space changes."""

from collections import defaultdict
from collections.abc import Sequence

from ..arrays import Floats
from ..space.axes import Axis, Choice, same_kind
from ..space.encoding import Space
from ..study.observation import Observation


class Tried:
    def __init__(self) -> None:
        self.keys: set[int] = set()
        self._axes: dict[str, Axis] = {}  # on which the keys were made
        # Without a name that the layout has let go of, a point would stand for many.
        self._waiting_for: dict[str, list[Observation]] = defaultdict(list)

    def add(self, space: Space, points: Floats, observations: Sequence[Observation]) -> None:
        for key, observation in zip(space.fingerprints(points), observations, strict=True):
            if lacking := observation.params.keys() - space.column.keys():
                self._waiting_for[lacking.pop()].append(observation)
            else:
                self.keys.add(key)

    def move_to(self, space: Space, history: Sequence[Observation]) -> None:
        """Names may come and go, and ranges grow. Only other choices or steps spoil the keys."""
        if all(_encode_alike(self._axes.get(n, axis), axis) for n, axis in space.by_name.items()):
            history = [each for name in space.names for each in self._waiting_for.pop(name, ())]
        else:
            self.keys, self._axes, self._waiting_for = set(), {}, defaultdict(list)
        self._axes |= space.by_name
        self.add(space, space.encode([each.params for each in history]), history)


def _encode_alike(a: Axis, b: Axis) -> bool:
    if isinstance(a, Choice) or isinstance(b, Choice):
        return a is b or a == b
    return same_kind(a, b) and a.step == b.step
