"""A perceptron in NumPy. Its curves are noisy, cross, overfit, and may diverge to NaN."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import optuna
from numpy.typing import NDArray

from ..tables import Table
from .losses import Step, log_loss

EPOCHS = 27
_WARM_UP_EPOCHS = 6
_SMALLEST_WEIGHT = 1e-12  # smaller ones become 0, because denormal numbers are slow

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
        return float(self.rate * (ramp * ((1 + np.cos(np.pi * epoch / EPOCHS)) / 2)))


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


def train(trial: optuna.Trial, table: Table, seed: int) -> Iterator[Step]:
    settings, rng = Settings.suggest(trial), np.random.default_rng(seed)
    mean, deviation = table.training.features.mean(axis=0), table.training.features.std(axis=0)
    (features, labels), validation, test = (
        (((rows.features - mean) / (deviation + 1e-9)).astype(np.float32), rows.labels)
        for rows in (table.training, table.validation, table.test)
    )
    network = Perceptron(features.shape[1], settings, rng)
    updater, batches = Updater(network.weights, settings), math.ceil(len(labels) / settings.batch)
    for epoch in range(EPOCHS):
        rate = settings.rate_in(epoch)
        with np.errstate(all="ignore"):
            for batch in np.array_split(rng.permutation(len(labels)), batches):
                updater.update(network.gradient(features[batch], labels[batch]), rate)
        yield Step(network.loss(*validation), lambda: network.loss(*test))
