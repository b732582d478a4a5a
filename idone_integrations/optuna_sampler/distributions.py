"""Optuna's distributions as axes."""

from collections.abc import Mapping
from typing import Any

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from ..core.space.axes import Axis, Choice, Float, Int


def to_axis(name: str, distribution: BaseDistribution) -> Axis:
    try:
        if isinstance(distribution, CategoricalDistribution):
            return Choice(distribution.choices)
        if isinstance(distribution, IntDistribution):
            low, high, step = distribution.low, distribution.high, distribution.step
            return Int(low, high, step=step, log=distribution.log)
        if isinstance(distribution, FloatDistribution):
            return Float(
                distribution.low, distribution.high, step=distribution.step, log=distribution.log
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
        return value
    return int(value) if isinstance(axis, Int) else float(value)


class Translator:
    """Remembers each parameter's latest distribution, because the next is nearly always equal."""

    def __init__(self) -> None:
        self.distributions: dict[str, BaseDistribution] = {}
        self.ambiguous: set[str] = set()  # choices such as 1 and True, which Optuna stores alike
        self._latest: dict[str, tuple[dict[str, Any], Axis]] = {}

    def axis(self, name: str, distribution: BaseDistribution) -> Axis:
        fields, axis = self._latest.get(name, (None, None))
        if axis is None or fields != vars(distribution):
            axis = to_axis(name, distribution)
            self._latest[name], self.distributions[name] = (vars(distribution), axis), distribution
            if isinstance(axis, Choice) and _has_equals(axis.choices):
                self.ambiguous.add(name)
        return axis

    def axes(self, distributions: Mapping[str, BaseDistribution]) -> dict[str, Axis]:
        return {name: self.axis(name, distribution) for name, distribution in distributions.items()}


def _has_equals(choices: tuple[Any, ...]) -> bool:
    numbers = [choice for choice in choices if isinstance(choice, int | float)]
    return len(set(numbers)) < len(numbers)
