"""The kinds of parameter, the values that each may take, and when two values are the same."""

import math
from collections.abc import Hashable, Iterable, Mapping, Set
from dataclasses import KW_ONLY, dataclass, field, is_dataclass
from fractions import Fraction
from types import SimpleNamespace
from typing import Any

import numpy as np

from .. import checks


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
    except (TypeError, ValueError, RuntimeError):  # Tensors and tables have no truth value.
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


@dataclass(frozen=True)
class Int:
    """The integers low, low + step, ... up to and including high."""

    low: int
    high: int
    _: KW_ONLY
    step: int = 1
    log: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "low", checks.integer("low", self.low))
        object.__setattr__(self, "high", checks.integer("high", self.high))
        object.__setattr__(self, "step", checks.integer("step", self.step, minimum=1))
        _check_range(self)


@dataclass(frozen=True)
class Float:
    """The floats from low to high; with a step, only low, low + step, ...

    Without a step the bounds themselves may be told, but are not proposed.
    """

    low: float
    high: float
    _: KW_ONLY
    step: float | None = None
    log: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "low", checks.finite("low", self.low))
        object.__setattr__(self, "high", checks.finite("high", self.high))
        if self.step is not None:
            object.__setattr__(self, "step", checks.finite("step", self.step, positive=True))
        _check_range(self)
        checks.finite("high - low", self.high - self.low)


@dataclass(frozen=True, kw_only=True)
class Normal(Float):
    """A float whose own scale is the quantile of a normal distribution."""

    mean: float
    deviation: float


@dataclass(frozen=True, init=False, eq=False)
class Choice:
    """One of several unordered values of any type. A value listed twice counts once."""

    choices: tuple[Any, ...]
    _buckets: dict[Hashable, list[int]] = field(repr=False)

    def __init__(self, choices: Iterable[Any]) -> None:
        # A set has no stable order, so one seed would not give one sequence.
        if isinstance(choices, str | bytes | Set) or not isinstance(choices, Iterable):
            raise ValueError(f"choices must be a list or a tuple of values, got {choices!r}.")
        distinct: list[Any] = []
        buckets: dict[Hashable, list[int]] = {}
        for value in choices:
            alike = buckets.setdefault(bucket(value), [])
            if not any(same_value(value, distinct[index]) for index in alike):
                alike.append(len(distinct))
                distinct.append(value)
        if not distinct:
            raise ValueError(f"choices must hold at least one value, got {choices!r}.")
        object.__setattr__(self, "choices", tuple(distinct))
        object.__setattr__(self, "_buckets", buckets)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Choice) and same_value(self.choices, other.choices)

    def __hash__(self) -> int:
        return len(self.choices)

    def __getstate__(self) -> dict[str, Any]:
        return {"choices": self.choices}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Choice.__init__(self, state["choices"])  # Hashes differ from one process to the next.


Axis = Int | Float | Choice


def _check_range(axis: Int | Float) -> None:
    object.__setattr__(axis, "log", checks.flag("log", axis.log or False))
    if axis.low > axis.high:
        raise ValueError(f"low must not exceed high, got low={axis.low} and high={axis.high}.")
    if axis.log and axis.low <= 0:
        raise ValueError(f"low must be positive when log=True, got low={axis.low}.")


def choice_index(axis: Choice, value: Any) -> int | None:
    """The value's index among the choices. A match of the same type wins over a mere equal."""
    # The bucket misses a choice that the objective has altered since.
    for indices in (axis._buckets.get(bucket(value), ()), range(len(axis.choices))):
        for strict in (True, False):
            for index in indices:
                if same_value(value, axis.choices[index], strict=strict):
                    return index
    return None


def count_levels(axis: Axis) -> float:
    """How many values the axis has: infinitely many for a float range without a step."""
    if isinstance(axis, Choice):
        return len(axis.choices)
    if isinstance(axis, Int):
        return (axis.high - axis.low) // axis.step + 1
    if axis.step is None:
        return 1 if axis.low == axis.high else math.inf
    # In decimal arithmetic 0.1 fits three times into 0.3. The slack is for steps like 1/3.
    steps = (Fraction(repr(axis.high)) - Fraction(repr(axis.low))) / Fraction(repr(axis.step))
    return math.floor(steps + Fraction(1, 10**7)) + 1


def contains(axis: Axis, value: Any) -> bool:
    if isinstance(axis, Choice):
        return choice_index(axis, value) is not None
    if not isinstance(value, int | float | np.integer | np.floating):
        return False
    if isinstance(axis, Int):
        return bool(axis.low <= value <= axis.high and (value - axis.low) % axis.step == 0)
    if axis.step is None or not math.isfinite(value):
        return bool(axis.low <= value <= axis.high)
    slack = 1e-7 * axis.step + 4 * math.ulp(max(abs(axis.low), abs(axis.high)))
    on_step = abs(math.remainder(value - axis.low, axis.step)) <= slack
    return bool(on_step and axis.low - slack <= value <= axis.high + slack)


def on_open_bound(axis: Axis, value: Any) -> bool:
    """Whether it is a continuous float's bound, at which an objective may divide by zero."""
    return isinstance(axis, Float) and axis.step is None and value in (axis.low, axis.high)


def same_kind(a: Axis, b: Axis) -> bool:
    return type(a) is type(b) and getattr(a, "log", None) == getattr(b, "log", None)


def hull(old: Axis, new: Axis) -> Axis:
    """An axis that holds the values of both. Of two kinds, or of two lists, the newer one."""
    if isinstance(old, Choice) or isinstance(new, Choice) or old == new or not same_kind(old, new):
        return new
    low, high = min(old.low, new.low), max(old.high, new.high)
    if isinstance(old, Int) and isinstance(new, Int):
        step = math.gcd(old.step, new.step, old.low - new.low)
        return Int(int(low), int(high), step=step, log=new.log)
    return Float(low, high, log=new.log)
