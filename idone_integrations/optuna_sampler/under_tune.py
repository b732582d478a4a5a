"""Ray's OptunaSearch tells a study that a trial is complete even if a scheduler stopped it."""

import inspect
import traceback

from optuna.trial import FrozenTrial

from .storage import was_told_by_tune

_MODULE = "ray.tune.search.optuna.optuna_search"


def is_told_by_tune() -> bool:
    """Nothing in the study shows it. Elsewhere a short trial that is complete must stay so."""
    callers = traceback.walk_stack(inspect.currentframe())
    return any(frame.f_globals.get("__name__") == _MODULE for frame, _ in callers)


def reports_if_ended_by_tune(trial: FrozenTrial) -> dict[int, float] | None:
    """Tune does not report the result on which it ends a trial, so that is only the value."""
    if not was_told_by_tune(trial) or trial.values is None or len(trial.values) > 1:
        return None
    reports, last_step = trial.intermediate_values, trial.last_step or 0
    has_returned = reports.get(last_step) == trial.values[0]
    return None if has_returned else reports | {last_step + 1: trial.values[0]}
