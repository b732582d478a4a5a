"""Ask and tell, with no framework."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from ..core import checks, serialization
from ..core.acquisition.priors import check_knowledge
from ..core.acquisition.region import Allowed, as_rule, check_allowed
from ..core.design import Request
from ..core.engine import Engine
from ..core.models import Model, check_size
from ..core.options import Options
from ..core.serialization import engine_from_plain, engine_to_plain
from ..core.space.axes import Axis, Choice, Float, Int, choice_index, contains, same_value
from ..core.space.conditions import DeclaredLayout
from ..core.space.encoding import Params, Space, to_value
from ..core.study.observation import RERUN, CostReader, Observation, Origin, Outcome, TrialId
from ..core.study.study import Study
from ..core.summary.contenders import Recommendation, recommend
from ..sources import summarize_sources


class Optimizer:
    """Minimises over `space`. Any number of points may be asked for before they are told.

    Args:
        space: `Int`, `Float` or `Choice` for each name.
        model: "pairwise" is a Gaussian process, and "advanced" and "basic" are the IDONE paper's
            models. An instance of `Pairwise`, `Advanced` or `Basic` also has their settings.
        seed: One seed gives one sequence, with the same libraries and kind of processor. Workers
            may share it.
        n_startup_trials: How many trials are spread over the space before the model takes over. By
            default 5, or 10 for the paper's models.
        stop_when_exhausted: End the search when every point has been tried.
        stop_when_settled: End the search when more trials would gain little. A number is the least
            gain worth going on for, in the objective's units.
        allowed: A function of the parameters. No trial trains on a point for which it is false.
        prior: For some parameters a best guess, or a range (low, high) that holds the optimum four
            times in five. The search starts there.
        source_studies: Earlier studies of any front end, whose best points are tried first. They
            are read now, and their results never count as this study's.
    """

    def __init__(
        self,
        space: Mapping[str, Axis],
        *,
        model: str | Model = "pairwise",
        seed: int | None = None,
        n_startup_trials: int | None = None,
        stop_when_exhausted: bool = False,
        stop_when_settled: bool | float = False,
        allowed: Allowed | None = None,
        prior: Mapping[str, Any] | None = None,
        source_studies: Sequence[Any] | None = None,
    ) -> None:
        options = Options.checked(
            model,
            seed,
            n_startup_trials,
            stop_when_exhausted,
            stop_when_settled,
            prior,
            summarize_sources(source_studies),
        )
        _check_space(space)
        check_size(options.model, space.values())
        check_knowledge(options.knowledge, space)
        self._engine = Engine(options, Study(DeclaredLayout(space)))
        self._allowed = check_allowed(allowed)
        self._asked, self._costs = 0, CostReader()

    def ask(self) -> Params | None:
        """The next point. None only if `stop_when_exhausted` or `stop_when_settled` says so."""
        request = Request(self._asked, as_rule(self._allowed))
        if self._engine.options.stop_when_exhausted and self._engine.exhausted(request):
            return None
        if self._engine.has_converged(self._snapshot):
            return None
        params = self._engine.propose(self._asked, request).params
        if self._engine.options.knowledge.is_run_by(params, self._engine.layout.space.by_name):
            self._engine.study.baseline = self._asked
        self._asked += 1
        return dict(params)

    def tell(
        self,
        params: Mapping[str, Any],
        value: float | Sequence[float] | None,
        *,
        constraints: Mapping[str, float] | None = None,
        cost: float | None = None,
    ) -> None:
        """Report a result, whether or not its point was asked for.

        Args:
            params: A value for every parameter. An asked point may come back with rounded floats.
            value: A number, or one for each of several objectives. None or NaN is a failure.
            constraints: The point is feasible if all of these are 0 or less.
            cost: What the trial cost, in any one unit. Once costs are told, cheap points are
                preferred, unless dear ones promise enough more.
        """
        point, trial = read_point(params, self._engine.layout.space, self._engine.study.running)
        values, limits = self._checked_values(value), _checked(constraints)
        is_failure = not values or any(map(math.isnan, values))
        if not is_failure and (unknown := [name for name in limits if math.isnan(limits[name])]):
            raise ValueError(
                f"constraints[{unknown[0]!r}] is NaN; expected a number, or inf if it is broken."
            )
        number = None if cost is None else checks.number("cost", cost)
        spent = self._costs.read(lambda: number, f"the point {point}")
        origin = Origin.OTHER_SAMPLER if trial is None else Origin.OWN
        outcome = Outcome(point, values, constraints=limits, cost=spent, origin=origin)
        self._engine.study.finish("not asked for" if trial is None else trial, outcome)

    def recommend(self, *, objective: int | str | None = None) -> Recommendation:
        """The feasible tried point that is best once noise is taken into account."""
        return recommend(self._snapshot(), objective)

    def _snapshot(self) -> Study:
        study, rule = self._engine.study.snapshot(), as_rule(self._allowed)
        study.signs = [1] * (self._count_objectives() or 1)
        study.ruled_out = {t.row for t in study.trials if rule and not rule(dict(t.params))}
        return study

    def _rerun(self, func: Callable[[Params], Any], earlier: Observation) -> None:
        params, limits = earlier.params, earlier.constraints
        params, _ = read_point(params, self._engine.layout.space, {})
        start, values = time.monotonic(), self._checked_values(func(dict(params)))
        seconds = time.monotonic() - start
        outcome = Outcome(params, values, constraints=limits, origin=Origin.RERUN, seconds=seconds)
        self._engine.study.finish(RERUN, outcome)

    def _count_objectives(self) -> int | None:
        return next((len(o.values) for o in self._engine.study.ended if o.values), None)

    def _checked_values(self, value: Any) -> list[float]:
        several = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim)
        listed = value if several else [value]
        values = [math.nan if v is None else checks.number("value", v) for v in listed]
        expected = self._count_objectives() or max(len(values), 1)
        if len(values) != expected and not any(map(math.isnan, values)):
            raise ValueError(f"value is {value!r}; expected {expected} number(s), as before.")
        return values

    def __getstate__(self) -> serialization.Plain:
        axes = self._engine.layout.space.by_name
        plain = {
            "space": {name: serialization.axis_to_plain(axis) for name, axis in axes.items()},
            "options": self._engine.options.to_plain(),
            "allowed": self._allowed,
            "asked": self._asked,
            "trials": engine_to_plain(self._engine),
        }
        added = serialization.added_attributes(self, Optimizer({"x": Int(0, 1)}, seed=0))
        return serialization.pack(plain | added, self._engine)

    def __setstate__(self, state: serialization.Plain) -> None:
        if (engine := serialization.unpack(state, "The pickled Optimizer")) is None:
            space = state["space"].items()
            axes = {name: serialization.axis_from_plain(*axis) for name, axis in space}
            options = Options.from_plain(state["options"])
            engine = engine_from_plain(options, DeclaredLayout(axes), state["trials"])
        self._engine, self._allowed, self._asked = engine, state["allowed"], state["asked"]
        self._costs = CostReader()
        serialization.restore_attributes(self, state)


def _check_space(space: Mapping[str, Axis]) -> None:
    if not isinstance(space, Mapping) or not space:
        raise ValueError(f"space must be a dict of one or more named axes, got {space!r}.")
    for name, axis in space.items():
        if not isinstance(name, str):
            raise ValueError(f"space must have strings as names, got {name!r}.")
        if not isinstance(axis, Int | Float | Choice):
            raise ValueError(f"space[{name!r}] must be an Int, Float or Choice, got {axis!r}.")
        if isinstance(axis, Int) and max(-axis.low, axis.high) > 2**53:
            raise ValueError(f"space[{name!r}] is {axis}; expected bounds within +-2**53.")


def _checked(constraints: Mapping[str, float] | None) -> dict[str, float]:
    if constraints is not None and not isinstance(constraints, Mapping):
        raise ValueError(f"constraints must be a dict of named numbers, got {constraints!r}.")
    return {k: checks.number(f"constraints[{k!r}]", v) for k, v in (constraints or {}).items()}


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
