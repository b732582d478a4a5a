"""A Tune job that any search algorithm ran, as answers need it."""

import contextlib
from collections.abc import Iterator
from typing import Any

from ray import cloudpickle
from ray.air.constants import TRAINING_ITERATION
from ray.tune import ExperimentAnalysis, ResultGrid
from ray.tune.experiment import Trial

from ...core.answers.study import Record
from ...core.forecast.curve import Report
from ...core.loop.engine import Engine
from ...core.loop.options import Options
from ...core.models import MOST_PARAMETERS
from ...core.space.learnt_layout import LearntLayout
from ...core.trials.observation import Ending, Outcome
from ..space.inferred import infer_space
from .earlier import Log, analysis_of, trials_in
from .metrics import Objectives

_TUNER_FILE = "tuner.pkl"


def read_job(job: ResultGrid | ExperimentAnalysis) -> Record:
    analysis = analysis_of(job)
    objectives = _objectives(analysis)
    trials = [t for t in trials_in(job) if t.status in (Trial.TERMINATED, Trial.ERROR)]
    # One that was stopped while it waited never ran.
    trials = [t for t in trials if t.status == Trial.ERROR or TRAINING_ITERATION in t.last_result]
    failed = sum(trial.status == Trial.ERROR for trial in trials)
    if failed < len(trials) and not any(objectives.from_result(t.last_result) for t in trials):
        raise ValueError(
            f"None of the job's {len(trials)} trials reported {objectives.names}; {failed} failed."
        )
    axes, points = infer_space([trial.config for trial in trials])
    layout = LearntLayout(MOST_PARAMETERS)
    engine = Engine(Options.checked("pairwise", 0, None, False), layout)
    for trial, params in zip(trials, points, strict=True):
        layout.learn({name: axes[name] for name in params}, params, whole=True)
        values, ending = [], Ending.COMPLETE
        if trial.status == Trial.TERMINATED:
            log = Log.of(trial)
            for result in log.results:
                if (reported := objectives.from_result(result)) is not None:
                    values = reported
                    engine.report(trial.trial_id, {result[TRAINING_ITERATION]: Report(values)})
            ending = Ending.INTERRUPTED if log.may_be_cut_short and log.is_whole else ending
        engine.finish(trial.trial_id, Outcome(params, values, ending))
    return Record(
        layout,
        engine.history,
        objectives.signs,
        is_usable=lambda _: True,
        names=objectives.names,
        id_of=lambda trial: trials[trial.row].trial_id,
        params_of=lambda trial: dict(trials[trial.row].config),
    )


def _objectives(analysis: ExperimentAnalysis) -> Objectives:
    for metric, mode in _goals(analysis):
        if mode:
            return Objectives.of(metric, mode)
    raise ValueError(
        "The job does not say which metric to minimise or maximise. Give metric and mode to "
        "TuneConfig, or read it as ray.tune.ExperimentAnalysis(folder, default_metric=..., "
        "default_mode=...)."
    )


def _goals(analysis: ExperimentAnalysis) -> Iterator[tuple[Any, Any]]:
    """A job's folder has them only in the pickle of its Tuner, which has no public reader."""
    yield analysis.default_metric, analysis.default_mode
    with contextlib.suppress(Exception):  # it may be missing, or need the user's own modules
        storage: Any = analysis.trials[0].storage
        path = f"{storage.experiment_fs_path}/{_TUNER_FILE}"
        with storage.storage_filesystem.open_input_stream(path) as file:
            settings = cloudpickle.loads(file.read())["_tune_config"]
        searcher = settings.search_alg
        while hasattr(searcher, "searcher"):
            searcher = searcher.searcher
        for owner in (settings, searcher, settings.scheduler):
            yield (
                getattr(owner, "metric", None),
                getattr(owner, "mode", getattr(owner, "_mode", None)),
            )
