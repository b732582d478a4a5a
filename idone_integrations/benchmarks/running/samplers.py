"""The contestants, each with its own defaults, behind one signature."""

import math
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import optuna
from optuna.samplers import BaseSampler, CmaEsSampler, GPSampler, RandomSampler, TPESampler

from ...core.models import Advanced, Basic
from ...core.paper.exploration import explore
from ...core.space.axes import Axis, Choice, Int
from ...optuna_sampler.sampler import IDONESampler
from ..problems.training import simulated_seconds
from ..problems.yahpo import suggest


@dataclass(frozen=True)
class Task:
    axes: Sequence[Axis]
    objective: Callable[[Sequence[Any]], float]
    trials: int
    seed: int
    in_flight: int = 1
    cooling: tuple[float, float] = (1.0, 0.95)


@dataclass(frozen=True)
class Contestant:
    run: Callable[[Task], None]
    requires: str | None = None
    parallel: bool = True
    sampler: Callable[..., BaseSampler] | None = None  # of a seed; training jobs need one
    needs_cost: bool = False

    @classmethod
    def of(cls, sampler: Callable[..., BaseSampler], **fields: Any) -> "Contestant":
        return cls(partial(_optuna, sampler), sampler=sampler, **fields)


def suggest_all(trial: optuna.Trial, axes: Sequence[Axis]) -> list[Any]:
    return [suggest(trial, f"x{i}", axis) for i, axis in enumerate(axes)]


@contextmanager
def quiet() -> Iterator[None]:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def _optuna(make: Callable[..., BaseSampler], task: Task) -> None:
    with quiet():
        study = optuna.create_study(sampler=make(seed=task.seed))
        running: deque[tuple[optuna.Trial, float]] = deque()
        for _ in range(task.trials):
            trial = study.ask()
            running.append((trial, task.objective(suggest_all(trial, task.axes))))
            if len(running) == task.in_flight:
                study.tell(*running.popleft())


def _hyperopt(task: Task) -> None:
    from hyperopt import fmin, hp, tpe

    def expression(name: str, axis: Axis) -> Any:
        if isinstance(axis, Choice):
            return hp.choice(name, axis.choices)
        if isinstance(axis, Int):  # the half steps give the end points their full share
            return hp.uniformint(name, axis.low - 0.499, axis.high + 0.499)
        return hp.uniform(name, axis.low, axis.high)

    space = [expression(f"x{i}", axis) for i, axis in enumerate(task.axes)]
    rng = np.random.default_rng(task.seed)
    fmin(task.objective, space, tpe.suggest, task.trials, rstate=rng, verbose=False)


def _annealing(task: Task) -> None:
    """The paper's section 4: equation 6 as the move. A float is a lattice of 101 levels."""
    ladders: list[Sequence[Any]] = []
    for axis in task.axes:
        if isinstance(axis, Choice):
            ladders.append(axis.choices)
        elif isinstance(axis, Int):
            ladders.append(range(axis.low, axis.high + 1))
        else:
            ladders.append(np.linspace(axis.low, axis.high, 101).tolist())
    rng = np.random.default_rng(task.seed)
    top = np.array([len(ladder) - 1 for ladder in ladders])
    temperature, factor = task.cooling
    current = candidate = rng.integers(top + 1)
    current_value = math.inf
    for _ in range(task.trials):
        value = task.objective([ladder[i] for ladder, i in zip(ladders, candidate, strict=True)])
        if value - current_value < temperature * rng.exponential():
            current, current_value = candidate, value
        temperature *= factor
        candidate = explore(current, top, 1 / len(top), rng)


CONTESTANTS = {
    "idone": Contestant.of(IDONESampler),
    "advanced": Contestant.of(partial(IDONESampler, model="advanced")),
    "basic": Contestant.of(partial(IDONESampler, model="basic")),
    "paper-advanced": Contestant.of(partial(IDONESampler, model=Advanced(paper=True))),
    "paper-basic": Contestant.of(partial(IDONESampler, model=Basic(paper=True))),
    "tpe": Contestant.of(TPESampler),
    "gp": Contestant.of(GPSampler, requires="torch"),
    "random": Contestant.of(RandomSampler),
    "hyperopt": Contestant(_hyperopt, requires="hyperopt", parallel=False),
    "annealing": Contestant(_annealing, parallel=False),
    "idone-cost": Contestant.of(partial(IDONESampler, cost=simulated_seconds), needs_cost=True),
    "cma-es": Contestant.of(partial(CmaEsSampler, with_margin=True), requires="cmaes"),
}


def optuna_sampler(name: str, problem: str) -> Callable[..., BaseSampler]:
    """It takes a seed."""
    if (make := CONTESTANTS[name].sampler) is None:
        raise ValueError(f"{name} is no Optuna sampler, so it cannot run {problem}.")
    return make
