"""The point that a user tells, which may have been through a tensor or a config file."""

import math
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import numpy as np

from ..core.space.axes import Axis, Choice, Float, Int, choice_index, contains, same_value
from ..core.space.encoding import Params, Space, to_value
from ..core.study.observation import TrialId

_SINGLE_PRECISION = float(np.finfo(np.float32).eps)


def read_point(
    params: Mapping[str, Any], space: Space, running: Mapping[TrialId, Params]
) -> tuple[Params, TrialId | None]:
    """The point in native types, and the running trial that it is, if any."""
    axes = space.by_name
    if not isinstance(params, Mapping):
        raise ValueError(f"params must be a dict with the keys {list(axes)}, got {params!r}.")
    if unknown := [name for name in params if name not in axes]:
        raise ValueError(f"params has the unknown names {unknown}; expected {list(axes)}.")
    if missing := [name for name in axes if name not in params]:
        raise ValueError(f"params is missing {missing}; expected all of {list(axes)}.")
    point = {name: _native(name, axis, params[name], space) for name, axis in axes.items()}
    trial = next((trial for trial, asked in running.items() if same_value(asked, point)), None)
    if trial is None:
        errors = {trial: _rounding_error(axes, point, asked) for trial, asked in running.items()}
        trial = min(
            (t for t in errors if errors[t] < math.inf), key=errors.__getitem__, default=None
        )
    for name, axis in axes.items():
        if not contains(axis, point[name]):
            if trial is None:
                raise ValueError(
                    f"params[{name!r}] is {params[name]!r}; expected a value of {axis}."
                )
            point[name] = running[trial][name]
    return point, trial


def _native(name: str, axis: Axis, value: Any, space: Space) -> Any:
    """A float may still be off its axis."""
    if isinstance(axis, Float) and isinstance(value, int | float | np.integer | np.floating):
        if (not axis.step and contains(axis, float(value))) or not math.isfinite(value):
            return float(value)
        nearest = to_value(axis, float(space.snap(np.array(float(value)), space.column[name])))
        return nearest if math.isclose(nearest, value, rel_tol=_SINGLE_PRECISION) else float(value)
    if not contains(axis, value):
        raise ValueError(f"params[{name!r}] is {value!r}; expected a value of {axis}.")
    return axis.choices[choice_index(axis, value) or 0] if isinstance(axis, Choice) else int(value)


def _rounding_error(axes: Mapping[str, Axis], told: Params, asked: Params) -> float:
    """In ranges. It is infinite if rounding the asked point's floats cannot give the told one."""
    error = 0.0
    for name, axis in axes.items():
        ours, theirs = asked[name], told[name]
        if isinstance(axis, Choice | Int):
            error += 0 if same_value(theirs, ours) else math.inf
        elif axis.step and contains(axis, theirs):  # Another level is another point.
            error += 0 if abs(theirs - ours) < axis.step / 2 else math.inf
        else:
            distance = abs(theirs - ours) / ((axis.high - axis.low) or 1)
            error += distance if _is_rounded(theirs, ours) else math.inf
    return error


def _is_rounded(told: float, asked: float) -> bool:
    if not math.isfinite(told):
        return False
    last_digit = 10.0 ** int(Decimal(repr(told)).normalize().as_tuple().exponent)
    return math.isclose(told, asked, rel_tol=_SINGLE_PRECISION, abs_tol=last_digit / 2)
