"""A Tune job that any search algorithm ran: as a study, or as points for a searcher.

Tune keeps no search space with a job's results, so one is inferred from the configs.
"""

import math
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from ray.air.constants import EXPR_RESULT_FILE, TRAINING_ITERATION
from ray.tune import ExperimentAnalysis, ResultGrid
from ray.tune.experiment import Trial
from ray.tune.result import DEFAULT_METRIC
from ray.tune.utils import flatten_dict

from ..core.forecast.curves import Report
from ..core.models import MOST_PARAMETERS
from ..core.space.axes import Axis, Choice, Float, Int
from ..core.space.encoding import Params
from ..core.space.inference import LearntLayout
from ..core.study.observation import Outcome
from ..core.study.study import Study
from .experiment import Evaluated
from .folds import with_stored_folds
from .job import Names, Objectives, mode_for, number_in
from .logs import LoggedJob, LoggedTrial, Setup
from .template import is_primitive


def read_job(job: LoggedJob, metric: str | None = None, mode: str | None = None) -> Study:
    """A `metric` or a `mode` overrules the job's own."""
    objectives, trials = _objectives(job.setup.goals, metric, mode), job.trials
    failed = sum(trial.status == Trial.ERROR for trial in trials)
    if failed < len(trials) and not any(objectives.from_result(t.last) for t in trials):
        raise ValueError(
            f"None of the job's {len(trials)} trials reported {objectives.names}; {failed} failed."
        )
    axes, points = infer_space([trial.config for trial in trials])
    study = Study(layout := LearntLayout(MOST_PARAMETERS), objectives.signs)
    for (trial, ending), params in zip(job.endings(), points, strict=True):
        layout.learn({name: axes[name] for name in params}, params, whole=True)
        values: list[float] = []
        for result in trial.results if trial.status == Trial.TERMINATED else ():
            if (reported := objectives.from_result(result)) is not None:
                values = reported
                study.report(trial.trial_id, {result[TRAINING_ITERATION]: Report(values)})
        constraints = job.setup.constraints.get(trial.trial_id, {})
        outcome = Outcome(params, values, ending, constraints)
        row = study.finish(trial.trial_id, with_stored_folds(outcome, trial.last, objectives)).row
        # The searcher's checkpoint may be older than a trial.
        if trial.trial_id in job.setup.ruled_out or (job.setup.constraints and not constraints):
            study.ruled_out = {*study.ruled_out, row}
    study.names, study.baseline = objectives.names, job.setup.baseline
    study.id_of = lambda trial: trials[trial.row].trial_id
    study.config_of = lambda trial: dict(trials[trial.row].config)
    return study


def evaluated_points(source: Any, metric: str) -> Iterator[Evaluated]:
    """From a `ResultGrid`, an analysis, or one or more trials."""
    if not isinstance(metric, str):
        raise ValueError(f"metric must be a name, got {metric!r}.")
    ended = [
        pair for pair in _job_of(source).endings() if metric in flatten_dict(dict(pair[0].last))
    ]
    if not ended:
        warnings.warn(f"No trial that has ended reported the metric {metric!r}.", stacklevel=3)
    elif not all(trial.logged for trial, _ in ended):
        warnings.warn(
            f"Some trials lack their {EXPR_RESULT_FILE}, so they have no curves, and count as "
            "complete even if a scheduler stopped them.",
            stacklevel=3,
        )
    for trial, ending in ended:
        curve = {each.get(TRAINING_ITERATION): number_in(each, metric) for each in trial.results}
        value = None if trial.status == Trial.ERROR else number_in(trial.last, metric)
        yield trial.config, value, ending.name, list(curve.values()) if trial.logged else []


def _job_of(source: Any) -> LoggedJob:
    if isinstance(source, ResultGrid | ExperimentAnalysis):
        return LoggedJob.of(source)
    trials = list(source) if isinstance(source, list | tuple) else [source]
    if not all(isinstance(trial, Trial) for trial in trials):
        raise ValueError(
            f"Expected a ResultGrid, an ExperimentAnalysis, or one or more Trials, got {source!r}."
        )
    return LoggedJob([trial for trial in map(LoggedTrial.of, trials) if trial.has_ended], Setup())


def _objectives(goals: Sequence[tuple[Names, Names]], metric: Names, mode: Names) -> Objectives:
    """The metric and its mode may come from two places, such as `TuneConfig` and the scheduler."""
    named = [(name, its_mode) for name, its_mode in goals if name not in (None, DEFAULT_METRIC)]
    unnamed = [its_mode for name, its_mode in goals if name in (None, DEFAULT_METRIC)]
    candidates: list[Names] = [metric] if metric else [name for name, _ in named]
    for candidate in candidates or [None]:
        own = (mode_for(candidate, *goal) for goal in named)
        if found := next(filter(None, [mode, *own, *unnamed]), None):
            return Objectives.of(candidate, found)
    raise ValueError(
        "The job does not say which metric to minimise or maximise. Give metric and mode to "
        "TuneConfig, or read it as ray.tune.ExperimentAnalysis(folder, default_metric=..., "
        "default_mode=...). The command takes them as --metric and --mode."
    )


_LEAST_LOG_RATIO = 10
_MOST_LIST_CHOICES = 8  # With more different lists, their items were drawn one by one.
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


def infer_space(configs: Sequence[Mapping[str, Any]]) -> tuple[dict[str, Axis], list[Params]]:
    """The axes of what varies, or of everything if nothing does; and each config's point."""
    rows = _with_lists_opened([flatten_dict(dict(config)) for config in configs])
    rows = [{str(name): _plain(value) for name, value in row.items()} for row in rows]
    columns: dict[str, list[Any]] = {}
    for row in rows:
        for name, value in row.items():
            columns.setdefault(name, []).append(value)
    axes = {name: _axis(values) for name, values in columns.items()}
    varying = [k for k, v in columns.items() if len(v) < len(rows) or len(Choice(v).choices) > 1]
    axes = {name: axes[name] for name in varying or axes}
    if rows and not axes:
        raise ValueError("The job's configs are empty, so there are no parameters to compare.")
    return axes, [{name: row[name] for name in row if name in axes} for row in rows]


def _with_lists_opened(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    for name in {name for row in rows for name in row if isinstance(row[name], list | tuple)}:
        owners = [row for row in rows if isinstance(row.get(name), list | tuple)]
        if len({_plain(row[name]) for row in owners}) > _MOST_LIST_CHOICES:
            for row in owners:
                row.update(flatten_dict({name: dict(enumerate(row.pop(name)))}))
    return rows


def _plain(value: Any) -> Any:
    """An object as a text that is the same for its copies, which every trial has of its own."""
    value = value.item() if isinstance(value, np.generic) else value
    if is_primitive(value):
        return value
    if hasattr(value, "__name__") and value.__name__ != "<lambda>":
        return str(value.__name__)
    if repr(value) == object.__repr__(value):
        return _ADDRESS.sub("", f"{type(value).__name__}({getattr(value, '__dict__', '')})")
    return _ADDRESS.sub("", repr(value))


def _axis(values: list[Any]) -> Axis:
    if not all(type(value) in (int, float) and math.isfinite(value) for value in values):
        return Choice(values)
    levels = np.unique(values)
    low, middle, high = levels[0].item(), float(np.median(levels)), levels[-1].item()
    log = low > 0 and high >= _LEAST_LOG_RATIO * low
    if log:  # The scale is the one on which the values lie more evenly.
        on_log, on_line = math.log(middle / low, high / low), (middle - low) / (high - low)
        log = abs(on_log - 0.5) < abs(on_line - 0.5)
    if all(type(value) is int for value in values):
        step = math.gcd(*(value - low for value in values))
        return Int(low, high, step=1 if log else step or 1, log=log)
    return Float(low, high, log=log)
