"""A Tune search space as a tree, which builds configs from parameters."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from ray.tune.search import sample

from ...core.space.axes import Axis, Choice, Float, Int, choice_index
from ...core.space.encoding import Params
from ...core.space.layout import DeclaredLayout
from .domains import to_axis, to_tune
from .placeholders import is_placeholder, items_of

MISSING = object()
HIDDEN = "object"  # in the label of an option that Tune hides
_RECIPE = "OptunaSearch(space, sampler=IDONESampler()) takes Optuna's distributions or a function."
Parent = tuple[str, int] | None  # the choice, and its option, that a domain is nested in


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
    children: dict[Any, "Node"]  # by key, or by index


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
            return to_tune(node.axis, params[node.name])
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
                axis = to_axis(value)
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
