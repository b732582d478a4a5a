"""One job's results, as a study for the stopping policy."""

import math
import warnings

from ray.air.constants import EXPR_RESULT_FILE, TRAINING_ITERATION
from ray.tune.experiment import Trial
from ray.tune.result import DONE

from ...core.forecast.curve import Curve, Report
from ...core.forecast.track import Track
from ...core.loop.stored import Plain
from ...core.pruning import StoppingPolicy
from ...core.study.observation import Ending, Outcome
from .logs import LoggedTrial, Setup
from .metrics import Objectives, Result, number_in


class Referee:
    """A trial's result is the last value that it reports. `earlier` has another job's curves."""

    def __init__(
        self,
        earlier: Plain | None,
        goal: Objectives,
        time_attr: str,
        grace: float,
        max_t: float | None,
    ) -> None:
        self._policy = StoppingPolicy.from_plain(earlier or {"trials": [], "count": 0})
        self._study, self._inherited = self._policy.study, len(self._policy.study)
        self._goal, self._time_attr = goal, time_attr
        self._grace, self._max_t = grace, max_t
        self._stopping: set[str] = set()  # Tune has been told to stop them.
        self._tracks: dict[str, Track] = {}
        self._dropped: tuple[str, Track] | None = None
        self._restored: list[Trial] = []
        self._warnings: set[str] = set()

    def count_stopped(self) -> int:
        return len(self._stopping) + sum(t.stopped for t in self._study.ended[self._inherited :])

    def add(self, trial: Trial) -> None:
        """It is new, or is retried at once after it was dropped, or is of a restored job."""
        dropped, self._dropped = self._dropped, None
        if dropped and dropped[0] == trial.trial_id:
            self._tracks[trial.trial_id] = dropped[1]
        elif TRAINING_ITERATION in trial.last_result and trial.status != Trial.ERROR:
            self._restored.append(trial)

    def ends(self, trial: str, result: Result) -> bool:
        self._recall_restored()
        time = self._read(trial, result)
        is_over = time >= (self._max_t or math.inf)
        if time >= self._grace and not is_over and self._is_not_worth_it(trial):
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

    def drop(self, trial: str) -> None:
        self._recall_restored()
        self._study.reports.pop(trial, None)
        self._dropped = trial, self._tracks.pop(trial, Track())

    def curves(self) -> Plain:
        self._recall_restored()
        return self._policy.to_plain()

    def _read(self, trial: str, result: Result) -> float:
        """Note its value, if it has one. The time is NaN if it has none."""
        track = self._tracks.setdefault(trial, Track())
        values, time = self._goal.from_result(result), number_in(result, self._time_attr)
        if values and math.isfinite(time):
            track.add(number_in(result, TRAINING_ITERATION), time, values[0])
        elif values and track.curve is None:
            self._warn(
                f"A result has no number for time_attr={self._time_attr!r}, so it is not judged."
            )
        if track.has_lost_count:
            self._warn(
                f"A retried trial seems to resume from its own files, while {self._time_attr!r} "
                "begins anew. Its curve sets no standard: report a time that goes on, as time_attr."
            )
        return time

    def _is_not_worth_it(self, trial: str) -> bool:
        track = self._tracks[trial]

        def rivals() -> list[Curve]:
            others = (each for each in self._tracks.values() if each is not track)
            return [each.curve for each in others if each.curve and not each.has_lost_count]

        cap = None if track.has_folds else self._max_t
        return track.curve is not None and self._policy.should_stop(track.curve, rivals, cap)

    def _finish(self, trial: str, result: Result, ending: Ending) -> None:
        track = self._tracks.pop(trial)
        self._study.reports.pop(trial, None)
        if track.curve is not None and not track.has_lost_count:
            # A summary of the folds may come last, without a time.
            values = self._goal.from_result(result) or track.curve.values[-1].tolist()
            self._study.finish(trial, Outcome({}, values, ending, curve=track.curve))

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
            elif (curve := self._tracks[name].curve) is not None:  # It may have outrun others.
                reports = zip(curve.steps.tolist(), map(Report, curve.values.tolist()), strict=True)
                self._study.report(name, dict(reports))

    def _warn(self, message: str) -> None:
        if message not in self._warnings:
            self._warnings.add(message)
            warnings.warn(f"IDONEScheduler: {message}", stacklevel=2)
