"""The loop that reports a trial's values and asks its pruner."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import optuna
from optuna.trial import TrialState

_Step = TypeVar("_Step")


def verdicts(
    trial: optuna.Trial, curve: Iterable[tuple[int, float]], length: int, interval: int = 1
) -> Iterator[tuple[float, bool]]:
    """Every `interval` reports, but not after the last: the value, and whether to stop there."""
    for count, (step, value) in enumerate(curve, start=1):
        trial.report(value, step)
        if count % interval == 0 and count < length:
            yield value, trial.should_prune()


def until_pruned(
    trial: optuna.Trial, steps: Iterable[_Step], length: int, value_of: Callable[[_Step], float]
) -> list[_Step]:
    """The steps that it took. If they are under `length`, the study has been told of its stop."""
    taken: list[_Step] = []

    def curve() -> Iterator[tuple[int, float]]:
        for step in steps:
            taken.append(step)
            yield len(taken), value_of(step)

    if any(stops for _, stops in verdicts(trial, curve(), length)):
        trial.study.tell(trial, state=TrialState.PRUNED)
    return taken
