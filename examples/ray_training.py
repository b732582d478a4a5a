"""Tune a small neural network with Ray Tune, while the scheduler stops hopeless trials."""

import tempfile
from typing import Any

import ray
from ray import tune
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from sklearn.neural_network import MLPClassifier

from idone_integrations import IDONEScheduler, IDONESearch

EPOCHS = 15
SPACE = {
    "width": tune.qrandint(16, 128, 16),
    "activation": tune.choice(["relu", "tanh", "logistic"]),
    "learning_rate": tune.loguniform(1e-4, 1e-1),
    "alpha": tune.loguniform(1e-6, 1),
}


def train(config: dict[str, Any]) -> None:
    images, digits = load_digits(return_X_y=True)
    x_train, x_test, y_train, y_test = train_test_split(images / 16, digits, random_state=0)
    network = MLPClassifier(
        config["width"],
        config["activation"],
        learning_rate_init=config["learning_rate"],
        alpha=config["alpha"],
        random_state=0,
    )
    for _ in range(EPOCHS):
        network.partial_fit(x_train, y_train, classes=range(10))
        tune.report({"accuracy": network.score(x_test, y_test)})


if __name__ == "__main__":
    ray.init(address="local", include_dashboard=False, num_cpus=2)
    settings = tune.TuneConfig(
        metric="accuracy",
        mode="max",
        search_alg=IDONESearch(seed=0),
        scheduler=IDONEScheduler(),
        num_samples=16,
        reuse_actors=True,
    )
    with tempfile.TemporaryDirectory() as folder:
        place = tune.RunConfig(storage_path=folder, verbose=0)
        results = tune.Tuner(train, param_space=SPACE, tune_config=settings, run_config=place).fit()
        best = results.get_best_result()
    epochs = [result.metrics["training_iteration"] for result in results]
    print(f"Trials: {len(epochs)}, of them stopped: {sum(count < EPOCHS for count in epochs)}")
    print(f"Best accuracy: {best.metrics['accuracy']:.4f}")
    print(f"Best config: {best.config}")
