"""Optuna's distributions as axes."""

from collections.abc import Mapping
from typing import Any

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from ..core.space.axes import Axis, Choice, Float, Int, choice_index, same_kind


def to_axis(name: str, distribution: BaseDistribution) -> Axis:
    try:
        if isinstance(distribution, CategoricalDistribution):
            return Choice(distribution.choices)
        if isinstance(distribution, IntDistribution):
            low, high, step = distribution.low, distribution.high, distribution.step
            return Int(low, high, step=step, log=bool(distribution.log))
        if isinstance(distribution, FloatDistribution):
            return Float(
                distribution.low,
                distribution.high,
                step=distribution.step,
                log=bool(distribution.log),
            )
    except ValueError as error:
        raise ValueError(f"Parameter {name!r}: {error}") from None
    raise ValueError(
        f"Parameter {name!r} has {distribution!r}; expected an IntDistribution, a "
        "FloatDistribution or a CategoricalDistribution."
    )


def native(axis: Axis, value: Any) -> Any:
    """The type that Optuna expects, whatever type the parameter had in other trials."""
    if isinstance(axis, Choice):
        return axis.choices[choice_index(axis, value) or 0]
    return int(value) if isinstance(axis, Int) else float(value)


class Translator:
    """What the objective asks for overrules what storage holds, which may be altered or older."""

    def __init__(self) -> None:
        self.distributions: dict[str, BaseDistribution] = {}
        # These have choices like 1 and True, which Optuna stores alike.
        self.ambiguous: set[str] = set()
        self.asked: dict[str, Axis] = {}
        self._latest: dict[str, tuple[dict[str, Any], Axis]] = {}

    def asked_axis(self, name: str, distribution: BaseDistribution) -> Axis:
        self.asked[name] = self._axis(name, distribution, strict=name not in self.asked)
        self.distributions[name] = distribution
        return self.asked[name]

    def stored_axis(self, name: str, distribution: BaseDistribution) -> Axis:
        asked = self.asked.get(name)
        if isinstance(asked, Choice):
            return asked
        axis = self._axis(name, distribution)
        if asked is not None and not same_kind(axis, asked):
            return asked
        self.distributions[name] = distribution
        return axis

    def stored_axes(self, distributions: Mapping[str, BaseDistribution]) -> dict[str, Axis]:
        return {name: self.stored_axis(name, each) for name, each in distributions.items()}

    def _axis(self, name: str, distribution: BaseDistribution, *, strict: bool = False) -> Axis:
        """The next distribution is nearly always equal to the last, unless 1 has become 1.0."""
        fields, axis = self._latest.get(name, (None, None))
        if axis is None or strict or fields != _fields(distribution):
            axis = to_axis(name, distribution)
            self._latest[name] = _fields(distribution), axis
            if isinstance(axis, Choice) and _has_equals(axis.choices):
                self.ambiguous.add(name)
        return axis


def _fields(distribution: BaseDistribution) -> dict[str, Any]:
    return {"kind": type(distribution), **vars(distribution)}


def _has_equals(choices: tuple[Any, ...]) -> bool:
    numbers = [choice for choice in choices if isinstance(choice, int | float)]
    return len(set(numbers)) < len(numbers)
