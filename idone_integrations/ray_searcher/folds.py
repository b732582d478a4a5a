"""The fold scores that IDONEScheduler leaves in a trial's last result, for any later reader."""

import json
from dataclasses import replace
from typing import Any

from ray.tune.experiment import Trial

from ..core.forecast.folds import Folds
from ..core.study.observation import Outcome
from .job import Objectives, Result

FOLDS = "idone_folds"  # Its value is a JSON text, which Tune does not take apart.
_FORMAT = 1


def store_folds(trial: Trial, folds: Folds, value: float, goal: Objectives) -> dict[str, Any]:
    """Put the folds into the trial's last result, and the value in the metric's place."""
    (metric,), (sign,) = goal.names, goal.signs
    plain = {"format": _FORMAT, "metric": metric, "folds": folds.names.tolist()}
    text = json.dumps(plain | {"scores": (sign * folds.scores).tolist()})
    owner, name = trial.last_result, metric
    while name not in owner and isinstance(owner.get(name.partition("/")[0]), dict):
        outer, _, name = name.partition("/")
        owner = owner[outer]
    owner[name], trial.last_result[FOLDS] = sign * value, text
    # `get_best_result` goes by this copy.
    getattr(trial, "metric_analysis", {}).get(metric, {})["last"] = sign * value
    return {metric: sign * value, FOLDS: text}


def with_stored_folds(outcome: Outcome, last: Result, goal: Objectives) -> Outcome:
    plain = json.loads(last.get(FOLDS) or "{}")
    if plain.get("format") != _FORMAT or [plain["metric"]] != goal.names:
        return outcome
    folds = Folds.of(dict(zip(plain["folds"], plain["scores"], strict=True)), goal.signs[0])
    return replace(outcome, folds=folds, has_folds=True, ends_on_result=False)
