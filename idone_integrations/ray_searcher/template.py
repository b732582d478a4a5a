"""A Tune search space as a tree, which builds configs from parameters."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from ray.tune.search import sample

from ..core.space.axes import Axis, Choice, choice_index
from ..core.space.encoding import Params
from ..core.space.layout import DeclaredLayout
from .domains import Number, to_number
from .placeholders import is_placeholder, items_of

HIDDEN = "object"  # in the label of an option that Tune hides
Parent = tuple[str, int] | None  # the choice, and its option, that a domain is nested in


@dataclass(frozen=True)
class Constant:
    name: str
    value: Any

    @property
    def is_sampled(self) -> bool:
        return isinstance(self.value, sample.Function) or is_placeholder(self.value, ("__fn_ph",))


@dataclass(frozen=True)
class Leaf:
    name: str
    number: Number


@dataclass(frozen=True)
class Branch:
    """A choice. The core knows its options by their labels, which are plain values."""

    name: str
    labels: Choice
    options: list["Node"]


@dataclass(frozen=True)
class Container:
    name: str
    kind: type
    children: dict[Any, "Node"]  # by key, or by index


Node = Constant | Leaf | Branch | Container


def has_domains(value: Any) -> bool:
    if isinstance(value, sample.Domain):
        return not value.is_function()
    return _is_grid(value) or any(has_domains(child) for _, child in items_of(value))


class Template:
    def __init__(self, space: Mapping[str, Any]) -> None:
        if not isinstance(space, Mapping) or not has_domains(space):
            raise ValueError(
                f"The search space is {space!r}; expected a dict with at least one domain, such "
                "as tune.uniform or tune.choice."
            )
        self.axes: dict[str, Axis] = {}
        self._parents: dict[str, tuple[str, int]] = {}
        self.has_functions = False
        self.root = self._parse(space, "", None)

    def layout(self) -> DeclaredLayout:
        return DeclaredLayout(self.axes, self._parents)

    def build(self, params: Params, given: Mapping[str, Any], node: Node | None = None) -> Any:
        """`given` has values that replace their nodes. A KeyError if a value is lacking."""
        node = node or self.root
        if node.name in given and node is not self.root:
            return given[node.name]
        if isinstance(node, Constant):
            return node.value
        if isinstance(node, Leaf):
            return node.number.to_tune(params[node.name])
        if isinstance(node, Branch):
            return self.build(params, given, chosen_option(node, params))
        built = {key: self.build(params, given, child) for key, child in node.children.items()}
        if issubclass(node.kind, Mapping):
            return built
        make: Any = getattr(node.kind, "_make", node.kind)
        return make(built.values())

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
                number = to_number(value)
            except ValueError as error:
                raise ValueError(f"Parameter {path!r}: {error}") from None
            return Leaf(self._add(path, number.axis, parent), number)
        self.has_functions |= isinstance(value, sample.Function)
        if is_placeholder(value) or not (type(value) in (dict, list, tuple) or has_domains(value)):
            return Constant(path, value)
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
            label = label if _is_primitive(label) else _describe(label)
            label = f"{label} #{index}" if repr(label) in labels else label
            labels[repr(label)] = label
        axis = Choice(labels.values())
        name = self._add(path, axis, parent)
        options = [self._parse(o, f"{name}[{i}]", (name, i)) for i, o in enumerate(distinct)]
        return Branch(name, axis, options)

    def _add(self, path: str, axis: Axis, parent: Parent) -> str:
        """{"a/b": ...} and {"a": {"b": ...}} must not share a name."""
        names = itertools.chain([path], (f"{path} #{n}" for n in itertools.count(2)))
        name = next(name for name in names if name not in self.axes)
        self.axes[name] = axis
        if parent is not None:
            self._parents[name] = parent
        return name


def chosen_option(branch: Branch, params: Params) -> Node:
    return branch.options[choice_index(branch.labels, params[branch.name]) or 0]


def _is_grid(value: Any) -> bool:
    if isinstance(value, sample.Domain):
        return bool(value.is_grid())
    return isinstance(value, Mapping) and "grid_search" in value


def _is_primitive(value: Any) -> bool:
    return value is None or isinstance(value, bool | int | float | str)


def _describe(value: Any) -> str:
    """Short, and the same in every process, which an object's repr is not."""
    if _is_primitive(value):
        return str(value)
    if isinstance(value, sample.Domain):
        return "..."
    if is_placeholder(value):
        return HIDDEN
    if isinstance(value, Mapping):
        return ", ".join(f"{key}={_describe(child)}" for key, child in value.items()) or "{}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_describe, value))}]"
    return str(getattr(value, "__name__", type(value).__name__))
