"""Fitting the network by Adam."""

from itertools import pairwise

import numpy as np
from scipy.special import expit

from ...core.arrays import Floats
from ...core.forecast.network import Network

_HIDDEN = (44, 22)
_BATCH, _WARM_UP, _RATE, _DECAY = 512, 200, 4e-3, 1e-4
# The loss is the cross-entropy of the chance to win, a Poisson loss of the gain, and the negative
# log density of the finish. The first two decide what is stopped.
_WEIGHT_OF_GAIN, _WEIGHT_OF_DENSITY = 6, 0.15
_LEAST_SCALE = 0.03  # made-up curves without noise would otherwise take over the loss


def learn(examples: Floats, epochs: int, rng: np.random.Generator) -> Network:
    features, plain, real, gain = examples[:, :-3], *examples[:, -3:].T
    updates = max(epochs * len(examples) // _BATCH, _WARM_UP)
    mean, deviation = features.mean(axis=0), features.std(axis=0) + 0.01
    features = (features - mean) / deviation
    sizes = pairwise([features.shape[1], *_HIDDEN, 3])
    layers = [rng.normal(0, 0.7 / a**0.5, (a + 1, b)).astype(examples.dtype) for a, b in sizes]
    layers[-1][-1, 2] = -3  # most trials gain nothing
    moments = [np.zeros((2, *layer.shape), np.float32) for layer in layers]
    for update in range(1, updates + 1):
        rows = rng.integers(len(features), size=_BATCH)
        slopes = gradient(Network(layers), features[rows], plain[rows], real[rows], gain[rows])
        rate = _RATE * min(update / _WARM_UP, 1 - update / updates)
        for layer, slope, (first, second) in zip(layers, slopes, moments, strict=True):
            slope = slope + _DECAY * layer
            first += 0.1 * (slope - first)
            second += 0.01 * (slope**2 - second)
            layer -= rate * first / (np.sqrt(second) + 1e-8)
    layers[0][:-1] /= deviation[:, None]
    layers[0][-1] -= mean @ layers[0][:-1]
    return Network([layer.astype(float) for layer in layers])


def gradient(
    network: Network, features: Floats, plain: Floats, real: Floats, gain: Floats
) -> list[Floats]:
    *inputs, outputs = network.activations(features)
    middle, scale = plain + outputs[:, 0], np.exp(outputs[:, 1])
    surplus = expit(-middle / scale) - (real < 0)
    wide = scale + _LEAST_SCALE
    residual = (real - middle) / wide
    pull = _WEIGHT_OF_DENSITY * np.tanh(residual / 2)
    by_middle = -surplus / scale - pull / wide
    by_log_scale = surplus * middle / scale + (_WEIGHT_OF_DENSITY - pull * residual) * scale / wide
    by_log_gain = _WEIGHT_OF_GAIN * (np.exp(outputs[:, 2]) - gain)
    error, slopes = np.column_stack([by_middle, by_log_scale, by_log_gain]) / len(real), []
    for layer, given in zip(reversed(network.layers), reversed(inputs), strict=True):
        slopes.append(np.vstack([given.T @ error, error.sum(axis=0)]))
        error = error @ layer[:-1].T * (1 - given**2)
    return slopes[::-1]
