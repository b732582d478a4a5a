"""Jobs whose best point lies right at a limit. The share of feasible trials counts too."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import optuna

from ..report import means_of, rows_of, table
from ..runner import Problem, Result, Run, records_of
from ..samplers import optuna_sampler

# A trial gives a positive loss, and a constraint that is met at 0 or below.
Objective = Callable[[optuna.Trial], tuple[float, float]]


@dataclass(frozen=True)
class Limited(Problem):
    """The score is log10 of the least loss of a feasible trial, within -6..0."""

    name: str
    make: Callable[[np.random.Generator], Objective]
    trials: int
    requires: str | None = None

    def measure(self, run: Run) -> Result:
        if not hasattr(optuna.Trial, "set_constraint"):
            raise ValueError(f"{self.name} needs Optuna 5.")
        objective = self.make(np.random.default_rng([run.seed, 1]))
        study = optuna.create_study(sampler=optuna_sampler(run.sampler, self.name)(seed=run.seed))
        scores = []
        for _ in range(run.trials):
            loss, excess = objective(trial := study.ask())
            trial.set_constraint("limit", excess)
            study.tell(trial, loss)
            scores.append(math.log10(max(loss, 1e-6)) if excess <= 0 else math.inf)
        figures = {"feasible": float(np.isfinite(scores).mean())}
        return Result(run, records_of(scores), [], figures=figures)


def _plane(size: int, yes_or_no: bool, rng: np.random.Generator) -> Objective:
    """A bowl whose bottom lies beyond a limit on the sum. The least feasible loss is 0."""
    best, beyond = rng.uniform(0.25, 0.55, size), 0.3

    def objective(trial: optuna.Trial) -> tuple[float, float]:
        point = np.array([trial.suggest_float(f"x{i}", 0, 1) for i in range(size)])
        excess = float((point - best).sum())
        loss = float(np.square(point - best - beyond).sum() - size * beyond**2)
        return loss, float(excess > 0) if yes_or_no else excess

    return objective


def _forest(rng: np.random.Generator) -> Objective:
    """A real forest must predict as quickly as one of 25 full trees. The loss is Brier's."""
    from sklearn.datasets import load_digits
    from sklearn.ensemble import RandomForestClassifier

    features, labels = load_digits(return_X_y=True)
    training, validation = np.split(rng.permutation(len(labels)), [500])

    def loss_and_seconds(**settings: Any) -> tuple[float, float]:
        forest = RandomForestClassifier(random_state=rng.integers(2**31), **settings)
        forest.fit(features[training], labels[training])
        start = time.process_time()
        chances = forest.predict_proba(features[validation])
        seconds = time.process_time() - start
        return float(
            np.square(chances - np.eye(10)[labels[validation]]).sum(axis=1).mean()
        ), seconds

    cap = float(np.median([loss_and_seconds(n_estimators=25)[1] for _ in range(7)]))

    def objective(trial: optuna.Trial) -> tuple[float, float]:
        trial.suggest_int("n_estimators", 2, 150, log=True)
        trial.suggest_int("max_depth", 2, 20)
        trial.suggest_int("min_samples_leaf", 1, 20, log=True)
        trial.suggest_float("max_features", 0.03, 0.6, log=True)
        loss, seconds = loss_and_seconds(**trial.params)
        return loss, seconds / cap - 1

    return objective


LIMITED = [
    Limited("plane5-yes-no", partial(_plane, 5, True), 80),
    Limited("plane2-number", partial(_plane, 2, False), 80),
    Limited("forest-latency", _forest, 40, "sklearn"),
]


def limits_report(results: Sequence[tuple[Problem, Result]]) -> str:
    means = means_of(
        rows_of(results), lambda r: [min(r.curve()[-1], 0), (r.figures or {})["feasible"]]
    )
    lines = (
        [*row, sampler, str(mean.runs), mean.at(0, 2), mean.at(1, 2)]
        for row, by_sampler in means.items()
        for sampler, mean in by_sampler.items()
    )
    return table(["problem", "sampler", "runs", "score", "share feasible"], lines)
