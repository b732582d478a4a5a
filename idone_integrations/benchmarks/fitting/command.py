"""Fitting the weights of the pruner's forecast, by Adam.

Each round replays studies under the latest forecast, and fits it to all that the rounds have shown.
"""

import argparse
import math
import multiprocessing
from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.special import expit
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ...core.arrays import Floats
from ...core.forecast.network import Network
from ..problems.curves import find_recordings, read_curves
from .examples import examples_of
from .studies import (
    LIVE_STUDIES,
    STUDY_TRIALS,
    Training,
    live_curves,
    live_study,
    made_up_study,
    with_results,
)

_ROUNDS = (500, 2000, 15000)  # Each round has so many studies.
_LIVE_SHARE, _RECORDED_SHARE = 0.27, 0.12
_EPOCHS = 45


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="python -m idone_integrations.benchmarks.fitting",
        description="Fit the weights of the pruner's forecast anew.",
    )
    add, results = parser.add_argument, Path("benchmark-results")
    add("--output", type=Path, default=results / "weights.npz", help="default: %(default)s")
    add("--cache", type=Path, default=results / "curves", help="where trained curves are kept")
    add("--curves", type=Path, metavar="FOLDER", help="recorded curves to fit to as well")
    add("--size", type=float, default=1.0, help="a share of the usual numbers of studies")
    args = parser.parse_args(arguments)
    if not 0 < args.size < math.inf:
        parser.error(f"--size must be a positive number, got {args.size}")
    try:
        for folder in (args.output.parent, args.cache):
            folder.mkdir(parents=True, exist_ok=True)
        recorded = [each.path for each in find_recordings(args.curves)] if args.curves else []
        fit(args.cache, recorded, args.size).write(args.output)
    except (ValueError, OSError) as error:
        parser.exit(2, f"error: {error}\n")
    print(f"Weights: {args.output}")
    return 0


@threadpool_limits.wrap(1)  # type: ignore[untyped-decorator]
def fit(cache: Path, recorded: Sequence[Path], size: float) -> Network:
    live = [(job, i) for job, count in LIVE_STUDIES.items() for i in range(int(count * size))]
    network, examples, seed = None, list[Floats](), 0
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        pool.starmap(partial(live_curves, folder=cache), live, chunksize=1)
        for count in (math.ceil(count * size) for count in _ROUNDS):
            replay = partial(_replay, network=network, live=live, cache=cache, recorded=recorded)
            replayed = pool.imap(replay, range(seed, seed := seed + count), chunksize=20)
            examples += filter(len, tqdm(replayed, total=count, unit="study"))
            network = learn(np.vstack(examples), _EPOCHS, np.random.default_rng(0))
    assert network is not None
    return network


def _replay(
    seed: int,
    network: Network | None,
    live: Sequence[tuple[str, int]],
    cache: Path,
    recorded: Sequence[Path],
) -> Floats:
    rng = np.random.default_rng(seed)
    if (kind := rng.random()) < _LIVE_SHARE and live:
        job, number = live[int(rng.integers(len(live)))]
        trials = live_study(live_curves(job, number, cache), rng)
    elif kind > 1 - _RECORDED_SHARE and recorded:
        trials = _recorded_study(read_curves(recorded[int(rng.integers(len(recorded)))]), rng)
    else:
        trials = made_up_study(rng)
    return examples_of(trials, network, rng)


def _recorded_study(curves: Floats, rng: np.random.Generator) -> list[Training]:
    """Shortened and thinned at random, so that the fit does not learn a file by its length."""
    length, stride = curves.shape[1], int(rng.choice([1, 1, 1, 2]))
    end = length if rng.random() < 0.5 else int(rng.integers(length // 2 + 1, length + 1))
    chosen = list(rng.permutation(curves)[:STUDY_TRIALS, stride - 1 : end : stride])
    if rng.random() < 0.5:
        return [Training(curve, np.fmin.reduce(curve)) for curve in chosen]
    return with_results(chosen, rng)


_HIDDEN = (44, 22)
_BATCH, _WARM_UP, _RATE, _DECAY = 512, 200, 4e-3, 1e-4
# The loss is the cross-entropy of the chance to win, a Poisson loss of the gain, and the negative
# log density of the finish. The first two decide what is stopped.
_WEIGHT_OF_GAIN, _WEIGHT_OF_DENSITY = 6, 0.15
_LEAST_SCALE = 0.03  # Made-up curves without noise would otherwise take over the loss.


def learn(examples: Floats, epochs: int, rng: np.random.Generator) -> Network:
    features, plain, real, gain = examples[:, :-3], *examples[:, -3:].T
    updates = max(epochs * len(examples) // _BATCH, _WARM_UP)
    mean, deviation = features.mean(axis=0), features.std(axis=0) + 0.01
    features = (features - mean) / deviation
    sizes = pairwise([features.shape[1], *_HIDDEN, 3])
    layers = [rng.normal(0, 0.7 / a**0.5, (a + 1, b)).astype(examples.dtype) for a, b in sizes]
    layers[-1][-1, 2] = -3  # Most trials gain nothing.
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
