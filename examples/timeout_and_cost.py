"""Tune a neural network for 20 seconds, with the pruner, and with `cost` for quick trials."""

import optuna
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from sklearn.neural_network import MLPClassifier

from idone_integrations import IDONEPruner, IDONESampler

SECONDS, EPOCHS = 20, 20
IMAGES, DIGITS = load_digits(return_X_y=True)
X_TRAIN, X_TEST, Y_TRAIN, Y_TEST = train_test_split(IMAGES / 16, DIGITS, random_state=0)


def accuracy(trial: optuna.Trial) -> float:
    network = MLPClassifier(
        [trial.suggest_int("width", 16, 256, log=True)] * trial.suggest_int("layers", 1, 3),
        batch_size=trial.suggest_int("batch_size", 16, 512, log=True),
        learning_rate_init=trial.suggest_float("learning_rate", 1e-4, 1e-1, log=True),
        alpha=trial.suggest_float("alpha", 1e-6, 1, log=True),
        random_state=0,
    )
    for epoch in range(EPOCHS):
        score = network.partial_fit(X_TRAIN, Y_TRAIN, classes=range(10)).score(X_TEST, Y_TEST)
        trial.report(score, epoch)
        if trial.should_prune():
            raise optuna.TrialPruned
    return score


if __name__ == "__main__":
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(
        direction="maximize",
        sampler=IDONESampler(cost="duration"),
        pruner=IDONEPruner(),
    )
    study.optimize(accuracy, timeout=SECONDS, show_progress_bar=True)
    pruned = study.get_trials(states=[optuna.trial.TrialState.PRUNED])
    print(f"Trials: {len(study.trials)}, of them pruned: {len(pruned)}")
    print(f"Best accuracy: {study.best_value:.4f}")
    print(f"Best parameters: {study.best_params}")
