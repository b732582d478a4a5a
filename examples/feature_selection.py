"""Pick at most 5 of 30 features. One subset in 6,000 is that small; `allowed=` finds them."""

import numpy as np
import optuna
from sklearn.datasets import load_breast_cancer
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import cross_val_score

from idone_integrations import IDONESampler

DATA = load_breast_cancer()
FEATURES = DATA.feature_names.tolist()


def accuracy(trial: optuna.Trial) -> float:
    used = np.array([trial.suggest_categorical(name, [False, True]) for name in FEATURES])
    return cross_val_score(LinearDiscriminantAnalysis(), DATA.data[:, used], DATA.target).mean()


if __name__ == "__main__":
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    sampler = IDONESampler(seed=0, allowed=lambda params: 1 <= sum(params.values()) <= 5)
    study = optuna.create_study(direction="maximize", sampler=sampler)
    # Optuna shows the sampler the space only during the first trial, so choose that one by hand.
    study.enqueue_trial({name: name == FEATURES[0] for name in FEATURES})
    study.optimize(accuracy, n_trials=100, show_progress_bar=True)
    print(f"Most features in a trial: {max(sum(t.params.values()) for t in study.trials)}")
    print(f"Best accuracy: {study.best_value:.4f}")
    print(f"Best features: {[name for name, used in study.best_params.items() if used]}")
