"""What trials report on the way to their result, and the pruners that suit it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from optuna import pruners

from ...core.arrays import Floats, Ints

_EPOCHS, _BATCHES, _FOLDS, _INSTANCES = 30, 1000, 5, 12
_PROGRESS = np.arange(1, _EPOCHS + 1) / _EPOCHS

# Steps, and how far each report lies above the trial's result. `x` acts as a learning rate.
Curve = Callable[[float, np.random.Generator], tuple[Ints, Floats]]


def _from_one(excess: Floats) -> tuple[Ints, Floats]:
    return np.arange(1, len(excess) + 1), excess


def _silent(x: float, rng: np.random.Generator) -> tuple[Ints, Floats]:
    return _from_one(np.empty(0))


def _smooth(steps: int, x: float, rng: np.random.Generator) -> tuple[Ints, Floats]:
    return _from_one(0.3 * (steps / np.arange(1, steps + 1) - 1))


def _converging(x: float, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """A high rate is done within a few steps, and a low one improves to the last."""
    excess = np.exp(-(2 * 30**x) * _PROGRESS)
    return _from_one(excess - excess[-1] + rng.normal(0, 0.001, _EPOCHS))


def _overfitting(x: float, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """A high rate leads early, and then loses some of what it gained."""
    excess = np.exp(-(3 + 9 * x) * _PROGRESS) + 0.15 * x * _PROGRESS**2
    excess += rng.normal(0, 0.02, _EPOCHS)
    return _from_one(excess - excess[-1])


def _parts(count: int, rng: np.random.Generator) -> Floats:
    """Some parts are harder for every trial, and the result is the mean of all."""
    excess = 0.2 * np.sin(2.0 * np.arange(count)) + rng.normal(0, 0.03, count)
    return np.asarray(excess - excess.mean())


def _folds(x: float, rng: np.random.Generator) -> tuple[Ints, Floats]:
    return np.arange(_FOLDS), _parts(_FOLDS, rng)


def _instances(x: float, rng: np.random.Generator) -> tuple[Ints, Floats]:
    order = rng.permutation(_INSTANCES)
    return order, _parts(_INSTANCES, rng)[order]


@dataclass(frozen=True)
class Reports:
    curve: Curve
    pruner: Callable[[], pruners.BasePruner]
    interval: int = 1  # reports between two calls of `should_prune`
    stops_when_done: bool = False  # so a stopped trial's last report is a result like any other


_SHORT, _LONG = partial(_smooth, _EPOCHS), partial(_smooth, _BATCHES)
_HYPERBAND = partial(pruners.HyperbandPruner, min_resource=3, max_resource=_EPOCHS)
_PATIENT = partial(pruners.PatientPruner, None, patience=3)

REPORTS = {
    "none": Reports(_silent, pruners.NopPruner),
    "smooth-median": Reports(_SHORT, pruners.MedianPruner, 3),
    "smooth-halving": Reports(_SHORT, partial(pruners.SuccessiveHalvingPruner, 3), 3),
    "smooth-hyperband": Reports(_SHORT, _HYPERBAND, 3),
    "long-median": Reports(_LONG, pruners.MedianPruner, 100),
    "long-hyperband": Reports(_LONG, partial(pruners.HyperbandPruner, 100, _BATCHES), 100),
    "converging-patient": Reports(_converging, _PATIENT, stops_when_done=True),
    "overfitting-median": Reports(_overfitting, pruners.MedianPruner, 3),
    "overfitting-hyperband": Reports(_overfitting, _HYPERBAND, 3),
    "overfitting-patient": Reports(_overfitting, _PATIENT, stops_when_done=True),
    "folds-median": Reports(_folds, pruners.MedianPruner),
    "instances-wilcoxon": Reports(_instances, pruners.WilcoxonPruner, 3),
}
