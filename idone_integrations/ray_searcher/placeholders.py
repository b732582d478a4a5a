"""Tune hides objects from a searcher. Results show them again, and a recommendation needs them."""

from collections.abc import Iterator, Mapping
from typing import Any

from ray.tune.search.sample import Domain

from ..core.space.encoding import Params
from .reading import MISSING, child_of
from .template import Branch, Constant, Container, Node, chosen_option, is_placeholder


def revealed(
    node: Node, params: Params, config: Any, *, chosen: bool = False
) -> Iterator[tuple[Any, Any]]:
    """(placeholder, object) within choices. Constants are left alone: they may be data sets."""
    if config is MISSING:
        return
    if isinstance(node, Branch) and node.name in params:
        yield from revealed(chosen_option(node, params), params, config, chosen=True)
    elif isinstance(node, Container):
        for key, child in node.children.items():
            yield from revealed(child, params, child_of(config, key), chosen=chosen)
    elif chosen and isinstance(node, Constant) and is_placeholder(node.value, ("__ref_ph",)):
        yield node.value, config


def restored(config: Any, objects: Mapping[Any, Any]) -> Any:
    """With known objects put back, and without the dict entries that only Tune can fill in."""
    if is_placeholder(config):
        return objects.get(config, config)
    if type(config) is dict:
        values = {key: restored(value, objects) for key, value in config.items()}
        return {key: value for key, value in values.items() if not _is_unresolved(value)}
    if type(config) in (list, tuple):
        return type(config)(restored(value, objects) for value in config)
    return config


def _is_unresolved(value: Any) -> bool:
    return is_placeholder(value) or isinstance(value, Domain)
