"""An Optuna pruner that goes by a forecast of each trial's result."""

import math
import threading
from collections.abc import Mapping
from typing import Literal

from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.pruners import BasePruner
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from ..core import checks, serialization
from ..core.forecast.curves import Curve
from ..core.forecast.folds import Folds
from ..core.pruning import StoppingPolicy
from ..core.study.observation import Observation
from .reader import StudyReader
from .rules import Rules, rules_of
from .storage import all_trials, constraints_of, has_folds, mark_folds

_GROWTH = 1.15  # A curve must grow by this factor before it is forecast again.


class IDONEPruner(BasePruner):
    """An Optuna pruner that stops a trial once a new one is the better bet.

    It forecasts the trial's result from its learning curve or its folds, with any sampler.

    Args:
        folds: True if each report is the score of one fold, seed or case, its step names that
            fold, and the result is their mean. By default the complete trials show whether it is.
        max_resource: No trial reports a later step. The complete trials tell the usual length.
        n_warmup_steps: No trial is stopped at an earlier step.
    """

    def __init__(
        self,
        *,
        folds: bool | None = None,
        max_resource: int | Literal["auto"] = "auto",
        n_warmup_steps: int = 0,
    ) -> None:
        self._folds = None if folds is None else checks.flag("folds", folds)
        if isinstance(max_resource, str) and max_resource != "auto":
            raise ValueError(f"max_resource must be 'auto' or an integer, got {max_resource!r}.")
        auto = isinstance(max_resource, str)
        self._last_step = None if auto else checks.integer("max_resource", max_resource, 1)
        self._warmup_steps = checks.integer("n_warmup_steps", n_warmup_steps, 0)
        if self._last_step is not None and self._warmup_steps > self._last_step:
            raise ValueError(
                f"n_warmup_steps is {n_warmup_steps}, past max_resource={max_resource}, so no "
                "trial could be stopped. Shorten the warm-up, or use optuna.pruners.NopPruner."
            )
        self._study_policy: _StudyPolicy | None = None
        self._lock = threading.Lock()

    def prune(self, study: Study, trial: FrozenTrial) -> bool:
        reports = trial.intermediate_values
        if next(reversed(reports), 0) < self._warmup_steps:
            return False
        with self._lock:
            # An interrupted update must not be continued.
            policy, self._study_policy = self._study_policy, None
            trials, rules = all_trials(study), rules_of(study.sampler) or Rules()
            if (
                policy is None
                or policy.reader.rules != rules
                or not policy.reader.follows(study, trials)
            ):
                policy = _StudyPolicy(
                    StudyReader(study, rules, needs_params=False, has_folds=self._folds)
                )
            policy.reader.update(study, trials)
            self._study_policy = policy
            stored = policy.reader.unfinished.get(trial.number)
            said = has_folds(stored) if stored else self._folds
            if stored and self._folds not in (None, said):  # The sampler and the summary read it.
                mark_folds(study, stored, said := bool(self._folds))
            are_folds = policy.reader.study.fold_steps.are_folds if said is None else said
            if are_folds and len(reports) < self._warmup_steps:  # Their steps are only names.
                return False
            return policy.should_stop(trial, self._last_step, are_folds=are_folds)

    def __getstate__(self) -> serialization.Plain:
        plain = {
            "last_step": self._last_step,
            "warmup_steps": self._warmup_steps,
            "folds": self._folds,
        }
        return serialization.pack(plain | serialization.added_attributes(self, IDONEPruner()))

    def __setstate__(self, state: serialization.Plain) -> None:
        serialization.unpack(state, "The pickled IDONEPruner")
        IDONEPruner.__init__(self, folds=state.get("folds"))
        self._last_step, self._warmup_steps = state["last_step"], state["warmup_steps"]
        serialization.restore_attributes(self, state)


class _StudyPolicy:
    """Puts one study's running trials to the stopping policy."""

    def __init__(self, reader: StudyReader) -> None:
        self.reader, self._policy = reader, StoppingPolicy(reader.study)
        self._forecast_at: dict[int, int] = {}  # A trial's count of reports at its last forecast.

    def should_stop(self, trial: FrozenTrial, cap: int | None, *, are_folds: bool) -> bool:
        number, reports, running = trial.number, trial.intermediate_values, self.reader.unfinished
        self._forecast_at = {
            key: count for key, count in self._forecast_at.items() if key in running
        }
        # The attributes of the trial that Optuna hands over would cost further queries.
        stored = running.get(number, trial)
        if _is_infeasible(stored):
            return next(self.reader.study.incumbents(), None) is not None
        has_hardly_grown = len(reports) < _GROWTH * self._forecast_at.get(number, 0)
        if not reports or (has_hardly_grown and math.isfinite(next(reversed(reports.values())))):
            return False

        def other_curves() -> list[Curve]:
            others = (
                t for t in running.values() if t is not stored and t.state == TrialState.RUNNING
            )
            return [
                self._curve(t) for t in others if t.intermediate_values and not _is_infeasible(t)
            ]

        def compares(incumbent: Observation) -> bool:
            return _lies_within(incumbent, stored.distributions)

        if are_folds:
            folds = Folds.of(reports, self.reader.study.signs[0])
            stops = self._policy.has_lost_race(folds, compares)
        else:  # Steps that come in no order name instances, and are no progress.
            stops = list(reports) == sorted(reports) and self._policy.should_stop(
                self._curve(trial), other_curves, cap, stored.params, compares
            )
        self._forecast_at[number] = 0 if stops else len(reports)
        return stops

    def _curve(self, trial: FrozenTrial) -> Curve:
        return Curve.of_numbers(trial.intermediate_values, self.reader.sign_of_reports)


def _is_infeasible(trial: FrozenTrial) -> bool:
    return any(value > 0 for value in constraints_of(trial).values())


def _lies_within(trial: Observation, ranges: Mapping[str, BaseDistribution]) -> bool:
    """Where a range depends on a branch, a trial has to beat only those that its own range has."""
    for name, value in trial.params.items():
        if name in ranges and not isinstance(ranges[name], CategoricalDistribution):
            bounds = vars(ranges[name])
            if isinstance(value, int | float) and not bounds["low"] <= value <= bounds["high"]:
                return False
    return True
