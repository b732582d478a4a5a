"""A scaler, perhaps PCA, and one of four scikit-learn models. The error rate has many ties."""

import warnings
from collections.abc import Iterator
from typing import Any

import optuna

from ..tables import Table
from .losses import Step

_TRAINING_ROWS = 800  # with more, the support vector machine takes most of the suite's time


def train(trial: optuna.Trial, table: Table, seed: int) -> Iterator[Step]:
    from sklearn.pipeline import make_pipeline

    model = make_pipeline(*_transformers(trial), _classifier(trial, seed))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # many configurations do not converge
        model.fit(*(array[:_TRAINING_ROWS] for array in table.training))
    yield Step(1 - model.score(*table.validation), lambda: 1 - model.score(*table.test))


def _transformers(trial: optuna.Trial) -> Iterator[Any]:
    from sklearn.decomposition import PCA
    from sklearn.preprocessing import MinMaxScaler, StandardScaler

    scaler = trial.suggest_categorical("scaler", ["none", "standard", "minmax"])
    if scaler != "none":
        yield StandardScaler() if scaler == "standard" else MinMaxScaler()
    if trial.suggest_categorical("pca", [False, True]):
        variance = trial.suggest_float("variance", 0.5, 0.999)
        yield PCA(variance, whiten=trial.suggest_categorical("whiten", [False, True]))


def _classifier(trial: optuna.Trial, seed: int) -> Any:
    from sklearn.ensemble import ExtraTreesClassifier
    from sklearn.linear_model import LogisticRegression
    from sklearn.neighbors import KNeighborsClassifier
    from sklearn.svm import SVC

    match trial.suggest_categorical("model", ["svm", "forest", "neighbours", "linear"]):
        case "svm":
            return SVC(
                C=trial.suggest_float("svm_c", 1e-3, 1e3, log=True),
                gamma=trial.suggest_float("gamma", 1e-5, 10, log=True),
                max_iter=5000,
            )
        case "forest":
            return ExtraTreesClassifier(
                n_estimators=16,
                max_depth=trial.suggest_int("depth", 2, 32, log=True),
                min_samples_leaf=trial.suggest_int("leaf", 1, 50, log=True),
                max_features=trial.suggest_float("features", 0.1, 1),
                random_state=seed,
            )
        case "neighbours":
            return KNeighborsClassifier(
                n_neighbors=trial.suggest_int("k", 1, 100, log=True),
                weights=trial.suggest_categorical("weights", ["uniform", "distance"]),
                algorithm="brute",
            )
    return LogisticRegression(C=trial.suggest_float("linear_c", 1e-5, 1e3, log=True), max_iter=50)
