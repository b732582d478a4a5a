"""Tune a scikit-learn pipeline on handwritten digits. Only the `sampler=` line is IDONE's."""

import optuna
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

from idone_integrations import IDONESampler

IMAGES, DIGITS = load_digits(return_X_y=True)


def accuracy(trial: optuna.Trial) -> float:
    reduce = PCA(trial.suggest_int("components", 4, 48), random_state=0)
    classify = SVC(
        C=trial.suggest_float("C", 1e-2, 1e3, log=True),
        gamma=trial.suggest_float("gamma", 1e-3, 1, log=True),
        kernel=trial.suggest_categorical("kernel", ["rbf", "poly", "sigmoid"]),
    )
    if classify.kernel == "poly":
        classify.set_params(degree=trial.suggest_int("degree", 2, 5))
    return cross_val_score(make_pipeline(reduce, classify), IMAGES / 16, DIGITS, cv=3).mean()


if __name__ == "__main__":
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(direction="maximize", sampler=IDONESampler(seed=0))
    study.optimize(accuracy, n_trials=40, show_progress_bar=True)
    print(f"Best accuracy: {study.best_value:.4f}")
    print(f"Best parameters: {study.best_params}")
