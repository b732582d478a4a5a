"""Running a point again as an ordinary trial, past the study's queue and its pruner."""

import copy
from collections.abc import Callable
from typing import Any

import optuna
from optuna.samplers import BruteForceSampler, GridSampler, RandomSampler
from optuna.study import Study
from optuna.trial import TrialState

from ..core.trials.observation import Observation
from .storage import REPEAT, start_trial


def rerun(study: Study, func: Callable[..., Any], earlier: Observation, repeat: int) -> None:
    """An error fails the trial and is raised, as in `study.optimize`."""
    study = copy.copy(study)  # on the same storage, so the user's own object is never altered
    study.pruner = optuna.pruners.NopPruner()
    if isinstance(study.sampler, GridSampler | BruteForceSampler):  # they would end the study
        study.sampler = RandomSampler()
    trial = start_trial(study, earlier.params, {REPEAT: repeat})
    try:
        values = func(trial)
    except optuna.TrialPruned:
        study.tell(trial, state=TrialState.PRUNED)
    except BaseException:
        study.tell(trial, state=TrialState.FAIL)
        raise
    else:
        study.tell(trial, values)
