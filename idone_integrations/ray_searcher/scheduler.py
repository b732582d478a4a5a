"""A Tune scheduler that goes by a forecast of each trial's result."""

import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ray import cloudpickle
from ray.air.constants import TRAINING_ITERATION
from ray.tune.experiment import Trial
from ray.tune.result import DEFAULT_METRIC
from ray.tune.schedulers import FIFOScheduler
from ray.tune.search import Repeater

from ..core import checks, serialization
from . import checkpoint
from .checkpoint import notes_given
from .job import Names, Objectives, Result, mode_for
from .searcher import IDONESearch
from .stopping import JobPolicy


class IDONEScheduler(FIFOScheduler):
    """The rule of `IDONEPruner`, for Ray Tune: `TuneConfig(scheduler=IDONEScheduler())`.

    A trial's result is its last value of the metric or, on folds, their mean.

    Args:
        metric: The name of what is reported. By default `TuneConfig`'s, or else the searcher's.
        mode: "min" or "max". By default the one that comes with the metric.
        folds: True if each result is the score of one fold, seed or case, which `time_attr`
            names. By default a trial shows that by reporting their mean last.
        time_attr: The name of a reported number that grows as training goes on.
        max_t: A trial is complete when it gets this far, if it has not ended sooner.
        grace_period: No trial is stopped at an earlier time.
    """

    _metric: Any  # Tune annotates it as None.
    _mode: str | None
    _given: frozenset[str]

    @notes_given
    def __init__(
        self,
        *,
        metric: str | None = None,
        mode: str | None = None,
        folds: bool | None = None,
        time_attr: str = TRAINING_ITERATION,
        max_t: float | None = None,
        grace_period: float = 1,
    ) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        if not isinstance(time_attr, str):
            raise ValueError(f"time_attr must be a name, got {time_attr!r}.")
        self._own_goal, self._time_attr = _one_goal(metric, mode), time_attr
        self._folds = None if folds is None else checks.flag("folds", folds)
        self._max_t = None if max_t is None else checks.finite("max_t", max_t, positive=True)
        self._grace_period = checks.finite("grace_period", grace_period)
        if not 0 <= self._grace_period <= (self._max_t or math.inf):
            raise ValueError(f"grace_period must be from 0 to max_t, got {grace_period!r}.")
        # It has an earlier job's goal and curves.
        self._inherited: serialization.Plain | None = None
        self._start_job(*self._own_goal)

    def set_search_properties(self, metric: Names, mode: Names, **spec: Any) -> bool:
        """A job starts. False makes Tune report a second metric or mode."""
        own_metric, own_mode = self._own_goal
        if isinstance(metric, list | tuple) and own_metric in metric:
            metric, mode = own_metric, mode_for(own_metric, metric, mode)
        metric, mode = _one_goal(metric, mode)
        if len({own_metric, metric} - {None}) > 1 or len({own_mode, mode} - {None}) > 1:
            return False
        self._start_job(own_metric or metric, own_mode or mode)
        return True

    def on_trial_add(self, tune_controller: Any, trial: Trial) -> None:
        for searcher in _searchers(tune_controller):
            metric, mode = searcher.metric, getattr(searcher, "mode", None)
            if self._metric is not None:  # The searcher may have several, of which this is one.
                metric, mode = self._metric, mode_for(self._metric, metric, mode)
            metric, mode = _one_goal(metric, mode)
            if mode and self._mode in (None, mode):
                self._metric, self._mode = metric, mode
        for searcher in _searchers(tune_controller):
            if isinstance(searcher, IDONESearch):
                self._job_policy().is_feasible = searcher._is_feasible
        self._job_policy().add(trial)

    def on_trial_result(self, tune_controller: Any, trial: Trial, result: Result) -> str:
        ends = self._job_policy().ends(trial.trial_id, result)
        return self.STOP if ends else self.CONTINUE

    def on_trial_complete(self, tune_controller: Any, trial: Trial, result: Result) -> None:
        ending = self._job_policy().complete(trial.trial_id, result)
        result = {**result, **self._job_policy().close_race(trial)}
        for searcher in _searchers(tune_controller):
            if isinstance(searcher, Repeater):  # It hands on groups of trials as one.
                break
            if isinstance(searcher, IDONESearch):
                searcher._hear_verdict(trial.trial_id, result, ending)

    def on_trial_error(self, tune_controller: Any, trial: Trial) -> None:
        self._job_policy().drop(trial.trial_id)

    def on_trial_remove(self, tune_controller: Any, trial: Trial) -> None:
        self._job_policy().drop(trial.trial_id)

    def debug_string(self) -> str:
        stopped = self._policy.count_stopped() if self._policy else 0
        return f"Using IDONEScheduler: {stopped} trials stopped early."

    def save(self, checkpoint_path: str | os.PathLike[str]) -> None:
        """The settings, and the curves of the trials that have ended."""
        state = self._state()
        if self._policy is not None:
            state["inherited"] = {"goal": state["goal"], "race": self._policy.curves()}
        checkpoint.write(Path(checkpoint_path), cloudpickle.dumps(state))

    def restore(self, checkpoint_path: str | os.PathLike[str]) -> None:
        """The next job's trials have to compete with the saved ones. Given settings win."""
        state = checkpoint.read(Path(checkpoint_path), "IDONEScheduler")
        serialization.unpack(state, "The checkpoint of IDONEScheduler")
        if "settings" not in state:
            raise ValueError(f"{checkpoint_path} is not a checkpoint of IDONEScheduler.")
        saved, inherited = state["settings"], state.get("inherited")
        given = {name: value for name, value in self._settings().items() if name in self._given}
        merged = IDONEScheduler(**saved | given)
        if inherited:
            _check_same_goal(inherited["goal"], merged._own_goal)
            _check_same_goal([saved["time_attr"]], [merged._time_attr])
        merged._given, merged._inherited = self._given, inherited
        vars(self).update(vars(merged))

    def _start_job(self, metric: str | None, mode: str | None) -> None:
        self._metric, self._mode = metric, mode
        self._policy: JobPolicy | None = None

    def _job_policy(self) -> JobPolicy:
        """The goal is not known in full before the first trial."""
        if self._policy is None:
            if self._inherited:
                metric, mode = self._inherited["goal"]
                _check_same_goal((metric, mode), (self._metric, self._mode))
                self._metric, self._mode = metric, mode
            if self._mode is None:
                raise ValueError(
                    f"IDONEScheduler has no mode for the metric {self._metric!r}; expected 'min' "
                    "or 'max'. Give metric and mode to TuneConfig, or to IDONEScheduler."
                )
            goal, period = Objectives.of(self._metric, self._mode), self._grace_period
            earlier = self._inherited and self._inherited["race"]
            self._policy = JobPolicy(
                earlier, goal, self._time_attr, period, self._max_t, self._folds
            )
        return self._policy

    def _settings(self) -> serialization.Plain:
        names = "metric", "mode", "time_attr", "max_t", "grace_period", "folds"
        values = *self._own_goal, self._time_attr, self._max_t, self._grace_period, self._folds
        return dict(zip(names, values, strict=True))

    def _state(self) -> serialization.Plain:
        plain = {"settings": self._settings(), "goal": (self._metric, self._mode)}
        return serialization.pack(plain | {"given": self._given, "inherited": self._inherited})

    def __getstate__(self) -> serialization.Plain:
        """Without this job's curves: `Tuner.restore` hands its trials over again."""
        return self._state() | serialization.added_attributes(
            self, IDONEScheduler(), cloudpickle.Pickler
        )

    def __setstate__(self, state: serialization.Plain) -> None:
        serialization.unpack(state, "The pickled IDONEScheduler")
        IDONEScheduler.__init__(self, **state["settings"])
        self._given, self._inherited = state.get("given", self._given), state.get("inherited")
        self._start_job(*state["goal"])
        serialization.restore_attributes(self, state)


def _searchers(tune_controller: Any) -> Iterator[Any]:
    """The job's searcher, and those that it wraps."""
    searcher = getattr(tune_controller, "search_alg", None)
    while (searcher := getattr(searcher, "searcher", None)) is not None:
        yield searcher


def _one_goal(metric: Names, mode: Names) -> tuple[str | None, str | None]:
    """Lists will do, if they have one objective. Either part may still be unknown."""
    goal = Objectives.of(metric, "min" if mode is None else mode)
    if len(goal.names) > 1:
        raise ValueError(
            f"IDONEScheduler follows one metric, and this job has several objectives: {metric!r}. "
            "Give IDONEScheduler the metric and the mode to stop trials by."
        )
    only_mode = "min" if goal.signs[0] > 0 else "max"
    return None if metric is None else goal.names[0], None if mode is None else only_mode


def _check_same_goal(saved: Any, today: Any) -> None:
    for old, new in zip(saved, today, strict=True):
        if new not in (None, old) and (old, new) != (None, DEFAULT_METRIC):
            raise ValueError(
                f"The restored IDONEScheduler has the curves of a job that went by {old!r}, and "
                f"this one goes by {new!r}. Make a new scheduler."
            )
