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
from ..core.pruning import StoppingPolicy
from ..core.study.observation import Observation
from .reader import StudyReader
from .rules import Rules, rules_of
from .storage import all_trials, constraints_of

_GROWTH = 1.15  # A curve must grow by this factor before it is forecast again.


class IDONEPruner(BasePruner):
    """Stops a trial once it is expected to add less to the study than a new trial would.

    Args:
        max_resource: No trial reports a later step. The complete trials tell the usual length.
        n_warmup_steps: No trial is stopped at an earlier step.
    """

    def __init__(
        self, *, max_resource: int | Literal["auto"] = "auto", n_warmup_steps: int = 0
    ) -> None:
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
        if next(reversed(trial.intermediate_values), 0) < self._warmup_steps:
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
                policy = _StudyPolicy(StudyReader(study, rules, needs_params=False))
            policy.reader.update(study, trials)
            self._study_policy = policy
            return policy.should_stop(trial, self._last_step)

    def __getstate__(self) -> serialization.Plain:
        plain = {"last_step": self._last_step, "warmup_steps": self._warmup_steps}
        return serialization.pack(plain | serialization.added_attributes(self, IDONEPruner()))

    def __setstate__(self, state: serialization.Plain) -> None:
        serialization.unpack(state, "The pickled IDONEPruner")
        IDONEPruner.__init__(self)
        self._last_step, self._warmup_steps = state["last_step"], state["warmup_steps"]
        serialization.restore_attributes(self, state)


class _StudyPolicy:
    """Puts one study's running trials to the stopping policy."""

    def __init__(self, reader: StudyReader) -> None:
        self.reader, self._policy = reader, StoppingPolicy(reader.study)
        self._forecast_at: dict[int, int] = {}  # A trial's count of reports at its last forecast.

    def should_stop(self, trial: FrozenTrial, cap: int | None) -> bool:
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
        if list(reports) != sorted(reports):  # Such steps name instances, and are no progress.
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

        stops = self._policy.should_stop(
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
