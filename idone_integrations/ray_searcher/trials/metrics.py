"""Tune's metrics and modes as objectives to minimise."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ray.tune.result import AUTO_RESULT_KEYS, DEFAULT_METRIC
from ray.tune.utils import flatten_dict

from ...core import checks

Names = str | Sequence[str] | None
Result = Mapping[str, Any]
_SIGNS = {"min": 1, "max": -1}


@dataclass(frozen=True)
class Objectives:
    names: list[str]
    signs: list[int]
    watched: "Objectives | None" = None  # TuneConfig's, if they differ: a scheduler goes by them

    @classmethod
    def of(
        cls, metric: Names, mode: Names, tuners: tuple[Names, Names] = (None, None)
    ) -> "Objectives":
        metric = DEFAULT_METRIC if metric is None else metric
        names: list[Any] = list(metric) if isinstance(metric, list | tuple) else [metric]
        modes: list[Any] = list(mode) if isinstance(mode, list | tuple) else [mode] * len(names)
        check_metric(metric)
        if len(modes) != len(names):
            raise ValueError(f"mode is {mode!r}; expected one mode for each of {names}.")
        # Tune's "obs" marks a metric that is only observed.
        kept = [(name, mode) for name, mode in zip(names, modes, strict=True) if mode != "obs"]
        if not kept or any(mode not in tuple(_SIGNS) for _, mode in kept):
            raise ValueError(f"mode must be 'min' or 'max', or a list of them, got {mode!r}.")
        watched = cls.of(*tuners) if all(tuners) and tuners != (metric, mode) else None
        return cls([name for name, _ in kept], [_SIGNS[mode] for _, mode in kept], watched)

    def from_result(self, result: Result) -> list[float] | None:
        """None if a metric is missing. One that is no number counts as NaN."""
        if not flatten_dict(dict(result)).keys() >= set(self.names):
            return None
        return [s * number_in(result, name) for s, name in zip(self.signs, self.names, strict=True)]

    def from_reward(self, reward: Any) -> list[float]:
        if reward is None:
            return []
        values = list(reward) if isinstance(reward, list | tuple) else [reward]
        if len(values) != len(self.names):
            raise ValueError(f"The value is {reward!r}; expected one number for each {self.names}.")
        return [s * checks.number("A value", v) for s, v in zip(self.signs, values, strict=True)]

    def complaint(self, result: Result) -> str | None:
        """NaN is an ordinary failure; nothing, or a string, in the metric's place is a mistake."""
        if all(hasattr(result.get(name), "__float__") for name in self.names):
            return None
        keys = [key for key in result if key not in AUTO_RESULT_KEYS]
        reported = {key: result[key] for key in keys if not str(key).startswith("config/")}
        return (
            f"A trial ended without a number for the metric {', '.join(map(repr, self.names))}, "
            f"so it counts as failed. It reported {reported}. Without a param_space, Tune does "
            "not pass on TuneConfig's metric: give it to IDONESearch."
        )


def check_metric(metric: object) -> None:
    names = metric if isinstance(metric, list | tuple) else [metric]
    if metric is not None and not all(isinstance(name, str) for name in names):
        raise ValueError(f"metric must be a name or a list of names, got {metric!r}.")


def mode_for(wanted: Names, metric: Names, mode: Names) -> Names:
    """The mode of the `wanted` metric, which may be one of a list. None if that lacks it."""
    if wanted == metric:
        return mode
    if not isinstance(metric, list | tuple) or wanted not in metric:
        return None
    own = mode[metric.index(wanted)] if isinstance(mode, list | tuple) else mode
    return own if own in _SIGNS else None


def meets(result: Result, criteria: Mapping[str, Any]) -> bool:
    """Whether any criterion of a `stop` dict ends the trial."""
    return any(number_in(result, name) >= end for name, end in criteria.items())


def number_in(result: Result, name: str) -> float:
    """NaN if there is none."""
    try:
        return checks.number(name, flatten_dict(dict(result)).get(name))
    except ValueError:
        return math.nan
