"""A Tune job that any search algorithm ran: as a study, or as points for a searcher."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from ray.air.constants import EXPR_RESULT_FILE, TRAINING_ITERATION
from ray.tune import ExperimentAnalysis, ResultGrid
from ray.tune.experiment import Trial
from ray.tune.result import DEFAULT_METRIC
from ray.tune.utils import flatten_dict

from ...core.forecast.curve import Report
from ...core.models import MOST_PARAMETERS
from ...core.space.learnt_layout import LearntLayout
from ...core.study.observation import Outcome
from ...core.study.study import Study
from ..space.inferred import infer_space
from .experiment import Evaluated
from .logs import LoggedJob, LoggedTrial, Setup
from .metrics import Names, Objectives, mode_for, number_in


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
        study.finish(trial.trial_id, Outcome(params, values, ending))
    study.names = objectives.names
    study.ruled_out = {row for row, t in enumerate(trials) if t.trial_id in job.setup.ruled_out}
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
