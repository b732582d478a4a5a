"""From a config, whole or partial, back to the core's parameters."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from ray.tune.search.sample import Domain

from ..core.space.axes import contains
from ..core.space.encoding import Params
from ..core.space.equality import same_value
from .template import Branch, Constant, Container, Leaf, Node, is_placeholder, items_of

MISSING = object()


@dataclass
class Reading:
    params: Params = field(default_factory=dict)
    faults: list[str] = field(default_factory=list)  # values that the space does not have
    extras: list[str] = field(default_factory=list)  # keys that it does not have
    missing: int = 0
    guesses: int = 0  # objects taken on trust, because Tune shows only their placeholders

    def absorb(self, other: "Reading") -> None:
        self.params |= other.params
        self.faults += other.faults
        self.extras += other.extras
        self.missing += other.missing
        self.guesses += other.guesses


def child_of(value: Any, key: Any) -> Any:
    """Results arrive flattened, so a key may have been split at "/" or turned into a string."""
    if isinstance(value, list | tuple):
        return value[key] if isinstance(key, int) and key < len(value) else MISSING
    if not isinstance(value, Mapping):
        return MISSING
    for spelling in (key, str(key)):
        if spelling in value:
            return value[spelling]
    prefix = f"{key}/"
    inner = {k[len(prefix) :]: v for k, v in value.items() if str(k).startswith(prefix)}
    return inner or MISSING


def read(node: Node, value: Any, objects: Mapping[Any, Any], path: str = "") -> Reading:
    """`objects` holds what is known to stand behind placeholders."""
    if value is MISSING:
        return Reading(missing=int(_has_parameters(node)))
    if isinstance(node, Branch):
        return _read_choice(node, value, objects, path)
    if isinstance(node, Container):
        return _read_container(node, value, objects, path)
    if isinstance(node, Leaf):
        axis = node.number.axis
        if not isinstance(value, Real):
            return Reading(faults=[f"{path!r} is {value!r}; expected a number"])
        number = math.floor(value) if node.number.cast is int and value % 1 == 0 else float(value)
        inside = contains(axis, number)
        faults = [] if inside else [f"{path!r} is {value!r}; expected a value of {axis}"]
        return Reading({node.name: number}, faults)
    expected = objects.get(node.value, node.value) if is_placeholder(node.value) else node.value
    if same_value(value, node.value) or same_value(value, expected):
        return Reading()
    if is_placeholder(expected) or isinstance(expected, Domain) or _is_copy(value, expected):
        return Reading(guesses=1)
    if same_value(value, expected, strict=False):
        return Reading(guesses=1)
    return Reading(faults=[f"{path!r} is {value!r}; expected {expected!r}"])


def _read_container(node: Container, value: Any, objects: Mapping[Any, Any], path: str) -> Reading:
    keyed = issubclass(node.kind, Mapping)
    if not isinstance(value, Mapping if keyed else list | tuple):
        return Reading(faults=[f"{path!r} is {value!r}; expected a {node.kind.__name__}"])
    reading, prefix = Reading(), f"{path}/" if path else ""
    if not keyed and len(value) != len(node.children):
        reading.faults.append(f"{path!r} is {value!r}; expected {len(node.children)} items")
    for key, child in node.children.items():
        reading.absorb(read(child, child_of(value, key), objects, f"{prefix}{key}"))
    for key, _ in items_of(value):
        if not any(f"{key}/".startswith(f"{known}/") for known in node.children):
            reading.extras.append(f"{prefix}{key}")
    return reading


def _read_choice(node: Branch, value: Any, objects: Mapping[Any, Any], path: str) -> Reading:
    """The option that fits best. One whose numbers are merely out of range still fits."""
    readings = [read(option, value, objects, path) for option in node.options]

    def misfit(index: int) -> tuple[int, ...]:
        reading, option = readings[index], node.options[index]
        absent = [key for key in getattr(option, "children", ()) if child_of(value, key) is MISSING]
        return len(reading.faults), len(reading.extras), reading.guesses, len(absent)

    best, *others = sorted(range(len(readings)), key=misfit)
    reading = readings[best]
    if reading.faults and not reading.params:
        return Reading(faults=[f"{path!r} is {value!r}; expected one of {node.labels.choices}"])
    if reading.guesses and others and misfit(others[0]) == misfit(best):
        return Reading(
            faults=[
                f"{path!r} is {value!r}, which cannot be told from the other objects in its "
                "tune.choice; pass the space to IDONESearch itself, and use the very same object"
            ]
        )
    reading.params = {node.name: node.labels.choices[best], **reading.params}
    return reading


def _is_copy(value: Any, expected: Any) -> bool:
    """An object that cannot be compared, after a trip to a worker or through a checkpoint."""
    if value is None or hasattr(value, "__name__"):  # functions and classes go by their names
        return getattr(value, "__name__", None) == getattr(expected, "__name__", MISSING)
    defines_equality = any("__eq__" in vars(kind) for kind in type(value).__mro__[:-1])
    return type(value) is type(expected) and not defines_equality


def _has_parameters(node: Node) -> bool:
    if isinstance(node, Container):
        return any(map(_has_parameters, node.children.values()))
    return not isinstance(node, Constant)
