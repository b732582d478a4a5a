"""The one reader of trials that this process has not seen run: from the files in a job's folder.

Only JSON is parsed. Tune's pickles are opened by `inert`, so none of the folder's code runs.
"""

import contextlib
import json
import posixpath
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from fnmatch import fnmatch
from typing import Any

from pyarrow.fs import FileSelector, FileSystem
from ray.air.constants import EXPR_PARAM_FILE, EXPR_RESULT_FILE, TRAINING_ITERATION
from ray.tune import ExperimentAnalysis, ResultGrid
from ray.tune.experiment import Trial
from ray.tune.result import DONE
from ray.tune.search import Searcher
from ray.tune.search.repeater import TRIAL_INDEX

from ..core.study.observation import Ending
from . import checkpoint, inert
from .folds import FOLDS
from .job import Names, Result, meets
from .placeholders import items_of, rebuilt

STATE_FILES = "experiment_state-*.json"
_TUNER_FILE = "tuner.pkl"
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
_NAMED = re.compile(r"<(?:built-in function|function|class|ufunc) '?(?:\S+\.)?(\w+)'?(?: at \w+)?>")


@dataclass(frozen=True)
class Folder:
    """On a disk or in the cloud."""

    files: FileSystem
    path: str

    def __truediv__(self, name: str) -> "Folder":
        return Folder(self.files, posixpath.join(self.path, name))

    def names(self, pattern: str = "*") -> list[str]:
        """In order, so the newest of Tune's snapshots is the last."""
        with contextlib.suppress(OSError):
            found = self.files.get_file_info(FileSelector(self.path))
            return sorted(each.base_name for each in found if fnmatch(each.base_name, pattern))
        return []

    def read(self, name: str) -> bytes:
        """Empty if it is missing."""
        with contextlib.suppress(OSError), self.files.open_input_stream((self / name).path) as file:
            return bytes(file.read())
        return b""

    def snapshot(self) -> dict[str, Any] | None:
        """Tune's newest whole one. A driver that is killed can leave half of one."""
        for name in reversed(self.names(STATE_FILES)):
            with contextlib.suppress(ValueError):
                return dict(json.loads(self.read(name)))
        return None


@dataclass(frozen=True)
class LoggedTrial:
    trial_id: str
    status: str
    started: float
    config: dict[str, Any]
    logged: list[Result]  # Empty if its log is missing.
    last: Result  # It is from Tune's snapshot, which can be newer than the log.
    stop: Mapping[str, Any]

    @classmethod
    def of(cls, trial: Trial) -> "LoggedTrial":
        logged, last = [], trial.run_metadata.last_result
        if (storage := trial.storage) is not None:
            logged = _results(Folder(storage.storage_filesystem, storage.trial_fs_path))
        started, stop = trial.run_metadata.start_time or 0, trial.stopping_criterion
        config = _without_repeat_index(trial.config)
        return cls(trial.trial_id, trial.status, started, config, logged, last, stop)

    @classmethod
    def in_folder(cls, job: Folder, state: str, progress: str) -> "LoggedTrial":
        """From its two texts in a snapshot, where what JSON cannot hold is a pickle."""
        trial, run = json.loads(state), json.loads(progress)
        folder, config = job / (trial["relative_logdir"] or ""), trial["config"]
        with contextlib.suppress(ValueError):
            config = json.loads(folder.read(EXPR_PARAM_FILE))
        config = _with_objects_named(config, trial.get("_Trial__unresolved_config"))
        logged, last = _results(folder), run["last_result"]
        if logged and logged[-1].get(TRAINING_ITERATION) == last.get(TRAINING_ITERATION):
            last = last if FOLDS in last else {**logged[-1], DONE: last.get(DONE)}
        started, stop = run["start_time"] or 0, trial["stopping_criterion"]
        config = _without_repeat_index(config)
        return cls(trial["trial_id"], trial["status"], started, config, logged, last, stop)

    @property
    def results(self) -> list[Result]:
        return [*self.logged, self.last] if TRAINING_ITERATION in self.last else []

    @property
    def has_ended(self) -> bool:
        """One that was stopped while it waited never ran."""
        return self.status == Trial.ERROR or (
            self.status == Trial.TERMINATED and bool(self.results)
        )

    def ending(self, setup: "Setup") -> Ending:
        """As far as its own records and the job's set-up show."""
        if self.status == Trial.ERROR or meets(self.last, self.stop):
            return Ending.COMPLETE
        if self.trial_id in setup.complete or not (setup.has_scheduler or setup.may_cut_off):
            return Ending.COMPLETE
        if not self.last.get(DONE):
            return Ending.CUT_OFF
        # Tune logs a function's last result before it knows that the function will return.
        logged = self.logged[-1] if self.logged else {}
        if logged.get(TRAINING_ITERATION) == self.last[TRAINING_ITERATION] and not logged.get(DONE):
            return Ending.COMPLETE
        if setup.has_scheduler:
            return Ending.DONE_UNDER_SCHEDULER
        return Ending.DONE if self.logged else Ending.COMPLETE


@dataclass(frozen=True)
class Setup:
    """What is known of a job as a whole.

    Attributes:
        goals: A metric and a mode each of `TuneConfig`, the searcher and the scheduler.
        has_scheduler: Whether it is known to have one.
        may_cut_off: Whether anything else may have ended trials, such as a time budget.
        complete: The trials that `IDONESearch` knows to have run their course.
        ruled_out: Those that it found to break `allowed`, or to lie outside the space.
        constraints: What its `constraints_func` gave for each trial.
        baseline: The trial that ran its `prior`, or the first of its `points_to_evaluate`.
    """

    goals: tuple[tuple[Names, Names], ...] = ()
    has_scheduler: bool = False
    may_cut_off: bool = True
    complete: frozenset[str] = frozenset()
    ruled_out: frozenset[str] = frozenset()
    constraints: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    baseline: str | None = None

    @classmethod
    def of(cls, job: Folder) -> "Setup":
        saved = (job.read(name) for name in job.names(Searcher.CKPT_FILE_TMPL.format("*"))[-1:])
        verdicts = inert.attributes(inert.loads(checkpoint.payload_of(b"".join(saved))))
        setup = cls(**inert.attributes(verdicts.get("verdicts")))
        tuner = inert.attributes(inert.loads(job.read(_TUNER_FILE)))
        settings, run = (inert.attributes(tuner.get(k)) for k in ("_tune_config", "_run_config"))
        if not settings:  # `tune.run` leaves no such file.
            return setup
        reasons = [
            settings.get("time_budget_s"),
            not isinstance(run.get("stop"), dict | None),
            inert.attributes(run.get("failure_config")).get("fail_fast"),
            (job.snapshot() or {}).get("runner_data", {}).get("_resumed", True),
        ]
        goals, has_scheduler = tuple(_goals(settings)), settings.get("scheduler") is not None
        return replace(setup, goals=goals, has_scheduler=has_scheduler, may_cut_off=any(reasons))


@dataclass(frozen=True)
class LoggedJob:
    trials: list[LoggedTrial]  # These have ended, and are in the order in which they began.
    setup: Setup

    @classmethod
    def of(cls, job: ResultGrid | ExperimentAnalysis) -> "LoggedJob":
        """Its configs have the user's own objects. A ResultGrid has no public way to its trials."""
        analysis = job._experiment_analysis if isinstance(job, ResultGrid) else job
        setup = Setup.of(Folder(analysis._fs, analysis.experiment_path))
        goals = (analysis.default_metric, analysis.default_mode), *setup.goals
        return cls._in_order(
            list(map(LoggedTrial.of, analysis.trials)), replace(setup, goals=goals)
        )

    @classmethod
    def in_folder(cls, job: Folder) -> "LoggedJob":
        """An object in a config is a text."""
        try:
            texts = (job.snapshot() or {})["trial_data"]
            return cls._in_order(
                [LoggedTrial.in_folder(job, *each) for each in texts], Setup.of(job)
            )
        except (LookupError, TypeError, ValueError):
            raise ValueError(
                f"The job in {job.path} cannot be read: its {STATE_FILES} is damaged, or is of "
                "a Ray before 2.7."
            ) from None

    @classmethod
    def _in_order(cls, trials: list[LoggedTrial], setup: Setup) -> "LoggedJob":
        ended = (trial for trial in trials if trial.has_ended)
        return cls(sorted(ended, key=lambda trial: (trial.started, trial.trial_id)), setup)

    def endings(self) -> Iterator[tuple[LoggedTrial, Ending]]:
        """A snapshot can miss that a function returned, but no scheduler stopped the longest."""
        longest = max((trial.last.get(TRAINING_ITERATION, 0) for trial in self.trials), default=0)
        for trial in self.trials:
            is_whole = not self.setup.may_cut_off and trial.last.get(TRAINING_ITERATION) == longest
            yield trial, Ending.COMPLETE if is_whole else trial.ending(self.setup)


def _results(trial: Folder) -> list[Result]:
    results = []
    for line in trial.read(EXPR_RESULT_FILE).splitlines():
        with contextlib.suppress(ValueError):  # A driver that is killed leaves half a line.
            results.append(json.loads(line))
    return results


def _without_repeat_index(config: Mapping[str, Any]) -> dict[str, Any]:
    """`Repeater` numbers the runs of one point."""
    return {key: value for key, value in config.items() if key != TRIAL_INDEX}


def _with_objects_named(value: Any, unresolved: Any) -> Any:
    """A function by its name. Another object keeps Tune's placeholder in place of its address."""
    if isinstance(value, str):
        if named := _NAMED.fullmatch(value):
            return named[1]
        is_hidden = isinstance(unresolved, list) and unresolved[:1] == ["__ref_ph"]
        return _ADDRESS.sub(f" {unresolved[-1]}" if is_hidden else "", value)
    parts = dict(items_of(unresolved))
    return rebuilt(value, lambda key, part: _with_objects_named(part, parts.get(key)))


def _goals(settings: dict[str, Any]) -> Iterator[tuple[Names, Names]]:
    yield settings.get("metric"), settings.get("mode")
    searcher = inert.attributes(settings.get("search_alg"))
    while "searcher" in searcher:
        searcher = inert.attributes(searcher["searcher"])
    for owner in (searcher, inert.attributes(settings.get("scheduler"))):
        # Our own searcher and scheduler are pickled as plain data, and Tune's as they are.
        owner = owner.get("job") or owner.get("settings") or owner
        yield owner.get("metric", owner.get("_metric")), owner.get("mode", owner.get("_mode"))
