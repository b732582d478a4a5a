"""A Tune scheduler that follows each learning curve's trend."""

import math
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

from ray.air.constants import TRAINING_ITERATION
from ray.tune.experiment import Trial
from ray.tune.result import DEFAULT_METRIC
from ray.tune.schedulers import FIFOScheduler
from ray.tune.search import Repeater

from ..core import checks
from ..core.forecast.race import Race
from ..core.loop import stored
from ..core.trials.observation import Ending
from .logged_results import logged_results
from .metrics import Names, Objectives, number_in
from .searcher import IDONESearch

Result = Mapping[str, Any]
_MODES = ("min", "max")


class IDONEScheduler(FIFOScheduler):
    """Stops a trial whose trend gives no hope of beating the best complete trial.

    Args:
        metric: The name of what is reported. By default `TuneConfig`'s, or else the searcher's.
        mode: "min" or "max". By default the one that comes with the metric.
        time_attr: The name of a reported number that grows as training goes on.
        max_t: A trial is complete when it gets this far. By default the complete trials tell.
        grace_period: No trial is stopped at an earlier time.
    """

    _metric: Any  # Tune annotates it as None
    _mode: str | None

    def __init__(
        self,
        *,
        metric: str | None = None,
        mode: str | None = None,
        time_attr: str = TRAINING_ITERATION,
        max_t: float | None = None,
        grace_period: float = 1,
    ) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        _refuse_several_objectives(metric, mode)
        if not isinstance(metric, str | None) or not isinstance(time_attr, str):
            raise ValueError(f"metric and time_attr must be names, got {metric!r}, {time_attr!r}.")
        if mode not in (None, *_MODES):
            raise ValueError(f"mode must be 'min' or 'max', got {mode!r}.")
        self._own_goal, self._time_attr = (metric, mode), time_attr
        self._max_t = None if max_t is None else checks.finite("max_t", max_t, positive=True)
        self._grace_period = checks.finite("grace_period", grace_period)
        if not 0 <= self._grace_period <= (self._max_t or math.inf):
            raise ValueError(f"grace_period must be from 0 to max_t, got {grace_period!r}.")
        self._start_job(metric, mode)

    def set_search_properties(self, metric: str | None, mode: str | None, **spec: Any) -> bool:
        """A job starts. False makes Tune report a second metric or mode."""
        _refuse_several_objectives(metric, mode)
        own_metric, own_mode = self._own_goal
        if len({own_metric, metric} - {None}) > 1 or len({own_mode, mode} - {None}) > 1:
            return False
        self._start_job(own_metric or metric, own_mode or mode)
        return True

    def on_trial_add(self, tune_controller: Any, trial: Trial) -> None:
        for searcher in _searchers(tune_controller):
            metric, mode = searcher.metric, getattr(searcher, "mode", None)
            _refuse_several_objectives(metric, mode)
            if mode in _MODES and self._metric in (None, metric) and self._mode in (None, mode):
                self._metric, self._mode = metric, mode
        if self._mode not in _MODES:
            raise ValueError(
                f"IDONEScheduler has no mode for the metric {self._metric!r}; expected 'min' or "
                "'max'. Give metric and mode to TuneConfig, or to IDONEScheduler."
            )
        if TRAINING_ITERATION in trial.last_result:
            self._restored.append(trial)

    def on_trial_result(self, tune_controller: Any, trial: Trial, result: Result) -> str:
        self._recall_restored()
        time = self._read(trial, result)
        if trial.trial_id in self._stopped or self._is_hopeless(trial, time):
            self._stopped.add(trial.trial_id)
            return self.STOP
        return self.STOP if time >= (self._max_t or math.inf) else self.CONTINUE

    def on_trial_complete(self, tune_controller: Any, trial: Trial, result: Result) -> None:
        self._recall_restored()
        self._read(trial, result)  # the one that meets a stop criterion comes only here
        stopped = trial.trial_id in self._stopped
        self._race.finish(trial.trial_id, complete=not stopped)
        for searcher in _searchers(tune_controller):
            if isinstance(searcher, Repeater):  # it hands on groups of trials as one
                break
            if isinstance(searcher, IDONESearch):
                searcher._endings[trial.trial_id] = Ending.STOPPED if stopped else Ending.COMPLETE

    def debug_string(self) -> str:
        return f"Using IDONEScheduler: {len(self._stopped)} trials stopped early."

    def _start_job(self, metric: str | None, mode: str | None) -> None:
        self._metric, self._mode = metric, mode
        self._race, self._warned = Race(), False
        self._stopped: set[str] = set()
        self._restored: list[Trial] = []

    def _read(self, trial: Trial, result: Result) -> float:
        """Note its value, if it has one. The time is NaN if it has none."""
        values = Objectives.of(self._metric or DEFAULT_METRIC, self._mode).from_result(result)
        time = number_in(result, self._time_attr)
        if values and math.isfinite(time):
            self._race.report(trial.trial_id, time, values[0])
        elif values and not self._warned:
            self._warned = True
            warnings.warn(
                f"A result has no number for time_attr={self._time_attr!r}, so IDONEScheduler "
                "cannot judge it.",
                stacklevel=3,
            )
        return time

    def _is_hopeless(self, trial: Trial, time: float) -> bool:
        in_time = self._grace_period <= time < (self._max_t or math.inf)
        return in_time and self._race.is_hopeless(trial.trial_id, self._max_t)

    def _recall_restored(self) -> None:
        """Tune restores no scheduler. So the trials are judged again, in the order they ended."""
        restored, self._restored = self._restored, []
        for trial in sorted(restored, key=_order_of_ending):
            times = [self._read(trial, result) for result in logged_results(trial)]
            if times and trial.status == Trial.TERMINATED:
                if stopped := self._is_hopeless(trial, times[-1]):
                    self._stopped.add(trial.trial_id)
                self._race.finish(trial.trial_id, complete=not stopped)

    def __getstate__(self) -> stored.Plain:
        names = "metric", "mode", "time_attr", "max_t", "grace_period"
        values = *self._own_goal, self._time_attr, self._max_t, self._grace_period
        settings = dict(zip(names, values, strict=True))
        return stored.pack({"settings": settings, "goal": (self._metric, self._mode)}, None)

    def __setstate__(self, state: stored.Plain) -> None:
        stored.unpack(state, "The pickled IDONEScheduler")
        IDONEScheduler.__init__(self, **state["settings"])
        self._start_job(*state["goal"])


def _order_of_ending(trial: Trial) -> tuple[int, int]:
    """The stamp is in whole seconds. Within one, a trial that stopped another is the longer."""
    return trial.last_result.get("timestamp", 0), -trial.last_result[TRAINING_ITERATION]


def _searchers(tune_controller: Any) -> Iterator[Any]:
    """The job's searcher, and those that it wraps."""
    searcher = getattr(tune_controller, "search_alg", None)
    while (searcher := getattr(searcher, "searcher", None)) is not None:
        yield searcher


def _refuse_several_objectives(metric: Names, mode: Names) -> None:
    if isinstance(metric, list | tuple) and len(Objectives.of(metric, mode or "min").names) > 1:
        raise ValueError(
            f"IDONEScheduler follows one metric, and this job has several objectives: {metric!r}. "
            "A trial that is hopeless by one may lead by another, so run it without this scheduler."
        )
