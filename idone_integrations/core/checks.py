"""Checks of users' arguments. An error names the argument, its value and what was expected."""

import math
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

_Function = TypeVar("_Function")


def integer(name: str, value: object, minimum: int | None = None) -> int:
    """Return `value` as a native int. A whole float such as 1e6 will do."""
    whole = isinstance(value, Integral) or (isinstance(value, Real) and float(value).is_integer())
    if isinstance(value, bool) or not whole:
        raise ValueError(f"{name} must be an integer, got {value!r}.")
    result: int = int(value)  # type: ignore[call-overload]
    if minimum is not None and result < minimum:
        raise ValueError(f"{name} must be at least {minimum}, got {value!r}.")
    return result


def number(name: str, value: object) -> float:
    """Return `value` as a native float. NaN, infinities and one-element tensors will do."""
    if not isinstance(value, str | bytes):
        try:
            return float(value.item() if hasattr(value, "item") else value)  # type: ignore[arg-type]
        except (TypeError, ValueError, RuntimeError, OverflowError):
            pass
    raise ValueError(f"{name} must be a number, got {value!r}.")


def finite(name: str, value: object, *, positive: bool = False) -> float:
    result = number(name, value)
    if not math.isfinite(result) or (positive and result <= 0):
        kind = "positive, finite" if positive else "finite"
        raise ValueError(f"{name} must be a {kind} number, got {value!r}.")
    return result


def flag(name: str, value: object) -> bool:
    if value not in (True, False):
        raise ValueError(f"{name} must be True or False, got {value!r}.")
    return bool(value)


def function(name: str, value: _Function | None, of: str) -> _Function | None:
    if value is not None and not callable(value):
        raise ValueError(f"{name} must be a function of {of}, got {value!r}.")
    return value


def constraint_values(returned: Any) -> tuple[float, ...]:
    """What a `constraints_func` has returned."""
    if not np.iterable(returned) or isinstance(returned, str | Mapping):
        raise ValueError(f"constraints_func must return a list of numbers, got {returned!r}.")
    numbers = [number("Each value of constraints_func", value) for value in returned]
    if any(map(math.isnan, numbers)):
        raise ValueError(f"Constraint values cannot be NaN; constraints_func gave {numbers}.")
    return tuple(numbers)
