"""LightGBM, with ten parameters."""

from collections.abc import Iterator

import numpy as np
import optuna

from ..tables import Table
from .losses import Step, log_loss

ROUNDS = 100


def train(trial: optuna.Trial, table: Table, seed: int) -> Iterator[Step]:
    import lightgbm

    trial.suggest_float("learning_rate", 1e-3, 1, log=True)
    trial.suggest_int("num_leaves", 2, 256)
    trial.suggest_int("max_depth", 1, 12)
    trial.suggest_int("min_child_samples", 5, 100)
    for name in ("feature_fraction", "bagging_fraction"):
        trial.suggest_float(name, 0.2, 1)
    trial.suggest_int("bagging_freq", 1, 7)
    for name in ("lambda_l1", "lambda_l2"):
        trial.suggest_float(name, 1e-8, 10, log=True)
    trial.suggest_categorical("extra_trees", [False, True])
    settings = trial.params | {
        "objective": "binary",
        "max_bin": 63,
        "seed": seed,
        "num_threads": 1,
        "force_col_wise": True,
        "verbosity": -1,
    }
    training = lightgbm.Dataset(*table.training)
    booster = lightgbm.Booster(settings, training)
    booster.add_valid(training.create_valid(*table.validation), "validation")

    def measure_test_loss() -> float:
        logits = booster.predict(table.test.features, raw_score=True, num_threads=1)
        return log_loss(np.asarray(logits), table.test.labels)

    for _ in range(ROUNDS):
        booster.update()
        (evaluation,) = booster.eval_valid()
        yield Step(float(evaluation[2]), measure_test_loss)
