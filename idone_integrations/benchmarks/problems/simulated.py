"""Simulated training jobs, with a budget in trials, hours or epochs; and the plots' bands."""

import math
import runpy
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import optuna
from optuna.samplers import BaseSampler

from ...core.space.axes import Float
from ...core.summary.slices import Slices
from ...core.summary.table import TrialTable
from ...sources import study_of
from ..report import rows_of, table
from ..runner import Problem, Result, Run, tenths
from ..samplers import PRUNERS, optuna_sampler, screened, until_pruned
from .yahpo import FAMILIES, predictor, scale_of, yahpo_digest

SIMULATED_NAMES = [
    *(f"{family}-{mode}" for mode in ("trials", "hours", "tradeoff") for family in FAMILIES),
    *(f"lcbench-{mode}" for mode in ("median", "hyperband", "trend", "screening")),
]
_TRIALS, _MOST_TIMED_TRIALS = 100, 400
_TRAININGS, _EPOCHS = 20, 52  # A budget in hours or epochs is worth so many whole trainings.

# Each trial gives the share of the budget spent, and a score.
Progress = Iterator[tuple[float, float]]


@dataclass(frozen=True)
class Simulated(Problem):
    name: str
    root: Path
    digest: str = ""
    trials: int = 100  # These are hundredths of the budget.
    requires: str | None = "onnxruntime"

    @classmethod
    def named(cls, name: str, root: Path | None) -> "Simulated":
        return cls(name, root or Path(), yahpo_digest(root, name.split("-")[0]))

    def runs(self, samplers: Sequence[str], seeds: range) -> list[Run]:
        """Only a budget in hours gives `cost` something to gain."""
        is_timed = self.name.endswith("-hours")
        return super().runs([name for name in samplers if is_timed or name != "idone-cost"], seeds)

    def measure(self, run: Run) -> Result:
        """The seconds include those of the simulated training, which are far fewer."""
        family, mode = self.name.split("-")
        job = SimulatedJob(self.root, family, run.seed)
        sampler = optuna_sampler(run.sampler, self.name)(seed=run.seed)
        modes = {"trials": job.in_trials, "hours": job.in_hours, "tradeoff": job.tradeoff}
        modes["screening"] = job.screening
        progress = modes[mode](sampler) if mode in modes else job.in_epochs(sampler, mode)
        improvements, clock = [(0, 0.0)], [time.process_time()]
        for spent, score in progress:
            clock.append(time.process_time())
            if spent > 1:
                break
            if score < improvements[-1][1]:
                improvements.append((math.ceil(round(spent * run.trials, 9)) - 1, score))
        return Result(run, improvements, tenths(np.diff(clock).tolist()))


class SimulatedJob:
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

    def in_epochs(self, sampler: BaseSampler, mode: str) -> Progress:
        name, pruner = (
            str(self._seed),
            PRUNERS[mode](_EPOCHS),
        )  # The name picks Hyperband's brackets.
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


@dataclass(frozen=True)
class Band(Problem):
    """Whether the band of `plot_effects` holds the real value, and how wide it is.

    It is probed at both ends and the middle of each float, with the others held at the advice.
    `source` is the folder of YAHPO's data, or a script that defines `accuracy(trial)`.
    """

    name: str
    source: Path
    digest: str = ""
    requires: str | None = None
    trials: int = 40

    def measure(self, run: Run) -> Result:
        objective, distance = self._task(run.seed)
        study = _maximised(
            objective, optuna_sampler(run.sampler, self.name)(seed=run.seed), run.trials
        )
        slices = Slices(TrialTable(study_of(study), None))
        best, figures = slices.space.decode(slices.lines.centre()), {}
        for name in (name for name in best if isinstance(slices.space.by_name[name], Float)):
            positions, (good, _, bad), _ = slices.effect(slices.space.column[name])
            for i in (0, len(positions) // 2, -1):
                real = objective(optuna.trial.FixedTrial(best | {name: positions[i]}))
                figures[f"held {name} {i}"] = float(bad[i] <= real <= good[i])
                figures[f"width {name} {i}"] = float(good[i] - bad[i]) / distance
        if not figures:
            raise ValueError(f"{self.name} has no float to probe.")
        return Result(run, [], [], figures=figures)

    def _task(self, seed: int) -> tuple[Callable[..., float], float]:
        """The objective, and the distance from its median value to its best."""
        if self.source.is_dir():
            job = SimulatedJob(self.source, self.name.removeprefix("band-"), seed)
            return job.accuracy, job.scale.best - job.scale.median
        return _script(self.source)


def band_report(results: Sequence[tuple[Problem, Result]]) -> str:
    lines = []
    for row, by_sampler in rows_of(results).items():
        runs = (result.figures or {} for each in by_sampler.values() for result in each)
        figures = [figure for each in runs for figure in each.items()]
        held, widths = ([v for k, v in figures if k.startswith(kind)] for kind in ("held", "width"))
        lines.append([*row, str(len(held)), f"{np.mean(held):.1%}", f"{np.median(widths):.2f}"])
    return table(["task", "probes", "held", "median width / (best - median)"], lines)


@cache
def _script(path: Path) -> tuple[Callable[..., float], float]:
    if not callable(objective := runpy.run_path(str(path)).get("accuracy")):
        raise ValueError(f"{path} must define a function accuracy(trial).")
    random = _maximised(objective, optuna.samplers.RandomSampler(0), _TRIALS)
    values = [trial.values[0] for trial in random.trials]
    return objective, max(values) - float(np.median(values))


def _maximised(objective: Callable[..., float], sampler: BaseSampler, trials: int) -> optuna.Study:
    pruner = optuna.pruners.NopPruner()
    study = optuna.create_study(direction="maximize", sampler=sampler, pruner=pruner)
    study.optimize(objective, trials)
    return study
