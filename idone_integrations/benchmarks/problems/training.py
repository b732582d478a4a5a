"""Simulated jobs, with a budget in trials, hours or epochs. Progress is in hundredths of it."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import optuna
from optuna.pruners import BasePruner
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial

from ..pruning.pruners import PRUNERS
from ..pruning.reports import until_pruned
from ..pruning.screening import screened
from .scales import scale_of
from .yahpo import FAMILIES, digest, predictor

NAMES = [
    *(f"{family}-{mode}" for mode in ("trials", "hours", "tradeoff") for family in FAMILIES),
    *(f"lcbench-{mode}" for mode in ("median", "hyperband", "trend", "screening")),
]
_TRIALS, _MOST_TIMED_TRIALS = 100, 400
_TRAININGS, _EPOCHS = 20, 52  # a budget in hours or epochs is worth so many whole trainings

Progress = Iterator[tuple[float, float]]  # for each trial: the share of the budget, and a score


@dataclass(frozen=True)
class Training:
    name: str
    root: Path
    data_digest: str
    trials: int = 100  # hundredths of the budget
    requires: str = "onnxruntime"

    @classmethod
    def named(cls, name: str, root: Path | None) -> "Training":
        return cls(name, root or Path(), digest(root, name.split("-")[0]))

    @property
    def timed(self) -> bool:
        return self.name.endswith("-hours")

    def run(self, sampler: BaseSampler, seed: int) -> Progress:
        family, mode = self.name.split("-")
        job = Job(self.root, family, seed)
        if mode in PRUNERS:
            return job.in_epochs(sampler, PRUNERS[mode](_EPOCHS))
        if mode == "screening":
            return job.screening(sampler)
        return {"trials": job.in_trials, "hours": job.in_hours, "tradeoff": job.tradeoff}[mode](
            sampler
        )


def simulated_seconds(trial: FrozenTrial) -> float:
    return float(trial.user_attrs["seconds"])


class Job:
    """One run on one task. Successive seeds go round the tasks."""

    def __init__(self, root: Path, family: str, seed: int) -> None:
        self.model, self._seed = predictor(root, family), seed
        tasks = self.model.family.tasks
        self.task = tasks[seed % len(tasks)]
        self.scale = scale_of(root, family, self.task)

    def train(self, trial: optuna.Trial) -> tuple[float, float]:
        (accuracy,), (seconds,) = self.model.predict(self.task, [self.model.space.suggest(trial)])
        trial.set_user_attr("seconds", float(seconds))
        return float(accuracy), float(seconds)

    def accuracy(self, trial: optuna.Trial) -> float:
        return self.train(trial)[0]

    def in_trials(self, sampler: BaseSampler) -> Progress:
        study = optuna.create_study(direction="maximize", sampler=sampler)
        for count in range(1, _TRIALS + 1):
            trial = study.ask()
            study.tell(trial, accuracy := self.accuracy(trial))
            yield count / _TRIALS, self.scale.score(accuracy)

    def in_hours(self, sampler: BaseSampler) -> Progress:
        study, clock = optuna.create_study(direction="maximize", sampler=sampler), 0.0
        for _ in range(_MOST_TIMED_TRIALS):
            trial = study.ask()
            accuracy, seconds = self.train(trial)
            study.tell(trial, accuracy)
            clock += seconds
            yield clock / (_TRAININGS * self.scale.mean_seconds), self.scale.score(accuracy)

    def in_epochs(self, sampler: BaseSampler, pruner: BasePruner) -> Progress:
        name = str(self._seed)  # it picks Hyperband's brackets
        study = optuna.create_study(
            direction="maximize", sampler=sampler, pruner=pruner, study_name=name
        )
        spent = 0
        while True:
            accuracies = until_pruned(trial := study.ask(), self._accuracies(trial), _EPOCHS, float)
            spent, score = spent + len(accuracies), 0.0
            if len(accuracies) == _EPOCHS:
                study.tell(trial, accuracies[-1])
                score = self.scale.score(accuracies[-1])
            yield spent / (_TRAININGS * _EPOCHS), score

    def screening(self, sampler: BaseSampler) -> Progress:
        study, spent = optuna.create_study(direction="maximize", sampler=sampler), 0
        for rest in screened(study, self._accuracies, float):
            spent += len(rest) if rest else 1
            yield spent / (_TRAININGS * _EPOCHS), self.scale.score(rest[-1]) if rest else 0.0

    def _accuracies(self, trial: optuna.Trial) -> Iterator[float]:
        params, epochs = self.model.space.suggest(trial), range(1, _EPOCHS + 1)
        curve = self.model.predict(self.task, [params | {"epoch": e} for e in epochs])[0]
        return map(float, curve)

    def tradeoff(self, sampler: BaseSampler) -> Progress:
        study = optuna.create_study(directions=["maximize", "minimize"], sampler=sampler)
        limits = np.geomspace(0.1, 10, 20) * self.scale.median_seconds
        best = np.zeros(len(limits))
        for count in range(1, _TRIALS + 1):
            trial = study.ask()
            accuracy, seconds = self.train(trial)
            study.tell(trial, [accuracy, seconds])
            best = np.where(seconds <= limits, np.minimum(best, self.scale.score(accuracy)), best)
            yield count / _TRIALS, float(best.mean())
