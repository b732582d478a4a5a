"""From a config, whole or partial, back to the core's parameters."""

import math
import re
import warnings
from collections.abc import Mapping
from numbers import Real
from typing import Any

from ...core.space.axes import Int, contains
from ...core.space.encoding import Params
from ...core.space.equality import same_value
from .placeholders import is_placeholder
from .template import MISSING, Branch, Constant, Container, Leaf, Node, child_of, walk


class Reading:
    def __init__(self, root: Node, config: Any, objects: Mapping[str, Any]) -> None:
        """`objects` holds what is known to stand behind placeholders, by node."""
        self.params: Params = {}
        self.given: dict[str, Any] = {}  # by node: values that are no parameters
        self.outside: dict[str, Any] = {}  # and those that the space does not have
        self.extras: list[str] = []  # keys that it does not have
        self._objects, self._guesses = objects, 0  # 1 for a value that is alike, 2 for one on trust
        for node, value in walk(root, self.params, config=config):
            if value is not MISSING and not self._take(node, value):
                self.outside[node.name] = value

    def as_first_point(self) -> "Reading":
        if self.extras:
            raise ValueError(f"points_to_evaluate: {self.extras[0]!r} is not in the search space.")
        if self.outside:
            message = f"points_to_evaluate: {self.outside} is outside the space, and runs as given."
            warnings.warn(message, stacklevel=2)
        return self

    def _take(self, node: Node, value: Any) -> bool:
        """Note what the value means. False if the space does not have it."""
        if isinstance(node, Branch):
            return self._choose(node, value)
        if isinstance(node, Container):
            return self._has_shape(node, value)
        if isinstance(node, Leaf):
            if isinstance(value, Real) and math.isfinite(value):
                is_whole = isinstance(node.axis, Int) and value % 1 == 0
                self.params[node.name] = math.floor(value) if is_whole else float(value)
            return contains(node.axis, self.params.get(node.name))
        expected = self._objects.get(node.name, node.value)
        if node.is_sampled:
            self.given |= {} if is_placeholder(value) else {node.name: value}
        elif not (_is_own_value(node, value) or same_value(value, expected)):
            alike = same_value(value, expected, strict=False) or text_of(value) == text_of(expected)
            self._guesses += 1 if alike else 2
            return alike or is_placeholder(expected)
        return True

    def _has_shape(self, node: Container, value: Any) -> bool:
        if not issubclass(node.kind, Mapping):
            return isinstance(value, list | tuple) and len(value) == len(node.children)
        for key in value if isinstance(value, Mapping) else ():
            if not any(f"{key}/".startswith(f"{known}/") for known in node.children):
                self.extras.append(f"{node.name}/{key}" if node.name else str(key))
        return isinstance(value, Mapping)

    def _choose(self, node: Branch, value: Any) -> bool:
        """The option that fits best. One whose numbers are merely out of range still fits."""
        readings = [Reading(option, value, self._objects) for option in node.options]

        def misfit(index: int) -> tuple[int, ...]:
            reading, keys = readings[index], getattr(node.options[index], "children", ())
            absent = sum(child_of(value, key) is MISSING for key in keys)
            faults = len(reading.outside) + bool(reading.outside and not reading.params)
            return faults, len(reading.extras), reading._guesses, absent

        best, *others = sorted(range(len(readings)), key=misfit)
        reading, tied = readings[best], others and misfit(others[0]) == misfit(best)
        if reading.outside and (reading.extras or not reading.params):
            return False
        hidden = others and isinstance(node.options[best], Constant) and reading._guesses > 1
        if hidden or (tied and reading._guesses):  # only a result can show which option it is
            self.given[node.name], self._guesses = value, self._guesses + 2
        else:
            self.params[node.name] = node.labels.choices[best]
        return True


def _is_own_value(node: Constant, value: Any) -> bool:
    """A placeholder comes back from Tune's snapshot as a list."""
    return same_value(value, node.value, strict=not is_placeholder(node.value))


def text_of(value: Any) -> str:
    """The same after a trip to a worker or a checkpoint, which most objects cannot tell by ==."""
    return re.sub(r" at 0x\w+", "", repr(value))
