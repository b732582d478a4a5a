"""Five real training jobs of some 50 ms a trial, with ranges as wide as people write them.

They train LightGBM, a perceptron, a choice of scikit-learn models, an agent on a slippery grid, and
a supply chain's ordering rules. The published scales hold only while their spaces and their
arithmetic stay the same.
"""

import itertools
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import optuna
from numpy.typing import NDArray

from ...core.arrays import Floats, Ints
from .supply_chain import CHAINS, MOST_UNITS, STORES, TEST_RUNS, VALIDATION_RUNS, SupplyChain
from .tables import Table


class Step(NamedTuple):
    validation_loss: float
    measure_test_loss: Callable[[], float]  # Call it before training goes on.


def log_loss(logits: NDArray[Any], labels: NDArray[Any]) -> float:
    return float(np.logaddexp(0, (1 - 2 * labels) * logits).mean())


ROUNDS = 100


def train_boosting(trial: optuna.Trial, table: Table, seed: int) -> Iterator[Step]:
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


_NETWORK_EPOCHS = 27
_WARM_UP_EPOCHS = 6
_SMALLEST_WEIGHT = 1e-12  # Smaller ones become 0, because denormal numbers are slow.

Array = NDArray[Any]


@dataclass(frozen=True)
class Settings:
    adam: bool
    rate: float
    momentum: float
    schedule: str
    decay: float
    dropout: float
    relu: bool
    batch: int
    units: list[int]

    @classmethod
    def suggest(cls, trial: optuna.Trial) -> "Settings":
        return cls(
            adam=(adam := trial.suggest_categorical("optimizer", ["adam", "sgd"]) == "adam"),
            rate=trial.suggest_float("rate", 1e-5, 1, log=True),
            momentum=0.9 if adam else trial.suggest_float("momentum", 0, 0.99),
            schedule=trial.suggest_categorical("schedule", ["constant", "cosine", "warm-up"]),
            decay=trial.suggest_float("decay", 1e-7, 0.1, log=True),
            dropout=trial.suggest_float("dropout", 0, 0.7),
            relu=trial.suggest_categorical("activation", ["relu", "tanh"]) == "relu",
            batch=trial.suggest_categorical("batch", [64, 128, 256, 512]),
            units=[
                trial.suggest_int(f"units{layer}", 4, 64, log=True)
                for layer in range(trial.suggest_int("layers", 1, 3))
            ],
        )

    def rate_in(self, epoch: int) -> float:
        if self.schedule == "constant":
            return self.rate
        ramp = min((epoch + 1) / _WARM_UP_EPOCHS, 1) if self.schedule == "warm-up" else 1
        return float(self.rate * (ramp * ((1 + np.cos(np.pi * epoch / _NETWORK_EPOCHS)) / 2)))


class Perceptron:
    """Each layer is a view of the flat `weights`: a matrix whose last row is the bias."""

    def __init__(self, inputs: int, settings: Settings, rng: np.random.Generator) -> None:
        self._relu, self._dropout, self._rng = settings.relu, settings.dropout, rng
        sizes = itertools.pairwise([inputs, *settings.units, 1])
        self._shapes = [(fan_in + 1, fan_out) for fan_in, fan_out in sizes]
        self.weights = np.zeros(sum(map(math.prod, self._shapes)), np.float32)
        self._layers = self._by_layer(self.weights)
        self._gradient = np.zeros_like(self.weights)
        self._layer_gradients = self._by_layer(self._gradient)
        for layer in self._layers:
            matrix = layer[:-1]
            matrix[:] = rng.normal(0, len(matrix) ** -0.5, matrix.shape)

    def loss(self, features: Array, labels: Array) -> float:
        with np.errstate(all="ignore"):
            return log_loss(self._forward(features, dropout=0)[0], labels)

    def gradient(self, features: Array, labels: Array) -> Array:
        """Of the log loss, under dropout. The next call overwrites it."""
        logits, inputs, derivatives = self._forward(features, self._dropout)
        probabilities = (1 + np.tanh(logits / 2)) / 2
        error = ((probabilities - labels) / len(labels)).astype(np.float32)[:, None]
        for index in reversed(range(len(self._layers))):
            self._layer_gradients[index][:-1] = inputs[index].T @ error
            self._layer_gradients[index][-1] = error.sum(axis=0)
            if index:
                error = (error @ self._layers[index][:-1].T) * derivatives[index - 1]
        return self._gradient

    def _forward(self, features: Array, dropout: float) -> tuple[Array, list[Array], list[Array]]:
        """The logits, each layer's input, and the derivative of each hidden layer's activation."""
        inputs, derivatives = [features], []
        *hidden, output = self._layers
        for layer in hidden:
            sums = inputs[-1] @ layer[:-1] + layer[-1]
            activations = np.maximum(sums, 0) if self._relu else np.tanh(sums)
            derivative = sums > 0 if self._relu else 1 - activations * activations
            mask: Array | int = 1
            if dropout:
                kept = self._rng.random(sums.shape, np.float32) >= dropout
                mask = kept / np.float32(1 - dropout)
            inputs.append(activations * mask)
            derivatives.append(derivative * mask)
        return (inputs[-1] @ output[:-1] + output[-1])[:, 0], inputs, derivatives

    def _by_layer(self, flat: Array) -> list[Array]:
        parts = np.split(flat, np.cumsum([math.prod(shape) for shape in self._shapes[:-1]]))
        return [part.reshape(shape) for part, shape in zip(parts, self._shapes, strict=True)]


class Updater:
    """Gradient descent with momentum, which Adam scales for each weight."""

    def __init__(self, weights: Array, settings: Settings) -> None:
        self._weights, self._settings, self._count = weights, settings, 0
        self._velocity, self._mean_square = np.zeros_like(weights), np.zeros_like(weights)

    def update(self, gradient: Array, rate: float) -> None:
        settings, weights = self._settings, self._weights
        gradient = gradient + settings.decay * weights
        self._count += 1
        self._velocity = settings.momentum * self._velocity + gradient
        scale: Array | int = 1
        if settings.adam:
            self._mean_square = 0.999 * self._mean_square + 0.001 * gradient**2
            deviation = np.sqrt(self._mean_square / (1 - 0.999**self._count))
            scale = 0.1 / (1 - 0.9**self._count) / (deviation + 1e-8)
        weights -= rate * scale * self._velocity
        weights[np.abs(weights) < _SMALLEST_WEIGHT] = 0


def train_network(trial: optuna.Trial, table: Table, seed: int) -> Iterator[Step]:
    settings, rng = Settings.suggest(trial), np.random.default_rng(seed)
    mean, deviation = table.training.features.mean(axis=0), table.training.features.std(axis=0)
    (features, labels), validation, test = (
        (((rows.features - mean) / (deviation + 1e-9)).astype(np.float32), rows.labels)
        for rows in (table.training, table.validation, table.test)
    )
    network = Perceptron(features.shape[1], settings, rng)
    updater, batches = Updater(network.weights, settings), math.ceil(len(labels) / settings.batch)
    for epoch in range(_NETWORK_EPOCHS):
        rate = settings.rate_in(epoch)
        with np.errstate(all="ignore"):
            for batch in np.array_split(rng.permutation(len(labels)), batches):
                updater.update(network.gradient(features[batch], labels[batch]), rate)
        yield Step(network.loss(*validation), lambda: network.loss(*test))


_TRAINING_ROWS = 800  # With more, the support vector machine takes most of the suite's time.


def train_model_choice(trial: optuna.Trial, table: Table, seed: int) -> Iterator[Step]:
    from sklearn.pipeline import make_pipeline

    model = make_pipeline(*_transformers(trial), _classifier(trial, seed))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Many configurations do not converge.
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


_CONTROL_EPOCHS = 25
_SIDE, _ACTIONS = 9, 4
_CELLS = _SIDE**2
# These are cells. An episode starts in cell 0, and ends on any reward.
_NEAR_PRIZE, _FAR_PRIZE = 21, 70
_SLIP_CHANCE, _RESET_CHANCE, _HOLE_CHANCE = 0.15, 0.01, 0.1
_MOVES_PER_EPOCH, _MOVES_PER_EPISODE = 24, 32
_REPORTED_EPISODES, _FINAL_EPISODES, _TEST_EPISODES = 16, 200, 10**6


@dataclass(frozen=True)
class Lake:
    moves: Ints  # (cells, actions): where each action leads
    rewards: Floats  # (cells,)

    @classmethod
    def numbered(cls, number: int) -> "Lake":
        """The number places the holes."""
        rewards = np.where(np.random.default_rng(number).random(_CELLS) < _HOLE_CHANCE, -0.3, 0.0)
        rewards[[0, 1, _SIDE, _NEAR_PRIZE, _FAR_PRIZE]] = 0, 0, 0, 0.25, 1
        row, column = np.divmod(np.arange(_CELLS)[:, None], _SIDE)
        row, column = row + np.array([0, 1, 0, -1]), column + np.array([1, 0, -1, 0])
        return cls(row.clip(0, _SIDE - 1) * _SIDE + column.clip(0, _SIDE - 1), rewards)

    def loss(self, policy: Ints, episodes: int, rng: np.random.Generator) -> float:
        """The mean return of so many episodes, negated."""
        chances = np.where(np.eye(_ACTIONS)[policy], 1 - _SLIP_CHANCE, 0) + _SLIP_CHANCE / _ACTIONS
        transitions = np.zeros((_CELLS, _CELLS))
        np.add.at(transitions, (np.arange(_CELLS)[:, None], self.moves), chances)
        transitions = np.where(self.rewards[:, None] != 0, np.eye(_CELLS), transitions)
        ends = transitions[0]
        for _ in range(_MOVES_PER_EPISODE - 1):
            ends = ends @ transitions
        return float(-rng.multinomial(episodes, ends / ends.sum()) @ self.rewards / episodes)


LAKES = {f"lake{number}": Lake.numbered(number) for number in range(1, 5)}


def train_control(trial: optuna.Trial, lake: Lake, seed: int) -> Iterator[Step]:
    rate = trial.suggest_float("rate", 1e-3, 1, log=True)
    discount = 1 - trial.suggest_float("one_minus_gamma", 1e-3, 0.5, log=True)
    on_policy = trial.suggest_categorical("rule", ["q", "sarsa"]) == "sarsa"
    initial_value = trial.suggest_float("initial_value", -0.5, 1)
    fade = trial.suggest_float("fade", 0.5, 1)
    if softmax := trial.suggest_categorical("policy", ["epsilon", "softmax"]) == "softmax":
        exploration = trial.suggest_float("temperature", 1e-3, 1, log=True)
    else:
        exploration = trial.suggest_float("epsilon", 0.01, 1)
    agents = trial.suggest_categorical("agents", [8, 16, 32, 64])

    rng = np.random.default_rng(seed)
    q = initial_value + 1e-6 * rng.random((_CELLS, _ACTIONS))

    def at_random(chance: float, otherwise: Ints) -> Ints:
        return np.where(rng.random(agents) < chance, rng.integers(_ACTIONS, size=agents), otherwise)

    def choose(values: Floats, level: float) -> Ints:
        if softmax:
            return np.asarray((values + level * rng.gumbel(size=values.shape)).argmax(axis=1))
        return at_random(level, values.argmax(axis=1))

    cells = actions = np.zeros(agents, np.int64)
    for epoch in range(_CONTROL_EPOCHS):
        for _ in range(_MOVES_PER_EPOCH):
            reached = lake.moves[cells, at_random(_SLIP_CHANCE, actions)]
            rewards = lake.rewards[reached]
            reached[(rewards != 0) | (rng.random(agents) < _RESET_CHANCE)] = 0
            chosen = choose(q[reached], exploration * fade**epoch)
            ahead = q[reached, chosen] if on_policy else q[reached].max(axis=1)
            targets = np.where(rewards != 0, rewards, discount * ahead)
            q[cells, actions] += rate * (targets - q[cells, actions])
            cells, actions = reached, chosen
        measure = partial(lake.loss, q.argmax(axis=1), rng=rng)
        episodes = _FINAL_EPISODES if epoch == _CONTROL_EPOCHS - 1 else _REPORTED_EPISODES
        yield Step(measure(episodes), partial(measure, _TEST_EPISODES))


def train_stock(trial: optuna.Trial, chain: SupplyChain, seed: int) -> Iterator[Step]:
    points, sizes = (
        np.array([trial.suggest_int(f"{kind}{store}", 1, MOST_UNITS) for store in range(STORES)])
        for kind in ("point", "size")
    )
    cost = partial(chain.daily_cost, points, sizes, seed)
    yield Step(cost(VALIDATION_RUNS), partial(cost, TEST_RUNS))


@dataclass(frozen=True)
class TrainingJob:
    # It gets a table or a task, and a seed.
    train: Callable[[optuna.Trial, Any, int], Iterator[Step]]
    steps: int
    requires: str
    own_tasks: Mapping[str, Any] = field(default_factory=dict)  # They take the place of tables.


JOBS = {
    "boosting": TrainingJob(train_boosting, ROUNDS, "lightgbm"),
    "network": TrainingJob(train_network, _NETWORK_EPOCHS, "numpy"),
    "model_choice": TrainingJob(train_model_choice, 1, "sklearn"),
    "control": TrainingJob(train_control, _CONTROL_EPOCHS, "numpy", LAKES),
    "stock": TrainingJob(train_stock, 1, "numpy", CHAINS),
}
