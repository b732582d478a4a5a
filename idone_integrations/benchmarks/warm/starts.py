"""The ways to start a study: what the sampler is told, or what is enqueued in its place."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np
import optuna
from optuna.trial import FrozenTrial, TrialState

from ...core.space.axes import Choice
from ...core.space.encoding import Params, Space
from ...optuna_sampler.distributions import to_axis
from ..real.jobs import JOBS
from ..real.tables import Source, split_anew

_SOURCE_TRIALS, _ENQUEUED = 60, 3


@dataclass(frozen=True)
class Past:
    """The earlier studies that one run may go by."""

    job: str
    table: Source
    other_tables: tuple[Source, ...]
    seed: int

    def same(self) -> list[optuna.Study]:
        return [_study(self.job, self.table, "minimize", self.seed)]

    def others(self) -> list[optuna.Study]:
        return [_study(self.job, table, "minimize", self.seed) for table in self.other_tables]

    def wrong(self) -> list[optuna.Study]:
        return [_study(self.job, self.table, "maximize", self.seed)]

    def guess(self) -> Params:
        table = self.other_tables[self.seed % len(self.other_tables)]
        return _study(self.job, table, "minimize", self.seed).best_params

    def worst_corner(self) -> Params:
        """The worst trial that a search found, with each number moved to its nearer bound."""
        worst = self.wrong()[0].best_trial
        space = Space({name: to_axis(name, each) for name, each in worst.distributions.items()})
        units = space.to_units(space.encode([worst.params])[0])
        return {
            name: worst.params[name]
            if isinstance(axis, Choice)
            else [axis.low, axis.high][int(unit > 0.5)]
            for name, axis, unit in zip(space.names, space.axes, units, strict=True)
        }


class Start(NamedTuple):
    trials: int
    options: Callable[[Past], dict[str, Any]] = lambda _: {}
    enqueued: Callable[[Past], Sequence[Params]] = lambda _: ()
    needs_other_tables: bool = False


def _best_points(studies: Sequence[optuna.Study]) -> list[Params]:
    """The best of each study, then the second best, and so on."""
    ranked = zip(*map(_best_first, studies), strict=False)
    return [trial.params for trials in ranked for trial in trials][:_ENQUEUED]


def _best_first(study: optuna.Study) -> list[FrozenTrial]:
    maximises = study.direction == optuna.study.StudyDirection.MAXIMIZE
    complete = study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])
    return sorted(complete, key=lambda trial: trial.values[0], reverse=maximises)


def _as_the_start(_: Past) -> dict[str, Any]:
    return {"n_startup_trials": _ENQUEUED}


STARTS = {
    "cold": Start(60),
    "same": Start(15, lambda past: {"source_studies": past.same()}),
    "same-enqueued": Start(15, _as_the_start, lambda past: _best_points(past.same())),
    "others": Start(15, lambda past: {"source_studies": past.others()}, needs_other_tables=True),
    "others-enqueued": Start(15, _as_the_start, lambda past: _best_points(past.others()), True),
    "wrong": Start(30, lambda past: {"source_studies": past.wrong()}),
    "guess": Start(15, lambda past: {"prior": past.guess()}, needs_other_tables=True),
    "guess-enqueued": Start(15, enqueued=lambda past: [past.guess()], needs_other_tables=True),
    "corner": Start(60, lambda past: {"prior": past.worst_corner()}),
}


def tune(study: optuna.Study, job: str, task: Any, trials: int, rng: np.random.Generator) -> None:
    def objective(trial: optuna.Trial) -> float:
        *_, last = JOBS[job].train(trial, task, int(rng.integers(2**31)))
        return last.validation_loss

    study.optimize(objective, trials)


@lru_cache(maxsize=32)
def _study(
    job: str, table: Source, direction: Literal["minimize", "maximize"], seed: int
) -> optuna.Study:
    rng = np.random.default_rng([seed, zlib.crc32(f"{job} {table.name} {direction}".encode())])
    sampler = optuna.samplers.TPESampler(seed=int(rng.integers(2**31)))
    study = optuna.create_study(direction=direction, sampler=sampler)
    tune(study, job, split_anew(table, rng), _SOURCE_TRIALS, rng)
    return study
