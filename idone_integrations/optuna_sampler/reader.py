"""The one reader of an Optuna study's trials, for the sampler, the pruner and the summary."""

import warnings
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime

import optuna
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from ..core.forecast.curves import Curve
from ..core.forecast.folds import Folds, Scored, sign_of_scores
from ..core.forecast.results import Finished, run_backwards
from ..core.models import MOST_PARAMETERS
from ..core.space.encoding import Params
from ..core.space.inference import LearntLayout
from ..core.study.observation import Ending, Observation, Origin, Outcome, TrialId
from ..core.study.study import Study
from . import storage
from .distributions import Translator
from .rules import Rules, fixed_values, rules_of
from .storage import all_trials, constraints_of, find_trial
from .under_tune import reports_if_ended_by_tune

_TRIALS_FOR_DIRECTION = 9


def read_study(study: optuna.Study, rules: Rules | None = None) -> Study:
    """Read it afresh, so that a summary never changes a search. The rules default to its own."""
    if not isinstance(study, optuna.Study):
        raise ValueError(f"study must be an optuna.Study, got {study!r}.")
    reader, trials = StudyReader(study, rules or rules_of(study.sampler)), all_trials(study)
    reader.update(study, trials)
    reader.study.baseline = storage.default_baseline(trials)
    reader.study.names = study.metric_names or ()
    if rules_of(study.sampler) is None and not reader.study.fixed:
        reader.study.fixed = storage.latest_held_values(trials)
    if errors := reader.errors:
        warnings.warn(
            f"constraints_func failed on {len(errors)} trials, such as {errors[0]}. They count as "
            "infeasible.",
            stacklevel=4,
        )
    return reader.study


def scores_run_backwards(study: optuna.Study) -> bool:
    """Whether the latest complete trials' results fall as the scores of their folds rise."""
    complete = study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])
    latest = (
        Scored(Folds.of(t.intermediate_values), t.values[0])
        for t in complete[-_TRIALS_FOR_DIRECTION:]
    )
    return sign_of_scores([trial for trial in latest if trial.is_usable]) < 0


class StudyReader:
    """Keeps a `Study` up to date with the stored trials.

    Where `rules` lacks a function, it goes by the verdicts that a sampler with one has stored. If
    it `needs_params`, as a model does, it skips the trials that have none. `has_folds` goes for
    the trials that do not say so themselves.

    Attributes:
        unfinished: The trials that were running or waiting at the last update, by number.
        stored: The verdicts that the study's trials hold.
        forbidden: The numbers of the complete trials that break `allowed`.
        infeasible: The complete trials that `constraints_func` rules out, though their own stored
            constraints do not show it.
        errors: Where that function failed, and how.
    """

    def __init__(
        self,
        study: optuna.Study,
        rules: Rules | None,
        spare_names: int = MOST_PARAMETERS,
        *,
        needs_params: bool = True,
        has_folds: bool | None = None,
    ) -> None:
        self._needs_params, self._has_folds = needs_params, has_folds
        self.name, self.rules = study.study_name, rules or Rules()
        self.layout, self.translator = LearntLayout(spare_names), Translator()
        self.study = Study(self.layout, _signs(study))
        self.study.id_of = _number_of
        self.unfinished: dict[int, FrozenTrial] = {}
        self.stored = storage.Verdicts()
        self.forbidden: set[int] = set()
        self.infeasible: set[int] = set()
        self.errors: list[str] = []
        self._unchecked: set[int] = set()  # A constraints_func has failed on them.
        self._bookmark = Bookmark()
        self.sign_of_reports = self.study.signs[0]  # It is -1 if higher ones are better.
        self._latest_complete: deque[FrozenTrial] = deque(maxlen=_TRIALS_FOR_DIRECTION)

    def follows(self, study: optuna.Study, trials: Sequence[FrozenTrial]) -> bool:
        same = (study.study_name, _signs(study)) == (self.name, self.study.signs)
        return same and self._bookmark.fits(trials)

    def update(self, study: optuna.Study, trials: Sequence[FrozenTrial]) -> bool:
        """Read what is new or still unfinished. True if that was more than one trial."""
        unread = self._bookmark.advance(trials)
        self.study.fixed = fixed_values(study.sampler)
        self.unfinished = {t.number: t for t in unread if not t.state.is_finished()}
        finished = [trial for trial in unread if trial.state.is_finished()]
        foreign = storage.comes_from_elsewhere(finished, trials, self.name)
        # They are read in the order in which they ended, as a sampler that was there saw them.
        for trial in sorted(finished, key=lambda trial: trial.datetime_complete or datetime.max):
            self._read_finished(trial, is_foreign=trial.number in foreign)
        for trial in self.unfinished.values():
            self._read_unfinished(trial)
        if finished:
            self._rule_out()
        if reporting := [
            t for t in finished if t.state == TrialState.COMPLETE and t.intermediate_values
        ]:
            self._latest_complete.extend(reporting)
            self._learn_direction()
        return len(unread) > 1

    def judge_anew(self) -> None:
        """`allowed` may have seen lists so far, where the objective has tuples."""
        self.forbidden = {int(_number_of(t)) for t in self.study.ended if not self._is_allowed(t)}
        self._rule_out()

    def outcome_of(self, trial: FrozenTrial, *, is_foreign: bool = False) -> Outcome:
        signs, pruned = self.study.signs, trial.state == TrialState.PRUNED
        complete = trial.state == TrialState.COMPLETE
        values = [s * v for s, v in zip(signs, trial.values, strict=True)] if complete else []
        ending, curve = Ending.STOPPED if pruned else Ending.COMPLETE, None
        if reports := reports_if_ended_by_tune(trial):
            ending = Ending.DONE
        if len(signs) == 1 and (reports := reports or trial.intermediate_values):
            curve = Curve.of_numbers(reports, self.sign_of_reports)
            values = curve.values[-1].tolist() if pruned else values
        origin = Origin.OTHER_STUDY if is_foreign else self._origin_of(trial)
        cost = self._cost_of(trial) if values else None
        constraints = constraints_of(trial)
        outcome = Outcome(self.received(trial), values, ending, constraints, cost, origin, curve)
        if trial.duration:
            outcome = replace(outcome, seconds=trial.duration.total_seconds())
        said, scores = storage.has_folds(trial), storage.stored_fold_scores(trial)
        if (
            complete
            and scores
            and list(scores.values()) != list(trial.intermediate_values.values())
        ):
            return replace(outcome, folds=replace(Folds.of(scores, signs[0]), were_reported=False))
        return replace(
            outcome,
            folds=Folds.of(reports or {}, signs[0]),
            has_folds=self._has_folds if said is None else said,
            ends_on_result=storage.was_told_by_tune(trial),
        )

    def received(self, trial: FrozenTrial) -> Params:
        """Optuna stores True as 1 if both are choices; the plan says which the objective got."""
        if not self.translator.ambiguous:
            return trial.params
        meant = {**storage.read_plan(trial, self.layout.axes), **storage.enqueued_values(trial)}
        names = self.translator.ambiguous & meant.keys() & trial.params.keys()
        return trial.params | {k: meant[k] for k in names if meant[k] == trial.params[k]}

    def _read_unfinished(self, trial: FrozenTrial) -> None:
        axes = self.translator.stored_axes(trial.distributions)
        self.layout.declare_all(axes)
        if trial.state == TrialState.RUNNING:
            self.study.ranges.note(trial.number, axes, trial.params)
            for name in constraints_of(trial):
                self.study.first_rows.setdefault(name, len(self.study))

    def _read_finished(self, trial: FrozenTrial, *, is_foreign: bool) -> None:
        if self._needs_params and not trial.params:
            self.study.release(trial.number)
            self.study.count_unseen_failures += trial.state == TrialState.FAIL
            return
        axes = self.translator.stored_axes(trial.distributions)
        if storage.was_ended_as_forbidden(trial):  # It says nothing of which names a trial has.
            self.layout.declare_all(axes)
        else:
            self.layout.learn(axes, trial.params, whole=trial.state == TrialState.COMPLETE)
        self.study.ranges.note(trial.number, axes, trial.params)
        self.stored.read(trial)
        outcome = self.outcome_of(trial, is_foreign=is_foreign)
        if trial.state == TrialState.COMPLETE:
            outcome = replace(outcome, constraints=self._constraints_today(trial))
        if not self._is_allowed(self.study.finish(trial.number, outcome)):
            self.forbidden.add(trial.number)

    def _learn_direction(self) -> None:
        """Reports need not improve in the study's direction. If they turn, so do all curves."""
        (sign, *others), study = self.study.signs, self.study
        latest = (
            Finished(Curve.of_numbers(trial.intermediate_values, sign), sign * trial.values[0])
            for trial in self._latest_complete
        )
        if others or not (usable := [trial for trial in latest if trial.is_usable]):
            return
        if (learnt := -sign if run_backwards(usable) else sign) == self.sign_of_reports:
            return
        self.sign_of_reports = learnt
        for trial in list(study.ended):
            if trial.curve is not None:
                study.revise(replace(trial, curve=replace(trial.curve, values=-trial.curve.values)))

    def _is_allowed(self, trial: Observation) -> bool:
        """Any but a complete trial may have ended before it had all its parameters."""
        return not trial.complete or self.rules.allows(trial.params)

    def _constraints_today(self, trial: FrozenTrial) -> Mapping[str, float]:
        """Of a complete trial. `constraints_func` may be newer than it, or stricter by now."""
        number, constraints = trial.number, dict(constraints_of(trial))
        if self.rules.constraints_func is None:
            if storage.has_failed_its_check(trial):
                self._unchecked.add(number)
            return constraints
        try:
            values = self.rules.constraints(trial)
        except Exception as error:  # An earlier trial may lack what the function looks for.
            if not constraints:
                self._unchecked.add(number)
                self.errors.append(f"trial {number} with {error!r}")
            return constraints
        if max(values, default=0) > 0 >= max(constraints.values(), default=0):
            self.infeasible.add(number)
        today = {str(index): value for index, value in enumerate(values)}
        return constraints | {k: max(v, constraints.get(k, v)) for k, v in today.items()}

    def _rule_out(self) -> None:
        numbers = self._unchecked.union(
            self.forbidden if self.rules.allowed else self.stored.forbidden,
            () if self.rules.constraints_func else self.stored.infeasible,
        )
        self.study.ruled_out = {trial.row for trial in map(self.study.find, numbers) if trial}

    def _origin_of(self, trial: FrozenTrial) -> Origin:
        if storage.REPEAT in trial.user_attrs:
            return Origin.RERUN
        if storage.is_planned(trial, with_cost=False):
            return Origin.OWN
        return Origin.OTHER_SAMPLER if trial.duration or trial.intermediate_values else Origin.ADDED

    def _cost_of(self, trial: FrozenTrial) -> float | None:
        """Only the sampler has a use for it."""
        return None


class Bookmark:
    """Which trials are new. A list of trials may have gaps, and they may fill later."""

    def __init__(self) -> None:
        self._length, self._last_number = 0, -1
        self._unfinished: list[int] = []
        self._finished: set[int] = set()
        self._start_times: dict[int, datetime | None] = {}

    def fits(self, trials: Sequence[FrozenTrial]) -> bool:
        """Neither a study's name nor its id is unique, but the times of its trials are."""
        found = ((find_trial(trials, number), time) for number, time in self._start_times.items())
        return len(trials) >= self._length and all(t and t.datetime_start == at for t, at in found)

    def advance(self, trials: Sequence[FrozenTrial]) -> list[FrozenTrial]:
        """The trials that are new, or that were unfinished last time."""
        if not self._length or trials[self._length - 1].number == self._last_number:
            waited_for = (find_trial(trials, number) for number in self._unfinished)
            unread = [*filter(None, waited_for), *trials[self._length :]]
        else:
            unread = [trial for trial in trials if trial.number not in self._finished]
        self._unfinished = [trial.number for trial in unread if not trial.state.is_finished()]
        self._finished.update(trial.number for trial in unread if trial.state.is_finished())
        if trials:
            self._length, self._last_number = len(trials), trials[-1].number
            ends = (trials[0], trials[-1])
            self._start_times = {t.number: t.datetime_start for t in ends if t.datetime_start}
        return unread


def _signs(study: optuna.Study) -> list[int]:
    return [-1 if direction == StudyDirection.MAXIMIZE else 1 for direction in study.directions]


def _number_of(trial: Observation) -> TrialId:
    return trial.row if trial.trial is None else trial.trial
