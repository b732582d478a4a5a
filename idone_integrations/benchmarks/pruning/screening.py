"""A baseline for pruners: one step for many trials, and then the best of them to their end."""

from collections.abc import Callable, Iterator
from typing import TypeVar

import optuna

_SCREENED_TRIALS = 100
_Step = TypeVar("_Step")


def screened(
    study: optuna.Study,
    train: Callable[[optuna.Trial], Iterator[_Step]],
    value_of: Callable[[_Step], float],
) -> Iterator[list[_Step] | None]:
    """None for each first step. Then the other steps of each trial, the best trial first."""
    paused = {}
    for _ in range(_SCREENED_TRIALS):
        trial = study.ask()
        paused[trial.number] = steps = train(trial)
        study.tell(trial, value_of(next(steps)))
        yield None
    told = study.get_trials(deepcopy=False, states=[optuna.trial.TrialState.COMPLETE])
    maximises = study.direction == optuna.study.StudyDirection.MAXIMIZE
    for best in sorted(told, key=lambda trial: trial.values[0], reverse=maximises):
        yield list(paused[best.number])
