"""One job's results, as a race."""

import math
import warnings

from ray.air.constants import EXPR_RESULT_FILE, TRAINING_ITERATION
from ray.tune.experiment import Trial

from ...core.forecast.curve import Curve
from ...core.forecast.race import Race
from ...core.forecast.track import Track
from ...core.loop.stored import Plain
from .earlier import Log
from .metrics import Objectives, Result, number_in


class Referee:
    """A trial's result is the last value that it reports."""

    def __init__(
        self, race: Race, goal: Objectives, time_attr: str, grace: float, max_t: float | None
    ) -> None:
        self._race, self._goal, self._time_attr = race, goal, time_attr
        self._grace, self._max_t = grace, max_t
        self.stopped: set[str] = set()
        self._tracks: dict[str, Track] = {}
        self._dropped: tuple[str, Track] | None = None
        self._restored: list[Trial] = []
        self._warnings: set[str] = set()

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
            self.stopped.add(trial)
        return is_over or trial in self.stopped

    def complete(self, trial: str, result: Result) -> bool:
        """True if it was stopped."""
        self._recall_restored()
        self._read(trial, result)  # the one that meets a stop criterion comes only here
        self._finish(trial, result)
        return trial in self.stopped

    def drop(self, trial: str) -> None:
        self._recall_restored()
        self._dropped = trial, self._tracks.pop(trial, Track())

    def curves(self) -> Plain:
        self._recall_restored()
        return self._race.to_plain()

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
        return track.curve is not None and self._race.should_stop(track.curve, rivals, cap)

    def _finish(self, trial: str, result: Result) -> None:
        track = self._tracks.pop(trial)
        if track.curve is None or track.has_lost_count:
            return
        if trial in self.stopped:
            self._race.add_stopped(track.curve)
        else:  # a summary of the folds may come last, without a time
            (value,) = self._goal.from_result(result) or track.curve.values[-1].tolist()
            self._race.add_complete(trial, track.curve, value)

    def _recall_restored(self) -> None:
        """Tune restores no scheduler, nor does it say which trials one had stopped."""
        restored, self._restored = self._restored, []
        logs = {trial: Log.of(trial) for trial in restored}
        for trial, log in logs.items():
            if not log.is_whole:
                self._warn(f"A restored trial lacks its {EXPR_RESULT_FILE}, so its curve is lost.")
            for result in log.results * log.is_whole:
                self._read(trial.trial_id, result)
        tracks = {t: self._tracks[t.trial_id] for t, log in logs.items() if log.is_whole}
        curves = [track.curve for track in tracks.values() if track.curve]
        for trial in sorted(tracks, key=lambda trial: trial.last_result.get("timestamp", 0)):
            if trial.status == Trial.TERMINATED:
                last, own = trial.last_result, tracks[trial].curve
                is_over = number_in(last, self._time_attr) >= (self._max_t or math.inf)
                if own and logs[trial].may_be_cut_short and not is_over and own.is_outrun(curves):
                    self.stopped.add(trial.trial_id)
                self._finish(trial.trial_id, last)

    def _warn(self, message: str) -> None:
        if message not in self._warnings:
            self._warnings.add(message)
            warnings.warn(f"IDONEScheduler: {message}", stacklevel=2)
