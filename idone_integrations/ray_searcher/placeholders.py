"""Tune hides objects and `sample_from` behind placeholders, and fills them in for each trial."""

import contextlib
import operator
from collections.abc import Mapping
from typing import Any

import numpy as np
from ray.tune.search.sample import Categorical


def is_placeholder(value: Any, kinds: tuple[str, ...] = ("__ref_ph", "__fn_ph")) -> bool:
    pair = isinstance(value, tuple) and len(value) == 2
    return pair and isinstance(value[0], str) and value[0] in kinds


class Verbatim(np.lib.mixins.NDArrayOperatorsMixin):
    """A value of our own where Tune expects a placeholder, and would fail on a bare value.

    Once Tune has looked into it and passed it by, any copy of it is the value itself: that is what
    the trainable gets. In the driver it stands in for the value. Tune's snapshots name this class.
    """

    __iter__ = None

    def __init__(self, value: Any) -> None:
        self._value, self._passed = value, False

    def __getitem__(self, index: Any) -> Any:
        self._passed = True
        with contextlib.suppress(Exception):
            item = self._value[index]
            return item.tolist() if isinstance(item, np.ndarray) else item

    def __eq__(self, other: object) -> Any:
        return self._value == other

    def __reduce_ex__(self, protocol: Any) -> Any:
        return (
            (operator.getitem, ([self._value], 0)) if self._passed else (Verbatim, (self._value,))
        )

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        return ufunc(*(x._value if isinstance(x, Verbatim) else x for x in inputs), **options)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") and name != "__name__":
            raise AttributeError(name)
        return getattr(self._value, name)


def _forward(name: str) -> Any:
    return lambda self, *args, **keywords: getattr(self._value, name)(*args, **keywords)


for _name in ("__call__", "__float__", "__hash__", "__index__", "__int__", "__repr__"):
    setattr(Verbatim, _name, _forward(_name))


def shielded(config: Any, param_spaces: list[Any]) -> Any:
    """The config, safe from Tune. `param_spaces` is all that param_space may have in its place."""
    while any(isinstance(space, Categorical) for space in param_spaces):
        param_spaces = [each for s in param_spaces for each in getattr(s, "categories", [s])]
    if is_placeholder(config) or config is None or (np.isscalar(config) and not config):
        return config
    if any(map(is_placeholder, param_spaces)):
        return Verbatim(config)
    if type(config) not in (dict, list, tuple):
        return config
    inner = [dict(items_of(space)) for space in param_spaces]
    built = {k: shielded(v, [s[k] for s in inner if k in s]) for k, v in items_of(config)}
    return built if isinstance(config, dict) else type(config)(built.values())


def items_of(value: Any) -> list[tuple[Any, Any]]:
    if isinstance(value, Mapping):
        return list(value.items())
    return list(enumerate(value)) if isinstance(value, list | tuple) else []
