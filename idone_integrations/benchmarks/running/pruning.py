"""The pruners that are compared, and the loop that reports to one."""

from collections.abc import Callable, Iterable
from typing import TypeVar

import optuna
from optuna import pruners
from optuna.trial import TrialState

from ...optuna_sampler.pruner import IDONEPruner

_Step = TypeVar("_Step")

PRUNERS: dict[str, Callable[[int], pruners.BasePruner]] = {  # each is told the job's steps
    "unpruned": lambda steps: pruners.NopPruner(),
    "median": lambda steps: pruners.MedianPruner(),
    "halving": lambda steps: pruners.SuccessiveHalvingPruner(min_resource=1),
    "hyperband": lambda steps: pruners.HyperbandPruner(min_resource=1, max_resource=steps),
    "trend": lambda steps: IDONEPruner(),
}


def until_pruned(
    trial: optuna.Trial, steps: Iterable[_Step], length: int, value_of: Callable[[_Step], float]
) -> list[_Step]:
    """The steps that it took. If they are under `length`, the study has been told of its stop."""
    taken = []
    for step in steps:
        taken.append(step)
        trial.report(value_of(step), len(taken))
        if len(taken) < length and trial.should_prune():
            trial.study.tell(trial, state=TrialState.PRUNED)
            break
    return taken
