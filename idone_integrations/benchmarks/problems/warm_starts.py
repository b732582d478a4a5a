"""What a prior and earlier studies gain on the real jobs, against enqueuing the same points."""

import itertools
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, Literal, NamedTuple

import numpy as np
import optuna
from optuna.trial import FrozenTrial, TrialState

from ...core.space.axes import Choice
from ...core.space.encoding import Params, Space
from ...optuna_sampler.distributions import to_axis
from ...optuna_sampler.sampler import IDONESampler
from ..runner import Result, Run, records_of
from .real import OnTable, final_loss
from .tables import TableFile, split_anew

_SOURCE_TRIALS, _ENQUEUED = 60, 3


@dataclass(frozen=True)
class Past:
    """The earlier studies that one run may go by."""

    job: str
    table: TableFile
    other_tables: tuple[TableFile, ...]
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


@dataclass(frozen=True)
class WarmStart(OnTable):
    """Its `mode` is one of `STARTS`."""

    other_tables: tuple[TableFile, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        used = [self.table, *self.other_tables * STARTS[self.mode].needs_other_tables]
        vars(self).update(digest="".join(each.digest for each in used))

    def measure(self, run: Run) -> Result:
        past, start = Past(self.job, self.table, self.other_tables, run.seed), STARTS[self.mode]
        rng = np.random.default_rng([run.seed, zlib.crc32(self.key.encode())])
        sampler = IDONESampler(seed=int(rng.integers(2**31)), **start.options(past))
        study = optuna.create_study(sampler=sampler)
        for params in start.enqueued(past):
            study.enqueue_trial(params)
        study.optimize(partial(final_loss, self.job, self.task, rng), run.trials)
        return Result(run, records_of([trial.value for trial in study.trials]), [])


def warm_starts(
    jobs: Sequence[str], starts: Sequence[str], tables: Sequence[TableFile]
) -> Iterator[WarmStart]:
    for job, table, start in itertools.product(jobs, tables, starts):
        others = tuple(each for each in tables if each != table)
        if others or not STARTS[start].needs_other_tables:
            yield WarmStart(job, start, table, STARTS[start].trials, others)


@lru_cache(maxsize=32)
def _study(
    job: str, table: TableFile, direction: Literal["minimize", "maximize"], seed: int
) -> optuna.Study:
    rng = np.random.default_rng([seed, zlib.crc32(f"{job} {table.name} {direction}".encode())])
    sampler = optuna.samplers.TPESampler(seed=int(rng.integers(2**31)))
    study = optuna.create_study(direction=direction, sampler=sampler)
    study.optimize(partial(final_loss, job, split_anew(table, rng), rng), _SOURCE_TRIALS)
    return study
