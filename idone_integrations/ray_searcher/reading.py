"""From a config, whole or partial, back to the core's parameters."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from ..core.space.axes import contains
from ..core.space.encoding import Params
from ..core.space.equality import same_value
from .placeholders import is_placeholder, items_of
from .template import Branch, Constant, Container, Leaf, Node, chosen_option

MISSING = object()


@dataclass
class Reading:
    params: Params = field(default_factory=dict)
    faults: list[str] = field(default_factory=list)  # values that the space does not have
    extras: list[str] = field(default_factory=list)  # keys that it does not have
    missing: int = 0
    guesses: int = 0  # 1 for each value that is merely equal, 2 for each that is taken on trust
    given: dict[str, Any] = field(default_factory=dict)  # by node: values that are no parameters

    def absorb(self, other: "Reading") -> None:
        self.params |= other.params
        self.given |= other.given
        self.faults += other.faults
        self.extras += other.extras
        self.missing += other.missing
        self.guesses += other.guesses


class _Flattened(dict[str, Any]):
    """A part of a result, in which "a/b" may be a key or a path."""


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
    return _Flattened(inner) or MISSING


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
    if node.is_sampled:
        return Reading(given={} if is_placeholder(value) else {node.name: value})
    expected = objects.get(node.value, node.value) if is_placeholder(node.value) else node.value
    if same_value(value, node.value) or same_value(value, expected):
        return Reading()
    if is_like(value, expected):
        return Reading(guesses=1)
    if is_placeholder(expected):
        return Reading(guesses=2)
    return Reading(faults=[f"{path!r} is {value!r}; expected {expected!r}"])


def constants_in(node: Node, params: Params, config: Any) -> Iterator[tuple[Constant, Any]]:
    """The constants that a trial has, each with what stands in its place in `config`."""
    if isinstance(node, Constant):
        yield node, _nested(config)
    elif isinstance(node, Branch) and node.name in params:
        yield from constants_in(chosen_option(node, params), params, config)
    elif isinstance(node, Container):
        for key, child in node.children.items():
            yield from constants_in(child, params, child_of(config, key))


def _nested(value: Any) -> Any:
    if not isinstance(value, _Flattened):
        return value
    return {head: _nested(child_of(value, head)) for head in (k.split("/")[0] for k in value)}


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
    tied = bool(others) and misfit(others[0]) == misfit(best)
    hidden = bool(others) and isinstance(node.options[best], Constant) and reading.guesses > 1
    if hidden or (tied and reading.guesses):  # only a result can show which option it is
        return Reading(given={node.name: value}, guesses=2)
    reading.params = {node.name: node.labels.choices[best], **reading.params}
    return reading


def is_like(value: Any, expected: Any) -> bool:
    """Equal; or an object that cannot be compared, after a trip to a worker or a checkpoint."""
    if same_value(value, expected, strict=False):
        return True
    if value is None or hasattr(value, "__name__"):  # functions and classes go by their names
        return getattr(value, "__name__", None) == getattr(expected, "__name__", MISSING)
    defines_equality = any("__eq__" in vars(kind) for kind in type(value).__mro__[:-1])
    return type(value) is type(expected) and not defines_equality


def _has_parameters(node: Node) -> bool:
    if isinstance(node, Container):
        return any(map(_has_parameters, node.children.values()))
    return not isinstance(node, Constant)
