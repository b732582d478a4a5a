"""The samplers and the pruners that are compared, each with its own defaults."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
import optuna
from optuna import pruners
from optuna.samplers import BaseSampler, CmaEsSampler, GPSampler, RandomSampler, TPESampler

from ..core.models import Advanced, Basic
from ..core.space.axes import Axis, Choice, Int
from ..core.strategies.paper import explore
from ..optuna_sampler.pruner import IDONEPruner
from ..optuna_sampler.sampler import IDONESampler


@dataclass(frozen=True)
class Task:
    """A function of a list of values, for the contestants that are no Optuna samplers too."""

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
    sampler: Callable[..., BaseSampler] | None = None  # It takes a seed.

    @classmethod
    def of(cls, sampler: Callable[..., BaseSampler], **fields: Any) -> "Contestant":
        return cls(partial(_optuna, sampler), sampler=sampler, **fields)


def simulated_seconds(trial: optuna.trial.FrozenTrial) -> float:
    return float(trial.user_attrs["seconds"])


def suggest(trial: optuna.Trial, name: str, axis: Axis) -> Any:
    if isinstance(axis, Choice):
        return trial.suggest_categorical(name, axis.choices)
    if isinstance(axis, Int):
        return trial.suggest_int(name, axis.low, axis.high, log=axis.log)
    return trial.suggest_float(name, axis.low, axis.high, log=axis.log)


def suggest_all(trial: optuna.Trial, axes: Sequence[Axis]) -> list[Any]:
    return [suggest(trial, f"x{i}", axis) for i, axis in enumerate(axes)]


def _optuna(make: Callable[..., BaseSampler], task: Task) -> None:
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
        if isinstance(axis, Int):  # Half steps give the end points their full share.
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
    "idone-cost": Contestant.of(partial(IDONESampler, cost=simulated_seconds)),
    "cma-es": Contestant.of(partial(CmaEsSampler, with_margin=True), requires="cmaes"),
}


def optuna_sampler(name: str, problem: str) -> Callable[..., BaseSampler]:
    """It takes a seed."""
    if (make := CONTESTANTS[name].sampler) is None:
        raise ValueError(f"{name} is no Optuna sampler, so it cannot run {problem}.")
    return make


PRUNERS: dict[str, Callable[[int], pruners.BasePruner]] = {  # Each is told the job's steps.
    "unpruned": lambda steps: pruners.NopPruner(),
    "median": lambda steps: pruners.MedianPruner(),
    "halving": lambda steps: pruners.SuccessiveHalvingPruner(min_resource=1),
    "hyperband": lambda steps: pruners.HyperbandPruner(min_resource=1, max_resource=steps),
    "trend": lambda steps: IDONEPruner(),
}


_SCREENED_TRIALS = 100
_Step = TypeVar("_Step")


def until_pruned(
    trial: optuna.Trial, steps: Iterable[_Step], length: int, value_of: Callable[[_Step], float]
) -> list[_Step]:
    """The steps that it took. If they are under `length`, the study has been told of its stop."""
    taken: list[_Step] = []
    for step in steps:
        taken.append(step)
        trial.report(value_of(step), len(taken))
        if len(taken) < length and trial.should_prune():
            trial.study.tell(trial, state=optuna.trial.TrialState.PRUNED)
            break
    return taken


def screened(
    study: optuna.Study,
    train: Callable[[optuna.Trial], Iterator[_Step]],
    value_of: Callable[[_Step], float],
) -> Iterator[list[_Step] | None]:
    """A baseline for pruners: one step for many trials, and then the best of them to their end.

    It gives None for each first step, and then the other steps of each trial.
    """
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
