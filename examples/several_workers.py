"""Four processes share one study, and even one seed. They see each other's running trials."""

import tempfile
from concurrent.futures import ProcessPoolExecutor

import optuna
from optuna.storages.journal import JournalFileBackend, JournalStorage
from sklearn.datasets import load_wine
from sklearn.model_selection import cross_val_score
from sklearn.tree import DecisionTreeClassifier

from idone_integrations import IDONESampler

WORKERS, TRIALS_EACH = 4, 15


def accuracy(trial: optuna.Trial) -> float:
    tree = DecisionTreeClassifier(
        criterion=trial.suggest_categorical("criterion", ["gini", "entropy"]),
        max_depth=trial.suggest_int("max_depth", 1, 8),
        max_features=trial.suggest_int("max_features", 1, 13),
        min_samples_leaf=trial.suggest_int("min_samples_leaf", 1, 32, log=True),
        random_state=0,
    )
    return cross_val_score(tree, *load_wine(return_X_y=True)).mean()


def open_study(path: str) -> optuna.Study:
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    return optuna.create_study(
        study_name="wine",
        direction="maximize",
        storage=JournalStorage(JournalFileBackend(path)),
        sampler=IDONESampler(seed=0),
        load_if_exists=True,
    )


def work(path: str) -> None:
    open_study(path).optimize(accuracy, TRIALS_EACH)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(WORKERS) as pool:
        journal = f"{folder}/journal.log"
        study = open_study(journal)
        list(pool.map(work, [journal] * WORKERS))
        different = {tuple(trial.params.values()) for trial in study.trials}
        print(f"Different trials: {len(different)} of {len(study.trials)}")
        print(f"Best accuracy: {study.best_value:.4f}")
        print(f"Best parameters: {study.best_params}")
