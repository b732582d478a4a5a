"""Reading a study, and writing to its trials. Only this file uses Optuna's private names."""

import itertools
import json
import math
import secrets
import warnings
import zlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from optuna.study import Study
from optuna.trial import FrozenTrial, Trial, TrialState, create_trial

from ..core import checks
from ..core.loop.stored import params_to_plain
from ..core.space.axes import Axis, Choice
from ..core.space.encoding import Params

ConstraintsFunc = Callable[[FrozenTrial], Sequence[float]]

REPEAT = "idone:repeat"  # the user attribute of a rerun, which counts its point's earlier runs
_FORMAT = 1
_KEY = "idone:plan:{}"
_TUNE_KEY, _RERUN_KEY = "idone:tune", "idone:rerun"
_CHUNK = 1000  # characters; escaped once more they still fit an SQL storage's 2,048


def all_trials(study: Study) -> list[FrozenTrial]:
    """Also under HyperbandPruner, whose view of the study overrides `get_trials`."""
    return Study.get_trials(study, deepcopy=False)


def constraints_of(trial: FrozenTrial) -> Mapping[str, float]:
    if hasattr(FrozenTrial, "constraints"):
        return trial.constraints
    # Before Optuna 5 they are where a sampler's constraints_func has left them.
    return {str(i): value for i, value in enumerate(trial.system_attrs.get("constraints") or ())}


def publish_plan(
    study: Study,
    trial: FrozenTrial,
    axes: Mapping[str, Axis],
    plan: Params,
    *,
    with_cost: bool,
    held: Sequence[str] = (),
) -> None:
    known = {name: value for name, value in plan.items() if name in axes and isinstance(name, str)}
    plain = {"format": _FORMAT, "params": params_to_plain(axes, known)}
    plain["origin"] = _origin(study.study_name, trial)
    if held:
        plain["held"] = list(held)
    if with_cost:
        plain["with_cost"] = True
    text = json.dumps(plain, separators=(",", ":"), default=float)
    for i, start in enumerate(range(0, len(text), _CHUNK)):
        _set_attribute(study, trial, _KEY.format(i), text[start : start + _CHUNK])


def mark_as_told_by_tune(study: Study, trial: FrozenTrial) -> None:
    _set_attribute(study, trial, _TUNE_KEY, _FORMAT)


def was_told_by_tune(trial: FrozenTrial) -> bool:
    return trial.system_attrs.get(_TUNE_KEY) == _FORMAT


def store_constraints(study: Study, trial: FrozenTrial, function: ConstraintsFunc) -> None:
    """Where Optuna's own samplers leave them, so that `best_trial` and the plots see them too."""
    values = None
    try:
        values = evaluate_constraints(function, trial)
    finally:
        _set_attribute(study, trial, "constraints", values)


def breaches(function: ConstraintsFunc, trials: Sequence[FrozenTrial]) -> set[int]:
    """The numbers of the complete trials that it finds infeasible, whichever sampler ran them."""
    numbers, errors = set(), []
    for trial in trials:
        try:
            if (
                trial.state == TrialState.COMPLETE
                and max(evaluate_constraints(function, trial), default=0) > 0
            ):
                numbers.add(trial.number)
        except Exception as error:  # an earlier trial may lack what it looks for
            if not constraints_of(trial):
                numbers.add(trial.number)
                errors.append(f"trial {trial.number} with {error!r}")
    if errors:
        warnings.warn(
            f"constraints_func failed on {len(errors)} trials, such as {errors[0]}. They count as "
            "infeasible.",
            stacklevel=4,
        )
    return numbers


def evaluate_constraints(function: ConstraintsFunc, trial: FrozenTrial) -> tuple[float, ...]:
    returned = function(trial)
    if not np.iterable(returned) or isinstance(returned, str | Mapping):
        raise ValueError(f"constraints_func must return a list of numbers, got {returned!r}.")
    numbers = [checks.number("Each value of constraints_func", value) for value in returned]
    if any(map(math.isnan, numbers)):
        raise ValueError(f"Constraint values cannot be NaN; constraints_func gave {numbers}.")
    return tuple(numbers)


def start_trial(study: Study, params: Mapping[str, Any], user_attrs: dict[str, Any]) -> Trial:
    """As if it had been enqueued. `study.ask` would hand out the trials that are waiting first."""
    token = secrets.token_hex(8)  # other workers add trials too
    attributes = {"fixed_params": dict(params), _RERUN_KEY: token}
    running = create_trial(state=TrialState.RUNNING, user_attrs=user_attrs, system_attrs=attributes)
    study.add_trial(running)
    added = next(t for t in all_trials(study)[::-1] if t.system_attrs.get(_RERUN_KEY) == token)
    return Trial(study, added._trial_id)


def _set_attribute(study: Study, trial: FrozenTrial, key: str, value: Any) -> None:
    """No public call sets a system attribute."""
    study._storage.set_trial_system_attr(trial._trial_id, key, value)


def is_planned(trial: FrozenTrial, *, with_cost: bool) -> bool:
    """Whether one of our samplers planned it and, if `with_cost`, weighed costs in doing so."""
    return "with_cost" in _stored_plan(trial) if with_cost else _KEY.format(0) in trial.system_attrs


def comes_from_elsewhere(trials: Sequence[FrozenTrial], study_name: str) -> set[int]:
    """The numbers of those that were planned in another study, or were added along with such."""
    origins = {trial.number: _stored_plan(trial).get("origin") for trial in trials}
    foreign = {t.number for t in trials if origins[t.number] not in (None, _origin(study_name, t))}
    last = max(foreign, default=-1)
    return foreign | {number for number, origin in origins.items() if number < last and not origin}


def held_names(trial: FrozenTrial) -> Sequence[str]:
    """The parameters that PartialFixedSampler held fixed around our sampler."""
    return list(_stored_plan(trial).get("held", ()))


def _origin(study_name: str, trial: FrozenTrial) -> list[int]:
    """`add_trials` carries a plan along to a study with another name, or to another number."""
    return [zlib.crc32(study_name.encode(errors="replace")), trial.number]


def read_plan(trial: FrozenTrial, axes: Mapping[str, Axis]) -> Params:
    try:
        params = _stored_plan(trial)["params"]
        return {name: _value(axes[name], plain) for name, plain in params.items() if name in axes}
    except (LookupError, TypeError):
        return {}


def _stored_plan(trial: FrozenTrial) -> dict[str, Any]:
    """A plan is only advice, so one that is half written or from a newer release is skipped."""
    chunks = (trial.system_attrs.get(_KEY.format(i), "") for i in itertools.count())
    try:
        # A longer, earlier plan may have left chunks after the end.
        plain, _ = json.JSONDecoder().raw_decode("".join(itertools.takewhile(bool, chunks)))
        return dict(plain) if plain["format"] == _FORMAT else {}
    except (ValueError, LookupError, TypeError):
        return {}


def _value(axis: Axis, plain: Any) -> Any:
    return axis.choices[plain] if isinstance(axis, Choice) else plain
