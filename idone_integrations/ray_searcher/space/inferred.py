"""A space made out from configs, for Tune keeps none with a job's results."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from ray.tune.utils import flatten_dict

from ...core.space.axes import Axis, Choice, Float, Int
from ...core.space.encoding import Params
from .template import is_primitive

_LEAST_LOG_RATIO = 10
_MOST_LIST_CHOICES = 8  # with more different lists, their items were drawn one by one
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


def infer_space(configs: Sequence[Mapping[str, Any]]) -> tuple[dict[str, Axis], list[Params]]:
    """The axes of what varies, or of everything if nothing does; and each config's point."""
    rows = _with_lists_opened([flatten_dict(dict(config)) for config in configs])
    rows = [{str(name): _plain(value) for name, value in row.items()} for row in rows]
    columns: dict[str, list[Any]] = {}
    for row in rows:
        for name, value in row.items():
            columns.setdefault(name, []).append(value)
    axes = {name: _axis(values) for name, values in columns.items()}
    varying = [k for k, v in columns.items() if len(v) < len(rows) or len(Choice(v).choices) > 1]
    axes = {name: axes[name] for name in varying or axes}
    if rows and not axes:
        raise ValueError("The job's configs are empty, so there are no parameters to compare.")
    return axes, [{name: row[name] for name in row if name in axes} for row in rows]


def _with_lists_opened(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    for name in {name for row in rows for name in row if isinstance(row[name], list | tuple)}:
        owners = [row for row in rows if isinstance(row.get(name), list | tuple)]
        if len({_plain(row[name]) for row in owners}) > _MOST_LIST_CHOICES:
            for row in owners:
                row.update(flatten_dict({name: dict(enumerate(row.pop(name)))}))
    return rows


def _plain(value: Any) -> Any:
    """An object as a text that is the same for its copies, which every trial has of its own."""
    value = value.item() if isinstance(value, np.generic) else value
    if is_primitive(value):
        return value
    if hasattr(value, "__name__") and value.__name__ != "<lambda>":
        return str(value.__name__)
    if repr(value) == object.__repr__(value):
        return _ADDRESS.sub("", f"{type(value).__name__}({getattr(value, '__dict__', '')})")
    return _ADDRESS.sub("", repr(value))


def _axis(values: list[Any]) -> Axis:
    if not all(type(value) in (int, float) and math.isfinite(value) for value in values):
        return Choice(values)
    levels = np.unique(values)
    low, middle, high = levels[0].item(), float(np.median(levels)), levels[-1].item()
    log = low > 0 and high >= _LEAST_LOG_RATIO * low
    if log:  # the scale on which the values lie more evenly
        on_log, on_line = math.log(middle / low, high / low), (middle - low) / (high - low)
        log = abs(on_log - 0.5) < abs(on_line - 0.5)
    if all(type(value) is int for value in values):
        step = math.gcd(*(value - low for value in values))
        return Int(low, high, step=1 if log else step or 1, log=log)
    return Float(low, high, log=log)
