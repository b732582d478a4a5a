"""The scheduler's reader: it puts one job's results into a study, for the stopping policy."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from ray.air.constants import EXPR_RESULT_FILE, TRAINING_ITERATION
from ray.tune.experiment import Trial
from ray.tune.result import DONE

from ..core.forecast.curves import Curve, Report
from ..core.forecast.folds import Folds
from ..core.pruning import StoppingPolicy
from ..core.serialization import Plain
from ..core.study.observation import Ending, Outcome
from .folds import store_folds, with_stored_folds
from .job import Objectives, Result, number_in
from .logs import LoggedTrial, Setup

_FEWEST_REPORTS = 3  # A restart matters only if the trial has lost so many reports.


class _Entry(NamedTuple):
    number: float
    time: float  # This is as it was reported.
    step: float  # This goes on rising from one fold to the next.
    value: float


class ReportSequence:
    """Reports have a number, which goes back only after a failure, and a time of the user's own.

    If only the time goes back, the next fold has begun.
    """

    def __init__(self) -> None:
        self._entries: list[_Entry] = []
        self._curve: Curve | None = None
        self.has_lost_count = False  # It seems to have resumed, but its time began anew.

    def add(self, number: float, time: float, value: float) -> None:
        entries, self._curve = self._entries, None
        if len(entries) >= _FEWEST_REPORTS and number <= entries[0].number:
            self._begin_anew(time, value)
        while entries and (entries[-1].number >= number or entries[-1].time == time):
            entries.pop()
        step = time
        if entries and time > entries[-1].time:
            step += entries[-1].step - entries[-1].time
        elif entries:
            step = entries[-1].step + (entries[1].step - entries[0].step if entries[1:] else 1)
        entries.append(_Entry(number, time, step, value))

    @property
    def time_went_back(self) -> bool:
        return bool(self._entries) and self._entries[-1].step > self._entries[-1].time

    @property
    def folds(self) -> Folds | None:
        """The reports under their times as names. None if a time recurs, as epochs in folds do."""
        scores = {entry.time: entry.value for entry in self._entries}
        return Folds.of(scores) if 0 < len(scores) == len(self._entries) else None

    @property
    def curve(self) -> Curve | None:
        if self._curve is None and self._entries:
            self._curve = Curve.of_numbers({entry.step: entry.value for entry in self._entries})
        return self._curve

    def _begin_anew(self, time: float, value: float) -> None:
        """The trial has restarted from scratch, or from files that Tune knows nothing of."""
        first, second, *_, last = entries = self._entries
        if time > second.time:
            entries[:] = [entry._replace(number=0) for entry in entries if entry.time < time]
        else:
            midway = first.value + (last.value - first.value) / 2
            self.has_lost_count = value < midway < first.value


class JobPolicy:
    """A trial's result is the last value that it reports. `earlier` has another job's curves."""

    def __init__(
        self,
        earlier: Plain | None,
        goal: Objectives,
        time_attr: str,
        grace: float,
        max_t: float | None,
        has_folds: bool | None,
    ) -> None:
        self._policy = StoppingPolicy.from_plain(earlier or {"trials": [], "count": 0})
        self._study, self._inherited = self._policy.study, len(self._policy.study)
        self._goal, self._time_attr = goal, time_attr
        self.is_feasible: Callable[[Result], bool] = lambda last: True
        self._grace, self._max_t, self._has_folds = grace, max_t, has_folds
        self._stopping: set[str] = set()  # Tune has been told to stop them.
        self._reports: dict[str, ReportSequence] = {}
        self._dropped: tuple[str, ReportSequence] | None = None
        self._restored: list[Trial] = []
        self._warnings: set[str] = set()

    def count_stopped(self) -> int:
        return len(self._stopping) + sum(t.stopped for t in self._study.ended[self._inherited :])

    def add(self, trial: Trial) -> None:
        """It is new, or is retried at once after it was dropped, or is of a restored job."""
        dropped, self._dropped = self._dropped, None
        if dropped and dropped[0] == trial.trial_id:
            self._reports[trial.trial_id] = dropped[1]
        elif TRAINING_ITERATION in trial.last_result and trial.status != Trial.ERROR:
            self._restored.append(trial)

    def ends(self, trial: str, result: Result) -> bool:
        self._recall_restored()
        time = self._read(trial, result)
        is_over = time >= (self._max_t or math.inf)
        if math.isfinite(time) and not is_over and self._is_not_worth_it(trial, time):
            self._stopping.add(trial)
        return is_over or trial in self._stopping

    def complete(self, trial: str, result: Result) -> Ending:
        self._recall_restored()
        is_over = self._read(trial, result) >= (self._max_t or math.inf)
        ending = Ending.COMPLETE if is_over or result.get(DONE, True) else Ending.CUT_OFF
        ending = Ending.STOPPED if trial in self._stopping else ending
        self._stopping.discard(trial)
        self._finish(trial, result, ending)
        return ending

    def close_race(self, trial: Trial) -> dict[str, Any]:
        """Give a trial on folds its mean, or the forecast of that, as its last result.

        Tune and its searchers rank trials by that, and would take one easy fold for the best trial.
        """
        if (ended := self._study.find(trial.trial_id)) is None or ended.folds is None:
            return {}
        value = ended.values[0] if ended.values else math.nan
        if ended.stopped and (race := self._policy.race()):
            forecast = race.forecast(ended.folds)
            behind_best = math.nextafter(race.best_result, math.inf)
            value = max(forecast.result, behind_best) if forecast else math.nan
        return store_folds(trial, ended.folds, value, self._goal)

    def drop(self, trial: str) -> None:
        self._recall_restored()
        self._study.reports.pop(trial, None)
        self._dropped = trial, self._reports.pop(trial, ReportSequence())

    def curves(self) -> Plain:
        self._recall_restored()
        return self._policy.to_plain()

    def _read(self, trial: str, result: Result) -> float:
        """Note its value, if it has one. The time is NaN if it has none."""
        reports = self._reports.setdefault(trial, ReportSequence())
        values, time = self._goal.from_result(result), number_in(result, self._time_attr)
        if values and math.isfinite(time):
            reports.add(number_in(result, TRAINING_ITERATION), time, values[0])
        elif values and reports.curve is None:
            self._warn(
                f"A result has no number for time_attr={self._time_attr!r}, so it is not judged."
            )
        if reports.has_lost_count:
            self._warn(
                f"A retried trial seems to resume from its own files, while {self._time_attr!r} "
                "begins anew. Its curve is left out: report a time that goes on, as time_attr."
            )
        return time

    def _is_not_worth_it(self, trial: str, time: float) -> bool:
        reports = self._reports[trial]
        are_folds = self._study.fold_steps.are_folds if self._has_folds is None else self._has_folds
        if are_folds and (folds := reports.folds):
            return len(folds) >= self._grace and self._policy.has_lost_race(folds)
        if time < self._grace:
            return False

        def running() -> list[Curve]:
            others = (each for each in self._reports.values() if each is not reports)
            return [each.curve for each in others if each.curve and not each.has_lost_count]

        cap = None if reports.time_went_back else self._max_t
        return reports.curve is not None and self._policy.should_stop(reports.curve, running, cap)

    def _finish(self, trial: str, result: Result, ending: Ending) -> None:
        reports = self._reports.pop(trial)
        self._study.reports.pop(trial, None)
        if reports.curve is not None and not reports.has_lost_count:
            # A summary of the folds may come last, without a time.
            values = self._goal.from_result(result) or reports.curve.values[-1].tolist()
            outcome = Outcome({}, values, ending, curve=reports.curve, folds=reports.folds)
            outcome = replace(outcome, has_folds=self._has_folds, ends_on_result=True)
            row = self._study.finish(trial, with_stored_folds(outcome, result, self._goal)).row
            if not self.is_feasible(result):
                self._study.ruled_out = {*self._study.ruled_out, row}

    def _recall_restored(self) -> None:
        """Tune restores no scheduler, nor does it say which trials one had stopped."""
        restored, self._restored = list(map(LoggedTrial.of, self._restored)), []
        for trial in sorted(restored, key=lambda trial: trial.last.get("timestamp", 0)):
            if not trial.logged:
                self._warn(f"A restored trial lacks its {EXPR_RESULT_FILE}, so its curve is lost.")
                continue
            name = trial.trial_id
            *_, time = (self._read(name, result) for result in trial.results)
            if trial.status == Trial.TERMINATED:
                is_over = time >= (self._max_t or math.inf)
                ending = Ending.COMPLETE if is_over else trial.ending(Setup(has_scheduler=True))
                self._finish(name, trial.last, ending)
            elif (curve := self._reports[name].curve) is not None:  # It may have outrun others.
                reports = zip(curve.steps.tolist(), map(Report, curve.values.tolist()), strict=True)
                self._study.report(name, dict(reports))

    def _warn(self, message: str) -> None:
        if message not in self._warnings:
            self._warnings.add(message)
            warnings.warn(f"IDONEScheduler: {message}", stacklevel=2)
