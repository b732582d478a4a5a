"""Trials that ran before this process saw them, from the files in which Tune logs results."""

import contextlib
import json
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

from ray.air.constants import EXPR_RESULT_FILE, TRAINING_ITERATION
from ray.tune import ExperimentAnalysis, ResultGrid
from ray.tune.experiment import Trial
from ray.tune.result import DONE
from ray.tune.utils import flatten_dict

from .metrics import Result, meets, number_in


class Log(NamedTuple):
    results: list[Result]  # in order, and with the last even if the file was saved before that
    is_whole: bool
    may_be_cut_short: bool  # Tune ended it, and by no criterion in `stop`

    @classmethod
    def of(cls, trial: Trial) -> "Log":
        logged, last = _logged_results(trial), trial.last_result
        # Tune logs a function's last result before it knows that the function will return.
        is_last = bool(logged) and logged[-1].get(TRAINING_ITERATION) == last[TRAINING_ITERATION]
        returned = is_last and not logged[-1].get(DONE)
        finished = returned or meets(last, trial.stopping_criterion)
        return cls([*logged, last], bool(logged), not finished)


def evaluated_points(source: Any, metric: str) -> Iterator[dict[str, Any]]:
    """Arguments for `add_evaluated_point`. `pruned` is None where only the curves can tell."""
    if not isinstance(metric, str):
        raise ValueError(f"metric must be a name, got {metric!r}.")
    trials = [t for t in _trials_of(source) if metric in flatten_dict(t.last_result)]
    ended = [trial for trial in trials if trial.status in (Trial.TERMINATED, Trial.ERROR)]
    logs = list(map(Log.of, ended))
    if not ended:
        warnings.warn(f"No trial that has ended reported the metric {metric!r}.", stacklevel=3)
    elif not all(log.is_whole for log in logs):
        warnings.warn(
            f"Some trials lack their {EXPR_RESULT_FILE}, so they have no curves, and count as "
            "complete even if a scheduler stopped them.",
            stacklevel=3,
        )
    for trial, log in zip(ended, logs, strict=True):
        curve = {
            result.get(TRAINING_ITERATION): number_in(result, metric) for result in log.results
        }
        yield {
            "parameters": trial.config,
            "value": number_in(trial.last_result, metric),
            "error": trial.status == Trial.ERROR,
            "pruned": None if log.may_be_cut_short and log.is_whole else False,
            "intermediate_values": list(curve.values()) if log.is_whole else None,
        }


def analysis_of(job: ResultGrid | ExperimentAnalysis) -> ExperimentAnalysis:
    """A ResultGrid has no public way to its trials."""
    return job._experiment_analysis if isinstance(job, ResultGrid) else job


def trials_in(job: ResultGrid | ExperimentAnalysis) -> list[Trial]:
    """In the order in which they began. A job's folder lists them in any order."""
    return sorted(
        analysis_of(job).trials, key=lambda t: (t.run_metadata.start_time or 0, t.trial_id)
    )


def _trials_of(source: Any) -> list[Trial]:
    trials = trials_in(source) if isinstance(source, ResultGrid | ExperimentAnalysis) else source
    trials = list(trials) if isinstance(trials, list | tuple) else [trials]
    if not all(isinstance(trial, Trial) for trial in trials):
        raise ValueError(
            f"Expected a ResultGrid, an ExperimentAnalysis, or one or more Trials, got {source!r}."
        )
    return trials


def _logged_results(trial: Trial) -> list[Result]:
    if (storage := trial.storage) is None:
        return []
    results, path = [], f"{storage.trial_fs_path}/{EXPR_RESULT_FILE}"
    with contextlib.suppress(OSError), storage.storage_filesystem.open_input_stream(path) as file:
        for line in bytes(file.read()).splitlines():
            with contextlib.suppress(ValueError):  # a driver that is killed leaves half a line
                results.append(json.loads(line))
    return results
