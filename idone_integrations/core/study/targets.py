"""From objective values to what the models are fitted to. Lower is better throughout."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from .observation import Observation

LARGEST = 1e150  # that can be squared; a greater value is as good as infinite
_SEARCH_LINEAR_SHARE = 0.3  # of the trials; the search cares for differences among the best
_CLIFF_RATIO = 20  # times as far from the best as the next better value
_TIE_ULPS = 8
_LEAST_USUAL = 1e-50  # values from this to its inverse are taken as they are
_SUM_WEIGHT = 0.05  # in the augmented Chebyshev distance, so that a dominated point never ties


@dataclass(frozen=True)
class LogScale:
    """About linear from the best value to `width` behind it, and logarithmic beyond.

    A diverged run then swamps nothing, and a smooth minimum stays smooth, which ranks would spoil.
    """

    best: float
    width: float

    @classmethod
    def of(cls, values: Floats, linear_share: float) -> "LogScale":
        """`linear_share` of the values, which must be finite, lie within the width."""
        excess = values - values.min()
        width = np.sort(excess)[math.ceil(linear_share * (len(excess) - 1))]
        least = excess[excess > 0].min() if excess.any() else 1
        return cls(float(values.min()), float(width or least))

    def to_targets(self, values: Floats) -> Floats:
        return np.asarray(np.log(values - self.best + self.width) - np.log(self.width))

    def to_values(self, targets: Floats) -> Floats:
        return np.asarray(self.best + self.width * np.expm1(targets))


def search_targets(values: Floats) -> Floats:
    """With mean 0 and deviation 1."""
    finite = clip_infinities(in_units(values, unit_of(values)))
    excess = finite - finite.min()
    # A difference of a rounding error is a tie, or it would become the scale of all targets.
    excess = _without_cliffs(np.where(excess > _TIE_ULPS * abs(np.spacing(finite)), excess, 0))
    targets = LogScale.of(excess, _SEARCH_LINEAR_SHARE).to_targets(excess)
    return np.asarray((targets - targets.mean()) / (targets.std() or 1))


def _without_cliffs(excess: Floats) -> Floats:
    """Values far beyond all the others are penalties: they are moved in, and keep their order."""
    levels = np.unique(excess)[1:]
    for step in np.flatnonzero(levels[1:] / _CLIFF_RATIO > levels[:-1])[::-1]:
        last, first, beyond = levels[step], levels[step + 1], excess > levels[step]
        # A few trials far ahead make a cliff too, but the rest are then spread out, not alike.
        alike = step >= 2 and np.median(excess[beyond]) <= 2 * first
        if alike or beyond.mean() <= 0.5:
            excess = np.where(beyond, excess / first * 2 * last, excess)
    return excess


def value_matrix(observations: Sequence[Observation]) -> Floats:
    """(n, m). A stopped trial leads complete ones only if its reports did. A freak is middling."""
    values = np.array([observation.values for observation in observations], dtype=float)
    is_sound = np.array([observation.sets_standard for observation in observations])
    if is_sound.any() and not is_sound.all():
        is_freak = np.array([observation.is_freak for observation in observations])
        may_lead = is_sound | np.array([observation.is_ahead for observation in observations])
        behind_best = np.nextafter(values[may_lead].min(axis=0), np.inf)
        values[is_freak] = np.quantile(values[~is_freak], 0.5, axis=0, method="higher")
        values[~may_lead] = np.maximum(values[~may_lead], behind_best)
    return values


def scalarise(values: Floats, rng: np.random.Generator) -> Floats:
    """One objective from several: a Chebyshev distance to the ideal, in a random direction."""
    if values.shape[1] == 1:
        return values[:, 0]
    values = np.column_stack([clip_infinities(in_units(v, unit_of(v))) for v in values.T])
    ideal = values.min(axis=0)
    extent = np.ptp(values[count_dominators(values) == 0], axis=0)
    extent = np.where(extent > 0, extent, np.ptp(values, axis=0))
    weighted = (values - ideal) / np.where(extent > 0, extent, 1)
    weighted *= rng.dirichlet(np.ones(values.shape[1]))
    return np.asarray(weighted.max(axis=1) + _SUM_WEIGHT * weighted.sum(axis=1))


def unit_of(values: Floats) -> float:
    """A power of two in which most values can be squared. Equal ones, as penalties, count once."""
    if _LEAST_USUAL < np.abs(values).max() < 1 / _LEAST_USUAL:
        return 1.0
    sizes = np.unique(np.abs(values[np.isfinite(values) & (values != 0)]))
    typical = float(sizes[(len(sizes) - 1) // 2]) if len(sizes) else 1.0
    return 1.0 if _LEAST_USUAL < typical < 1 / _LEAST_USUAL else 2.0 ** (math.frexp(typical)[1] - 1)


def in_units(values: Floats, unit: Floats | float) -> Floats:
    with np.errstate(over="ignore"):  # a penalty may become infinite
        return values / unit


def clip_infinities(values: Floats) -> Floats:
    """Infinities become the finite extremes; all stay small enough to be squared."""
    finite = values[np.abs(values) < LARGEST]
    return np.clip(values, finite.min(), finite.max()) if len(finite) else np.sign(values)


def count_dominators(values: Floats) -> Ints:
    no_worse = np.ones((len(values), len(values)), dtype=bool)
    for column in values.T:
        no_worse &= column[:, None] <= column
    return np.asarray((no_worse & ~no_worse.T).sum(axis=0))


def best_first(values: Floats, violations: Floats) -> Ints:
    """Feasible before infeasible, then by value or by dominance; the latest first among equals."""
    merit = values[:, 0]
    if values.shape[1] > 1:
        merit = np.zeros(len(values))
        merit[violations == 0] = count_dominators(values[violations == 0])
    return np.lexsort((-np.arange(len(values)), merit, violations))


def targets_and_order(
    observations: Sequence[Observation], rng: np.random.Generator
) -> tuple[Floats, Ints]:
    """A search's target for each trial, and their order from the best to the worst."""
    values = scalarise(value_matrix(observations), rng)
    violations = np.array([observation.violation for observation in observations])
    return search_targets(values), best_first(values[:, None], violations)


def targets_by_objective(observations: Sequence[Observation]) -> Floats:
    """(m, n)."""
    return np.array([search_targets(column) for column in value_matrix(observations).T])


def mean_targets(observations: Sequence[Observation]) -> Floats:
    """For each trial, with several objectives counting alike."""
    return np.asarray(np.mean(targets_by_objective(observations), axis=0))


def ranking(observations: Sequence[Observation]) -> Ints:
    return best_first(value_matrix(observations), np.array([o.violation for o in observations]))
