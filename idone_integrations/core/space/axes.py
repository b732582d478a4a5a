"""The kinds of parameter: what values each may take."""

import math
from collections.abc import Iterable, Mapping, Set
from dataclasses import KW_ONLY, dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from .. import checks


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
    """The floats from low to high, both included; with a step, only low, low + step, ..."""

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
    _indices: dict[Any, int] = field(repr=False)

    def __init__(self, choices: Iterable[Any]) -> None:
        # A set has no stable order, so one seed would not give one sequence.
        if isinstance(choices, str | bytes | Set) or not isinstance(choices, Iterable):
            raise ValueError(f"choices must be a list or a tuple of values, got {choices!r}.")
        distinct: list[Any] = []
        indices: dict[Any, int] = {}
        for value in choices:
            if _is_plain(value):
                if indices.setdefault((type(value), value), len(distinct)) == len(distinct):
                    distinct.append(value)
            elif not any(same_value(value, other) for other in distinct):
                distinct.append(value)
        if not distinct:
            raise ValueError(f"choices must hold at least one value, got {choices!r}.")
        object.__setattr__(self, "choices", tuple(distinct))
        object.__setattr__(self, "_indices", indices)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Choice) and same_value(self.choices, other.choices)

    def __hash__(self) -> int:
        return len(self.choices)


Axis = Int | Float | Choice


def _check_range(axis: Int | Float) -> None:
    if axis.low > axis.high:
        raise ValueError(f"low must not exceed high, got low={axis.low} and high={axis.high}.")
    if axis.log and axis.low <= 0:
        raise ValueError(f"low must be positive when log=True, got low={axis.low}.")


def _is_plain(value: object) -> bool:
    return value is None or (type(value) in (bool, int, float, str) and value == value)


def same_value(a: Any, b: Any, *, strict: bool = True) -> bool:
    """Equality under which NaN is NaN and, if `strict`, 1 is neither True nor 1.0."""
    if a is b:
        return True
    if strict and type(a) is not type(b):
        return False
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(
            same_value(x, y, strict=strict) for x, y in zip(a, b, strict=True)
        )
    if isinstance(a, Mapping) and isinstance(b, Mapping):
        return a.keys() == b.keys() and all(same_value(a[k], b[k], strict=strict) for k in a)
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
        return np.array_equal(a, b)
    try:
        return bool(a == b or (a != a and b != b))
    except (TypeError, ValueError, RuntimeError):  # tensors and tables have no truth value
        return False


def choice_index(axis: Choice, value: Any) -> int | None:
    """Where `value` stands among the choices. A match of the same type wins over a mere equal."""
    if _is_plain(value) and (type(value), value) in axis._indices:
        return axis._indices[type(value), value]
    for strict in (True, False):
        for index, choice in enumerate(axis.choices):
            if same_value(value, choice, strict=strict):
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
    # Decimal arithmetic, so that 0.1 fits three times into 0.3, with slack for steps like 1/3.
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


def hull(old: Axis, new: Axis) -> Axis:
    """An axis that holds the values of both. Where there is none, the newer one."""
    if isinstance(old, Choice) or isinstance(new, Choice) or old == new:
        return new
    log = new.log and old.low > 0
    if isinstance(old, Int) and isinstance(new, Int):
        step = math.gcd(old.step, new.step, old.low - new.low)
        return Int(min(old.low, new.low), max(old.high, new.high), step=step, log=log)
    return Float(min(old.low, new.low), max(old.high, new.high), log=log)
