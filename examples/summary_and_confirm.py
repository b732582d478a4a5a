"""LightGBM on fresh folds: stop in time, rerun the contenders, and read the summary."""

import lightgbm
import optuna
from sklearn.datasets import load_breast_cancer

from idone_integrations import IDONESampler, confirm

FEATURES, LABELS = load_breast_cancer(return_X_y=True)


def log_loss(trial: optuna.Trial) -> float:
    settings = {
        "learning_rate": trial.suggest_float("learning_rate", 0.001, 1, log=True),
        "num_leaves": trial.suggest_int("num_leaves", 2, 32, log=True),
        "min_data_in_leaf": trial.suggest_int("min_data_in_leaf", 2, 100),
        "feature_fraction": trial.suggest_float("feature_fraction", 0.1, 1),
    }
    settings |= {"objective": "binary", "max_bin": 31, "num_threads": 1, "verbosity": -1}
    # A rerun is a trial of its own, so it gets other folds.
    losses = lightgbm.cv(
        settings, lightgbm.Dataset(FEATURES, LABELS), 50, nfold=3, seed=trial.number
    )
    return losses["valid binary_logloss-mean"][-1]


if __name__ == "__main__":
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(sampler=IDONESampler(seed=0, stop_when_settled=True))
    study.optimize(log_loss, n_trials=200)
    print(confirm(study, log_loss))
