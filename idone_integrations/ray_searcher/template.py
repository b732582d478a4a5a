"""A Tune search space as a tree. It gives the core its axes, and converts configs both ways."""

import math
import re
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from ray.tune.search import sample

from ..core import checks
from ..core.space.axes import Axis, Choice, Float, Int, Normal, choice_index, contains, same_value
from ..core.space.conditions import DeclaredLayout
from ..core.space.encoding import Params
from .placeholders import is_placeholder, items_of

_DEVIATIONS = 4  # randn is unbounded, but only 1 in 15,000 of its samples lies beyond these.


def _domain_to_axis(domain: sample.Domain) -> Int | Float:
    sampler = domain.get_sampler()
    q = sampler.q if isinstance(sampler, sample.Quantized) else None
    sampler = sampler if q is None else sampler.get_sampler()
    log = isinstance(sampler, sample.LogUniform)
    if isinstance(domain, sample.Float) and isinstance(sampler, sample.Normal):
        return _normal(sampler.mean, sampler.sd, q)
    if not isinstance(domain, sample.Float | sample.Integer) or not (
        log or isinstance(sampler, sample.Uniform)
    ):
        raise ValueError(
            f"{type(domain).__name__} with the sampler {type(sampler).__name__} is not supported; "
            "expected one of Tune's own, such as tune.uniform, tune.randint or tune.choice."
        )
    if isinstance(domain, sample.Float):
        return Float(domain.lower, domain.upper, step=q, log=log)
    q = 1 if q is None else checks.integer("q", q, minimum=1)
    low = _multiple(domain.lower, q, math.ceil)
    high = _multiple(domain.upper, q, math.floor) - (q == 1)
    if high < low:
        raise ValueError(f"no value lies between {domain.lower} and {domain.upper} with q={q}.")
    return Int(low, high, step=q, log=log)


def _to_tune(axis: Int | Float, value: float) -> float:
    """Ray's 0.1 * 3 is not 0.3, and a user may compare with what Ray gave."""
    if isinstance(axis, Int):
        return int(value)
    return float(value if axis.step is None else round(value / axis.step) * axis.step)


def _multiple(bound: float, q: int, rounding: Callable[[float], int]) -> int:
    return bound // q * q if isinstance(bound, int) and not bound % q else rounding(bound / q) * q


def _normal(mean: float, deviation: float, q: float | None) -> Normal:
    low, high = mean - _DEVIATIONS * deviation, mean + _DEVIATIONS * deviation
    if q is not None:
        low, high = round(low / q) * q, round(high / q) * q
    return Normal(low, high, step=q, mean=mean, deviation=deviation)


MISSING = object()
HIDDEN = "object"  # This labels an option that Tune hides.
_RECIPE = "OptunaSearch(space, sampler=IDONESampler()) takes Optuna's distributions or a function."
Parent = tuple[str, int] | None  # A domain may be nested in a choice's option.


class Constant(NamedTuple):
    name: str
    value: Any

    @property
    def is_sampled(self) -> bool:
        return isinstance(self.value, sample.Function) or is_placeholder(self.value, ("__fn_ph",))


class Leaf(NamedTuple):
    name: str
    axis: Int | Float


class Branch(NamedTuple):
    """A choice. The core knows its options by their labels, which are plain values."""

    name: str
    labels: Choice
    options: list["Node"]


class Container(NamedTuple):
    name: str
    kind: type
    children: dict[Any, "Node"]  # The keys are a dict's, or a list's indices.


Node = Constant | Leaf | Branch | Container


def has_domains(value: Any) -> bool:
    if isinstance(value, sample.Domain):
        return not value.is_function()
    return _is_grid(value) or any(has_domains(child) for _, child in items_of(value))


class Template:
    def __init__(self, space: Any) -> None:
        if not isinstance(space, Mapping) or not has_domains(space):
            raise ValueError(
                f"The search space is {space!r}; expected a dict with at least one domain, such "
                f"as tune.uniform or tune.choice. {_RECIPE}"
            )
        self.axes: dict[str, Axis] = {}
        self._parents: dict[str, tuple[str, int]] = {}
        self.constants: list[Constant] = []
        self.root = self._parse(space, "", None)

    def layout(self) -> DeclaredLayout:
        return DeclaredLayout(self.axes, self._parents)

    def build(self, params: Params, given: Mapping[str, Any], node: Node | None = None) -> Any:
        """`given` has values that replace their nodes. One that is MISSING is left out."""
        node = self.root if node is None else node
        if node.name in given and node is not self.root:
            return given[node.name]
        if isinstance(node, Constant):
            return node.value
        if isinstance(node, Leaf):
            return _to_tune(node.axis, params[node.name])
        if isinstance(node, Branch):
            return self.build(params, given, _chosen_option(node, params))
        built = {key: self.build(params, given, child) for key, child in node.children.items()}
        if issubclass(node.kind, Mapping):
            return {key: value for key, value in built.items() if value is not MISSING}
        make: Any = getattr(node.kind, "_make", node.kind)
        return MISSING if any(item is MISSING for item in built.values()) else make(built.values())

    def needs(self, params: Params, given: Mapping[str, Any]) -> set[str]:
        """The parameters that a trial has, as far as `params` shows."""
        return {n.name for n, _ in walk(self.root, params, given) if isinstance(n, Leaf | Branch)}

    def _parse(self, value: Any, path: str, parent: Parent) -> Node:
        if _is_grid(value):
            raise ValueError(
                f"{path!r} is a grid_search, which Tune does not expand for a search algorithm. "
                "Use tune.choice with the same values: no configuration is tried twice."
            )
        if isinstance(value, sample.Categorical):
            return self._parse_choice(value.categories, path, parent)
        if isinstance(value, sample.Domain) and not value.is_function():
            try:
                axis = _domain_to_axis(value)
            except ValueError as error:
                raise ValueError(f"Parameter {path!r}: {error}") from None
            return Leaf(self._add(path, axis, parent), axis)
        if any(kind.__module__ == "optuna.distributions" for kind in type(value).__mro__):
            raise ValueError(f"Parameter {path!r} is {value!r}; expected Tune's own. {_RECIPE}")
        if is_placeholder(value) or not (type(value) in (dict, list, tuple) or has_domains(value)):
            self.constants.append(Constant(path, value))
            return self.constants[-1]
        prefix = f"{path}/" if path else ""
        children = {k: self._parse(child, f"{prefix}{k}", parent) for k, child in items_of(value)}
        return Container(path, type(value), children)

    def _parse_choice(self, categories: list[Any], path: str, parent: Parent) -> Branch:
        if not categories:
            raise ValueError(f"Parameter {path!r} is tune.choice([]); expected at least one value.")
        distinct = Choice(categories).choices
        labels: dict[str, Any] = {}
        for index, option in enumerate(distinct):
            label = option.item() if isinstance(option, np.generic) else option
            label = label if is_primitive(label) else describe(label)
            label = f"{label} #{index}" if repr(label) in labels else label
            labels[repr(label)] = label
        axis = Choice(labels.values())
        name = self._add(path, axis, parent)
        options = [self._parse(o, f"{name}[{i}]", (name, i)) for i, o in enumerate(distinct)]
        return Branch(name, axis, options)

    def _add(self, path: str, axis: Axis, parent: Parent) -> str:
        """{"a/b": ...} and {"a": {"b": ...}} must not share a name."""
        names = (f"{path} #{n}" if n > 1 else path for n in range(1, len(self.axes) + 2))
        name = next(name for name in names if name not in self.axes)
        self.axes[name] = axis
        if parent is not None:
            self._parents[name] = parent
        return name


def walk(
    node: Node, params: Params, given: Collection[str] = (), config: Any = MISSING
) -> Iterator[tuple[Node, Any]]:
    """The nodes that a trial has and `given` does not replace, each with its part of `config`."""
    if node.name and node.name in given:
        return
    yield node, _nested(config) if isinstance(node, Constant) else config
    if isinstance(node, Container):
        for key, child in node.children.items():
            yield from walk(child, params, given, child_of(config, key))
    elif isinstance(node, Branch) and node.name in params:
        yield from walk(_chosen_option(node, params), params, given, config)


def _chosen_option(branch: Branch, params: Params) -> Node:
    return branch.options[choice_index(branch.labels, params[branch.name]) or 0]


class _Flattened(dict[str, Any]):
    """A part of a result, in which "a/b" may be a key or a path."""


def child_of(value: Any, key: Any) -> Any:
    """Results arrive flattened, so a key may have been split at "/" or turned into a string."""
    if isinstance(value, list | tuple):
        return value[key] if isinstance(key, int) and key < len(value) else MISSING
    items = value if isinstance(value, Mapping) else {}
    if key in items or str(key) in items:
        return items[key if key in items else str(key)]
    prefix = f"{key}/"
    inner = {k[len(prefix) :]: v for k, v in items.items() if str(k).startswith(prefix)}
    return _Flattened(inner) or MISSING


def _nested(value: Any) -> Any:
    if not isinstance(value, _Flattened):
        return value
    return {head: _nested(child_of(value, head)) for head in (k.split("/")[0] for k in value)}


def _is_grid(value: Any) -> bool:
    if isinstance(value, sample.Domain):
        return bool(value.is_grid())
    return isinstance(value, Mapping) and "grid_search" in value


def is_primitive(value: Any) -> bool:
    return value is None or isinstance(value, bool | int | float | str)


def describe(value: Any) -> str:
    """Short, and the same in every process, which an object's repr is not."""
    if is_primitive(value):
        return str(value)
    if isinstance(value, sample.Domain):
        return "..."
    if is_placeholder(value):
        return HIDDEN
    if isinstance(value, Mapping):
        return ", ".join(f"{key}={describe(child)}" for key, child in value.items()) or "{}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(describe, value))}]"
    return str(getattr(value, "__name__", type(value).__name__))


class ParsedConfig:
    """What a config means in terms of a template.

    Attributes:
        given: By node, the values that are no parameters.
        outside: By node, the values that the space does not have.
        extras: The keys that the space does not have.
    """

    def __init__(self, root: Node, config: Any, objects: Mapping[str, Any]) -> None:
        """`objects` holds what is known to stand behind placeholders, by node."""
        self.params: Params = {}
        self.given: dict[str, Any] = {}
        self.outside: dict[str, Any] = {}
        self.extras: list[str] = []
        # A value that is merely alike adds 1 to the guesses, and one that is taken on trust adds 2.
        self._objects, self._guesses = objects, 0
        for node, value in walk(root, self.params, config=config):
            if value is not MISSING and not self._take(node, value):
                self.outside[node.name] = value

    def as_first_point(self) -> "ParsedConfig":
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
        attempts = [ParsedConfig(option, value, self._objects) for option in node.options]

        def misfit(index: int) -> tuple[int, ...]:
            parsed, keys = attempts[index], getattr(node.options[index], "children", ())
            absent = sum(child_of(value, key) is MISSING for key in keys)
            faults = len(parsed.outside) + bool(parsed.outside and not parsed.params)
            return faults, len(parsed.extras), parsed._guesses, absent

        best, *others = sorted(range(len(attempts)), key=misfit)
        parsed, tied = attempts[best], others and misfit(others[0]) == misfit(best)
        if parsed.outside and (parsed.extras or not parsed.params):
            return False
        hidden = others and isinstance(node.options[best], Constant) and parsed._guesses > 1
        if hidden or (tied and parsed._guesses):  # Only a result can show which option it is.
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
