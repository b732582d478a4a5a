"""IDONE as an Optuna sampler."""

import contextlib
import copy
import threading
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import optuna
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from ..core import checks, serialization
from ..core.acquisition.region import Allowed, check_allowed
from ..core.models import MOST_PARAMETERS, Model
from ..core.options import Options
from ..core.study.observation import Cost, check_cost
from ..core.summary.contenders import Recommendation, recommend
from ..sources import summarize_sources
from .planner import Planner, StudyRecord
from .reader import read_study
from .rules import ConstraintsFunc, Rules
from .storage import REPEAT, all_trials, mark_as_prior, mark_as_told_by_tune, store_constraints
from .under_tune import is_told_by_tune

_MOST_STUDIES = 4  # So many studies' models are kept. Another's are rebuilt from its trials.
# The layout keeps so many names beyond the largest trial's, which bounds the work of a step.
_SPARE_NAMES = 64


class IDONESampler(BaseSampler):
    """An Optuna sampler that needs fewer trials than TPE. It repeats none while any is untried.

    Use it as `optuna.create_study(sampler=IDONESampler())`. It takes every distribution, and learns
    from the study's stored trials, whoever ran them.

    Args:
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
        constraints_func: A function of a finished trial. The trial is feasible if all the numbers
            that it returns are 0 or less.
        cost: "duration", or a function of a finished trial. Cheap points are then preferred,
            unless dear ones promise enough more.
        prior: For some parameters a best guess, or a range (low, high) that holds the optimum four
            times in five. The search starts there.
        source_studies: Earlier studies of any front end, whose best points are tried first. They
            are read now, and their results never count as this study's.
    """

    def __init__(
        self,
        *,
        model: str | Model = "pairwise",
        seed: int | None = None,
        n_startup_trials: int | None = None,
        stop_when_exhausted: bool = False,
        stop_when_settled: bool | float = False,
        allowed: Allowed | None = None,
        constraints_func: ConstraintsFunc | None = None,
        cost: Cost = None,
        prior: Mapping[str, Any] | None = None,
        source_studies: Sequence[Any] | None = None,
    ) -> None:
        self._options = Options.checked(
            model,
            seed,
            n_startup_trials,
            stop_when_exhausted,
            stop_when_settled,
            prior,
            summarize_sources(source_studies),
        )
        self._seeded = seed is not None
        self._rules = Rules(
            check_allowed(allowed), checks.function("constraints_func", constraints_func, "a trial")
        )
        self._cost = check_cost(cost, "a finished trial")
        self._records: list[StudyRecord] = []  # The latest comes first.
        self._lock = threading.RLock()

    def recommend(self, study: Study, *, objective: int | str | None = None) -> Recommendation:
        """The feasible complete trial that is best once noise is taken into account.

        Any sampler may have run the study. `objective` picks one of several, by its index or name.
        """
        return recommend(read_study(study, self._rules), objective)

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        with self._lock:
            return self._read(study).distributions()

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        with self._lock:
            return Planner(self._read(study), study, trial).begin(search_space)

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        """The value that the model chose together with the others: never a random fall-back."""
        with self._lock:
            record = self._planning(study, trial) or self._read(study)
            planner = Planner(record, study, trial)
            return planner.value(param_name, param_distribution)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        complete = state == TrialState.COMPLETE
        if self._rules.constraints_func and (complete or state == TrialState.PRUNED):
            ended = copy.copy(trial)  # Optuna has yet to store how it ended.
            ended.state, ended.values = state, values
            store_constraints(study, ended, self._rules.constraints)
        if complete and is_told_by_tune():
            mark_as_told_by_tune(study, trial)
        with self._lock:
            record = self._planning(study, trial)
            if complete and self._rules != Rules():
                (record or self._read(study)).store_verdicts(study, trial)
            if (
                record
                and trial.params
                and self._options.knowledge.is_run_by(trial.params, record.layout.axes)
            ):
                mark_as_prior(study, trial)
            if complete and record and record.knowledge_check.is_pending:
                record.knowledge_check.after_trial(record.layout, record.study.ended)
        if (
            trial.params
            and REPEAT not in trial.user_attrs
            and self._is_last(study, trial, state, values)
        ):
            with contextlib.suppress(RuntimeError):  # Ask and tell have no loop to stop.
                study.stop()

    def reseed_rng(self) -> None:
        """Nothing to do: each trial's random numbers come from the seed and its own number."""

    def _is_last(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> bool:
        options, complete = self._options, state == TrialState.COMPLETE
        if not (options.stop_when_exhausted or options.stop_when_settled):
            return False
        with self._lock:
            record = self._read(study)
            planner = Planner(record, study, trial)
            if options.stop_when_exhausted and planner.is_last(complete=complete):
                return True
            return not record.has_waiting_trials and record.engine.has_converged(
                lambda: record.including(trial, state, values)
            )

    def _read(self, study: Study) -> StudyRecord:
        trials = all_trials(study)
        record = next((record for record in self._records if record.follows(study, trials)), None)
        if record is None:
            self._options = self._options.in_use()
            # To know that a space is used up takes all its names.
            spare = MOST_PARAMETERS if self._options.stop_when_exhausted else _SPARE_NAMES
            record = StudyRecord(study, self._rules, self._options, spare)
            if not self._seeded:  # Two unseeded studies should not be copies of each other.
                self._options = replace(self._options, seed=self._options.seed + 1)
        others = [other for other in self._records if other is not record]
        self._records = others  # An interrupted update must not be continued.
        record.rules, record.cost = self._rules, self._cost
        record.update(study, trials)
        self._records = [record, *others][:_MOST_STUDIES]
        return record

    def _planning(self, study: Study, trial: FrozenTrial) -> StudyRecord | None:
        for record in self._records:
            plan = record.plans.get(trial.number)
            if plan and (record.name, plan.started) == (study.study_name, trial.datetime_start):
                return record
        return None

    def __getstate__(self) -> serialization.Plain:
        with self._lock:
            plain = {
                "options": self._options.to_plain(),
                "seeded": self._seeded,
                "allowed": self._rules.allowed,
                "constraints_func": self._rules.constraints_func,
                "cost": self._cost,
            }
            added = serialization.added_attributes(self, IDONESampler(seed=0))
            return serialization.pack(plain | added, self._records, optuna.__version__)

    def __setstate__(self, state: serialization.Plain) -> None:
        cached = serialization.unpack(state, "The pickled IDONESampler", optuna.__version__)
        self._records = cached or []
        self._options = Options.from_plain(state["options"])
        self._rules = Rules(state["allowed"], state.get("constraints_func"))
        self._seeded, self._cost = state["seeded"], state.get("cost")
        if state["format"] == 1 and not self._seeded and serialization.has_empty_cache(state):
            self._options = replace(self._options, seed_is_final=False)
        self._lock = threading.RLock()
        serialization.restore_attributes(self, state)
