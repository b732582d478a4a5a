"""Tune a model on last week's data. Then retune it on this week's, with and without that study."""

from functools import partial

import optuna
from sklearn.datasets import load_digits
from sklearn.model_selection import cross_val_score, train_test_split
from sklearn.svm import SVC

from idone_integrations import IDONESampler

IMAGES, DIGITS = load_digits(return_X_y=True)
OLD_IMAGES, NEW_IMAGES, OLD_DIGITS, NEW_DIGITS = train_test_split(
    IMAGES, DIGITS, train_size=400, test_size=700, random_state=0
)


def accuracy(images, digits, trial: optuna.Trial) -> float:
    model = SVC(
        C=trial.suggest_float("C", 1e-3, 1e3, log=True),
        gamma=trial.suggest_float("gamma", 1e-6, 10, log=True),
        kernel=trial.suggest_categorical("kernel", ["rbf", "sigmoid"]),
    )
    return cross_val_score(model, images, digits, cv=3).mean()


def tune(images, digits, n_trials: int, **known) -> optuna.Study:
    study = optuna.create_study(direction="maximize", sampler=IDONESampler(seed=0, **known))
    study.optimize(partial(accuracy, images, digits), n_trials)
    return study


if __name__ == "__main__":
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    last_week = tune(OLD_IMAGES, OLD_DIGITS, 25, prior={"C": (1, 100), "kernel": "rbf"})
    cold = tune(NEW_IMAGES, NEW_DIGITS, 5)
    warm = tune(NEW_IMAGES, NEW_DIGITS, 5, source_studies=[last_week])
    print(f"Five trials from nothing: {cold.best_value:.4f}")
    print(f"Five trials from last week's study: {warm.best_value:.4f}")
