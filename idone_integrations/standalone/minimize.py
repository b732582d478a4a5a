"""`minimize`, in SciPy's manner."""

import inspect
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult

from ..core import checks
from ..core.arrays import Ints
from ..core.models import Model, resolve_model, traits_of
from ..core.space.axes import Int
from .optimizer import Optimizer


def minimize(
    fun: Callable[[Ints], float],
    bounds: Sequence[tuple[int, int]] | Bounds,
    *,
    max_evals: int = 100,
    x0: Sequence[int] | Ints | None = None,
    model: str | Model = "pairwise",
    seed: int | None = None,
    callback: Callable[..., object] | None = None,
) -> OptimizeResult:
    """Minimise `fun` over the integers within `bounds`, both ends included.

    Args:
        fun: Takes an array of integers and returns a number. NaN is a failure.
        bounds: (low, high) for each variable, or a `scipy.optimize.Bounds`.
        max_evals: The most calls of `fun`. There are fewer if every point has been tried.
        x0: The first point.
        model: As for `Optimizer`.
        seed: One seed gives one sequence.
        callback: Called after each evaluation with the best x so far or, if its parameter is
            named `intermediate_result`, with an `OptimizeResult`. It may raise `StopIteration`.

    Returns:
        An `OptimizeResult` with the lowest value seen as `fun`, its `x`, `nfev`, `nit`, `success`
        and `message`.
    """
    for name, function in (("fun", fun), ("callback", print if callback is None else callback)):
        if not callable(function):
            raise ValueError(f"{name} must be a function, got {function!r}.")
    space = _space(bounds)
    max_evals, model = checks.integer("max_evals", max_evals, minimum=1), resolve_model(model)
    repeats = traits_of(model).paper_mode
    optimizer = Optimizer(space, model=model, seed=seed, stop_when_exhausted=not repeats)
    first = None if x0 is None else _first_point(x0, space)
    result = OptimizeResult(x=None, fun=math.nan, nfev=0, nit=0, success=True)
    result.message = f"Made {max_evals} evaluations."
    for count in range(1, max_evals + 1):
        params = first if first and count == 1 else optimizer.ask()
        if params is None:
            result.message = "The space is exhausted: every point has been evaluated."
            break
        value = checks.number("fun's result", fun(np.array([*params.values()])))
        optimizer.tell(params, value)
        if math.isnan(result.fun) or value < result.fun:
            result.update(x=np.array([*params.values()]), fun=value)
        result.update(nfev=count, nit=count)
        try:
            _call_back(callback, result)
        except StopIteration:
            result.update(success=False, message="callback raised StopIteration.")
            break
    if math.isnan(result.fun):
        result.update(success=False, message="fun returned NaN at every point.")
    return result


def _space(bounds: Any) -> dict[str, Int]:
    if isinstance(bounds, Bounds):
        bounds = np.column_stack([bounds.lb, bounds.ub]).tolist()
    if not np.iterable(bounds) or not (pairs := list(bounds)):
        raise ValueError(f"bounds must hold a (low, high) for each variable, got {bounds!r}.")
    space = {}
    for i, pair in enumerate(pairs):
        if not np.iterable(pair) or len(pair := list(pair)) != 2:
            raise ValueError(f"bounds[{i}] must be a pair (low, high), got {pair!r}.")
        try:
            space[f"x[{i}]"] = Int(*pair)
        except ValueError as error:
            raise ValueError(f"bounds[{i}]: {error}") from None
    return space


def _first_point(x0: Any, space: dict[str, Int]) -> dict[str, int]:
    if np.shape(x0) != (len(space),):
        raise ValueError(f"x0 must hold {len(space)} integers, one for each bound, got {x0!r}.")
    point = {}
    for i, (name, axis) in enumerate(space.items()):
        point[name] = checks.integer(f"x0[{i}]", x0[i])
        if not axis.low <= point[name] <= axis.high:
            raise ValueError(f"x0[{i}] is {x0[i]}; expected {axis.low} to {axis.high}.")
    return point


def _call_back(callback: Callable[..., object] | None, result: OptimizeResult) -> None:
    if callback is None:
        return
    try:
        wants_result = list(inspect.signature(callback).parameters) == ["intermediate_result"]
    except ValueError:  # Some built-in functions have no signature.
        wants_result = False
    if wants_result:
        callback(intermediate_result=OptimizeResult(result, x=result.x.copy()))
    else:
        callback(result.x.copy())
