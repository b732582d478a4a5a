"""When two values of any type are the same choice."""

from collections.abc import Hashable, Mapping, Set
from dataclasses import is_dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np


def same_value(a: Any, b: Any, *, strict: bool = True) -> bool:
    """Equality under which NaN is NaN and, if `strict`, 1 is neither True nor 1.0.

    If not `strict`, a value also equals what JSON makes of it: lists for tuples, text for keys.
    """
    if a is b:
        return True
    if strict and type(a) is not type(b):
        return False
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(
            same_value(x, y, strict=strict) for x, y in zip(a, b, strict=True)
        )
    if isinstance(a, Mapping) and isinstance(b, Mapping):
        if a.keys() != b.keys() and not strict:
            a, b = ({str(key): value for key, value in each.items()} for each in (a, b))
        return a.keys() == b.keys() and all(same_value(a[k], b[k], strict=strict) for k in a)
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
        return np.array_equal(a, b)
    try:
        return bool(a == b or (a != a and b != b))
    except (TypeError, ValueError, RuntimeError):  # tensors and tables have no truth value
        return False


def bucket(value: Any, depth: int = 4) -> Hashable:
    """A key that the same values share, and most others do not."""
    if isinstance(value, str | int):
        return value
    if isinstance(value, float | np.floating):
        return float(value) if value == value else None
    if not depth:
        return None
    if isinstance(value, np.ndarray):
        return bucket(value.tolist(), depth) if value.size <= 64 else value.shape
    if isinstance(value, list | tuple):
        return tuple([bucket(item, depth - 1) for item in value])
    if isinstance(value, Mapping):
        return frozenset((str(key), bucket(item, depth - 1)) for key, item in value.items())
    if isinstance(value, Set):
        return frozenset(value)
    try:
        return hash(value)
    except TypeError:
        has_fields = is_dataclass(value) or isinstance(value, SimpleNamespace)
        return bucket(getattr(value, "__dict__", None), depth - 1) if has_fields else None
