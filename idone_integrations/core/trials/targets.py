"""From objective values to what the models are fitted to. Lower is better throughout."""

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import Floats, Ints
from .observation import Observation

_GOOD_SHARE = 0.3
_CLIFF = 20  # times as far from the best as the next better value


def compress(values: Floats) -> Floats:
    """Linear among the best values and logarithmic beyond, with mean 0 and deviation 1.

    A diverged run then swamps nothing, and a smooth minimum stays smooth, which ranks would spoil.
    """
    excess = clip_infinities(values)
    excess = excess - excess.min()
    if not excess.any():
        return np.zeros(len(values))
    excess = _without_cliffs(excess)
    good = np.sort(excess)[math.ceil(_GOOD_SHARE * (len(excess) - 1))]
    targets = np.log(excess + (good or excess[excess > 0].min()))
    targets -= targets.mean()
    return np.asarray(targets / (targets.std() or 1))


def _without_cliffs(excess: Floats) -> Floats:
    """Values far beyond all the others are penalties: they are moved in, and keep their order."""
    levels = np.unique(excess)[1:]
    for step in np.flatnonzero(levels[1:] / _CLIFF > levels[:-1])[::-1]:
        last, first, beyond = levels[step], levels[step + 1], excess > levels[step]
        # A few trials far ahead make a cliff too, but the rest are then spread out, not alike.
        alike = step >= 2 and np.median(excess[beyond]) <= 2 * first
        if alike or beyond.mean() <= 0.5:
            excess = np.where(beyond, excess / first * 2 * last, excess)
    return excess


def value_matrix(observations: Sequence[Observation]) -> Floats:
    """(n, m). A guess from a learning curve never leads a trial that ran to its end."""
    values = np.array([observation.values for observation in observations], dtype=float)
    estimated = np.array([observation.estimated for observation in observations])
    if estimated.any() and not estimated.all():
        behind_best = np.nextafter(values[~estimated].min(axis=0), np.inf)
        values[estimated] = np.maximum(values[estimated], behind_best)
    return values


def scalarise(values: Floats, rng: np.random.Generator) -> Floats:
    """One objective from several: a Chebyshev distance to the ideal, in a random direction."""
    if values.shape[1] == 1:
        return values[:, 0]
    values = np.column_stack([clip_infinities(column) for column in values.T])
    ideal = values.min(axis=0)
    extent = np.ptp(values[count_dominators(values) == 0], axis=0)
    extent = np.where(extent > 0, extent, np.ptp(values, axis=0))
    weighted = (values - ideal) / np.where(extent > 0, extent, 1)
    weighted *= rng.dirichlet(np.ones(values.shape[1]))
    scalar: Floats = weighted.max(axis=1) + 0.05 * weighted.sum(axis=1)
    return scalar


def clip_infinities(values: Floats) -> Floats:
    """Infinities become the finite extremes; all stay small enough to be squared."""
    finite = values[np.abs(values) < 1e150]
    return np.clip(values, finite.min(), finite.max()) if len(finite) else np.sign(values)


def count_dominators(values: Floats) -> Ints:
    no_worse = np.ones((len(values), len(values)), dtype=bool)
    for column in values.T:
        no_worse &= column[:, None] <= column
    counts: Ints = (no_worse & ~no_worse.T).sum(axis=0)
    return counts


def best_first(values: Floats, violations: Floats) -> Ints:
    """Feasible before infeasible, then by value or by dominance; the latest first among equals."""
    merit = values[:, 0]
    if values.shape[1] > 1:
        merit = np.zeros(len(values))
        merit[violations == 0] = count_dominators(values[violations == 0])
    return np.lexsort((-np.arange(len(values)), merit, violations))


def ranking(observations: Sequence[Observation]) -> Ints:
    return best_first(value_matrix(observations), np.array([o.violation for o in observations]))
