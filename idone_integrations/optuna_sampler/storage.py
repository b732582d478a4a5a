"""Reading a study, and writing to its trials. Only this file uses Optuna's private names."""

import itertools
import json
import secrets
import zlib
from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler, PartialFixedSampler
from optuna.study import Study
from optuna.trial import FrozenTrial, Trial, TrialState, create_trial

from ..core.serialization import params_to_plain
from ..core.space.axes import Axis, Choice, contains
from ..core.space.encoding import Params
from .distributions import native, to_axis

REPEAT = "idone:repeat"  # This user attribute of a rerun counts its point's earlier runs.
# It says whether a trial's steps are folds, as a user attribute or as the pruner's system one.
FOLDS = "idone:folds"
_FORMAT = 1
_PLAN_KEY, _VERDICTS_KEY = "idone:plan:{}", "idone:verdicts:{}"
_TUNE_KEY, _RERUN_KEY, _FORBIDDEN_KEY = "idone:tune", "idone:rerun", "idone:forbidden"
_PRIOR_KEY = "idone:prior"
_CHUNK = 1000  # So many characters, escaped once more, still fit an SQL storage's 2,048.


def all_trials(study: Study) -> list[FrozenTrial]:
    """Also under HyperbandPruner, whose view of the study overrides `get_trials`."""
    return Study.get_trials(study, deepcopy=False)


def find_trial(trials: Sequence[FrozenTrial], number: int) -> FrozenTrial | None:
    """A trial's number is not its index, since the list may have gaps."""
    index = bisect_left(trials, number, key=lambda trial: trial.number)
    return trials[index] if index < len(trials) and trials[index].number == number else None


def enqueued_values(trial: FrozenTrial) -> Mapping[str, Any]:
    return trial.system_attrs.get("fixed_params") or {}


def fixed_by(sampler: BaseSampler) -> Mapping[str, Any]:
    return sampler._fixed_params if isinstance(sampler, PartialFixedSampler) else {}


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
    plain: dict[str, Any] = {"params": params_to_plain(axes, known)}
    plain["origin"] = _origin(study.study_name, trial)
    if held:
        plain["held"] = list(held)
    if with_cost:
        plain["with_cost"] = True
    _write_json(study, trial, _PLAN_KEY, plain)


def mark_as_told_by_tune(study: Study, trial: FrozenTrial) -> None:
    _set_attribute(study, trial, _TUNE_KEY, _FORMAT)


def has_folds(trial: FrozenTrial) -> bool | None:
    """None if nothing says so outright."""
    said = trial.system_attrs.get(FOLDS, trial.user_attrs.get(FOLDS))
    return said if isinstance(said, bool) else None


def mark_folds(study: Study, trial: FrozenTrial, are_folds: bool) -> None:
    _set_attribute(study, trial, FOLDS, are_folds)


def stored_fold_scores(trial: FrozenTrial) -> dict[int, float]:
    """Those that `OptunaSearchCV`, or a user of Optuna's terminator, has left with the trial."""
    attributes = (trial.user_attrs.get(f"split{i}_test_score") for i in itertools.count())
    scores: list[Any] = [*itertools.takewhile(lambda score: isinstance(score, Real), attributes)]
    return dict(enumerate(scores or trial.system_attrs.get("terminator:cv_scores", ())))


def mark_as_forbidden(study: Study, trial: FrozenTrial) -> None:
    _set_attribute(study, trial, _FORBIDDEN_KEY, _FORMAT)


def mark_as_prior(study: Study, trial: FrozenTrial) -> None:
    _set_attribute(study, trial, _PRIOR_KEY, _FORMAT)


def default_baseline(trials: Sequence[FrozenTrial]) -> int | None:
    """The trial that ran the user's prior in full, or else the first that they enqueued."""
    prior = (t for t in trials if _PRIOR_KEY in t.system_attrs)
    enqueued = (t for t in trials if enqueued_values(t) and REPEAT not in t.user_attrs)
    return next((trial.number for trial in itertools.chain(prior, enqueued)), None)


def was_ended_as_forbidden(trial: FrozenTrial) -> bool:
    """Whether the sampler ended it in the middle of its parameters, since none would be allowed."""
    return _FORBIDDEN_KEY in trial.system_attrs


def was_told_by_tune(trial: FrozenTrial) -> bool:
    return trial.system_attrs.get(_TUNE_KEY) == _FORMAT


def store_constraints(
    study: Study, trial: FrozenTrial, function: Callable[[FrozenTrial], Sequence[float]]
) -> None:
    """Where Optuna's own samplers leave them, so that `best_trial` and the plots see them too."""
    values = None
    try:
        values = function(trial)
    finally:
        _set_attribute(study, trial, "constraints", values)


def has_failed_its_check(trial: FrozenTrial) -> bool:
    """Whether a sampler's `constraints_func` raised an error on it."""
    return trial.system_attrs.get("constraints", ()) is None


@dataclass
class Verdicts:
    """The numbers of the trials that the user's rules rule out, for readers that lack the rules."""

    forbidden: set[int] = field(default_factory=set)  # They break `allowed`.
    infeasible: set[int] = field(default_factory=set)  # They break a newer `constraints_func`.

    def read(self, trial: FrozenTrial) -> None:
        stored = _read_json(trial, _VERDICTS_KEY)
        if stored.get("number") == trial.number:  # `add_trials` may have given it another.
            self.forbidden, self.infeasible = set(stored["forbidden"]), set(stored["infeasible"])
        if not stored.get("allowed", True):
            self.forbidden.add(trial.number)


def write_verdicts(
    study: Study, trial: FrozenTrial, is_allowed: bool, earlier: Verdicts | None
) -> None:
    plain: dict[str, Any] = {"allowed": is_allowed}
    if earlier is not None:
        plain |= {"number": trial.number, **{k: sorted(v) for k, v in vars(earlier).items()}}
    if earlier is not None or not is_allowed:
        _write_json(study, trial, _VERDICTS_KEY, plain)


class _Rerun(Trial):
    def should_prune(self) -> bool:
        return False

    def _suggest(self, name: str, distribution: BaseDistribution) -> Any:
        """A value that the objective no longer has is left to the sampler."""
        fixed, axis = dict(self._fixed_params), to_axis(name, distribution)
        if name in fixed and contains(axis, value := fixed.pop(name)):
            fixed[name] = native(axis, value)  # A storage has turned a tuple into a list.
        self._fixed_params = fixed
        return super()._suggest(name, distribution)


def rerun(study: Study, func: Callable[..., Any], params: Mapping[str, Any], repeat: int) -> bool:
    """One trial of `study.optimize` that is never pruned. False if it has called `study.stop`.

    It is as if it had been enqueued, but at the head of the queue, which Optuna has no call for.
    So `ask` is shadowed for one call.
    """

    goes_on = True

    def ask() -> Trial:
        del vars(study)["ask"]
        study._thread_local.cached_all_trials = None
        token = secrets.token_hex(8)  # Other workers add trials too.
        attributes = {"fixed_params": dict(params), _RERUN_KEY: token}
        study.add_trial(
            create_trial(
                state=TrialState.RUNNING, user_attrs={REPEAT: repeat}, system_attrs=attributes
            )
        )
        added = next(t for t in all_trials(study)[::-1] if t.system_attrs.get(_RERUN_KEY) == token)
        return _Rerun(study, added._trial_id)

    def objective(trial: Trial) -> Any:
        nonlocal goes_on
        try:
            return func(trial)
        finally:  # A sampler that is out of points stops the study too, but only after this.
            goes_on = not study._stop_flag

    vars(study)["ask"] = ask
    try:
        study.optimize(objective, n_trials=1)
    finally:
        vars(study).pop("ask", None)
    return goes_on


def _set_attribute(study: Study, trial: FrozenTrial, key: str, value: Any) -> None:
    """No public call sets a system attribute."""
    study._storage.set_trial_system_attr(trial._trial_id, key, value)


def is_planned(trial: FrozenTrial, *, with_cost: bool) -> bool:
    """Whether one of our samplers planned it and, if `with_cost`, weighed costs in doing so."""
    if with_cost:
        return "with_cost" in _read_json(trial, _PLAN_KEY)
    return _PLAN_KEY.format(0) in trial.system_attrs


def comes_from_elsewhere(
    trials: Sequence[FrozenTrial], whole_study: Sequence[FrozenTrial], study_name: str
) -> set[int]:
    """The numbers of those that were planned in another study, or were added along with such."""
    plans = {trial.number: _read_json(trial, _PLAN_KEY) for trial in trials}

    def was_planned_here(trial: FrozenTrial) -> bool:
        if (origin := plans[trial.number]["origin"]) == _origin(study_name, trial):
            return True
        # A retry has the plan of a trial of this study that never got to its end.
        first = find_trial(whole_study, origin[1])
        if first is None or first.state not in (TrialState.FAIL, TrialState.RUNNING):
            return False
        is_its_plan = _read_json(first, _PLAN_KEY) == plans[trial.number]
        return is_its_plan and origin == _origin(study_name, first)

    foreign = {t.number for t in trials if "origin" in plans[t.number] and not was_planned_here(t)}
    last = max(foreign, default=-1)
    return foreign | {n for n, plan in plans.items() if n < last and "origin" not in plan}


def latest_held_values(trials: Sequence[FrozenTrial]) -> Params:
    """What `PartialFixedSampler` held fixed around our sampler, when the study last searched."""
    for trial in reversed(trials):
        if trial.state == TrialState.COMPLETE and not enqueued_values(trial):
            held = _read_json(trial, _PLAN_KEY).get("held", ())
            return {name: trial.params[name] for name in held if name in trial.params}
    return {}


def _origin(study_name: str, trial: FrozenTrial) -> list[int]:
    """`add_trials` carries a plan along to a study with another name, or to another number."""
    return [zlib.crc32(study_name.encode(errors="replace")), trial.number]


def read_plan(trial: FrozenTrial, axes: Mapping[str, Axis]) -> Params:
    try:
        params = _read_json(trial, _PLAN_KEY)["params"]
        return {name: _value(axes[name], plain) for name, plain in params.items() if name in axes}
    except (LookupError, TypeError):
        return {}


def _value(axis: Axis, plain: Any) -> Any:
    return axis.choices[plain] if isinstance(axis, Choice) else plain


def _write_json(study: Study, trial: FrozenTrial, key: str, plain: dict[str, Any]) -> None:
    text = json.dumps({"format": _FORMAT, **plain}, separators=(",", ":"), default=float)
    for i, start in enumerate(range(0, len(text), _CHUNK)):
        _set_attribute(study, trial, key.format(i), text[start : start + _CHUNK])


def _read_json(trial: FrozenTrial, key: str) -> dict[str, Any]:
    """Empty if there is none, or if it is half written or from a newer release."""
    chunks = (trial.system_attrs.get(key.format(i), "") for i in itertools.count())
    try:
        # A longer, earlier text may have left chunks after the end.
        plain, _ = json.JSONDecoder().raw_decode("".join(itertools.takewhile(bool, chunks)))
        return dict(plain) if plain["format"] == _FORMAT else {}
    except (ValueError, LookupError, TypeError):
        return {}
