"""From objective values to the targets that models are fitted to. Lower is better throughout.

Values are warped by a logarithm, and penalties are drawn in. Several objectives become one by a
random Chebyshev scalarisation, as in ParEGO (Knowles, 2006).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..study.observation import Observation

LARGEST = 1e150  # It can still be squared. A greater value is as good as infinite.
_SEARCH_LINEAR_SHARE = 0.3  # The warp is about linear over this share of the best trials.
_PENALTY_RATIO = 20  # A penalty is so many times as far from the best as the next better value.
_TIE_ULPS = 8
_LEAST_USUAL = 1e-50  # Values between this and its inverse need no rescaling.
_SUM_WEIGHT = 0.05  # This augments the Chebyshev distance, so that a dominated point never ties.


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


def search_targets(values: Floats) -> Floats:
    """Warped values, with a mean of 0 and a deviation of 1."""
    finite = clip_infinities(in_units(values, unit_of(values)))
    excess = finite - finite.min()
    # A difference of a rounding error is a tie, or it would become the scale of all targets.
    excess = draw_in_penalties(np.where(excess > _TIE_ULPS * abs(np.spacing(finite)), excess, 0))
    targets = LogScale.of(excess, _SEARCH_LINEAR_SHARE).to_targets(excess)
    return np.asarray((targets - targets.mean()) / (targets.std() or 1))


def draw_in_penalties(excess: Floats, usual: float = 0.0) -> Floats:
    """The distances from the best value, with those far beyond all others moved in. Order is kept.

    A gap that begins below the `usual` distance is no sign of a penalty.
    """
    levels = np.unique(excess)[1:]
    is_gap = (levels[1:] / _PENALTY_RATIO > levels[:-1]) & (levels[:-1] >= usual)
    for step in np.flatnonzero(is_gap)[::-1]:
        last, first, beyond = levels[step], levels[step + 1], excess > levels[step]
        # A few trials far ahead make a cliff too, but the rest are then spread out, not alike.
        alike = step >= 2 and np.median(excess[beyond]) <= 2 * first
        if alike or beyond.mean() <= 0.5:
            excess = np.where(beyond, excess / first * 2 * last, excess)
    return excess


def value_matrix(observations: Sequence[Observation]) -> Floats:
    """(n, m), the trials' values, made safe to fit.

    A stopped trial is ahead of the complete ones only if its reports were. An anomalous result is
    replaced by the median.
    """
    values = np.array([observation.values for observation in observations], dtype=float)
    is_sound = np.array([observation.is_reliable for observation in observations])
    if is_sound.any() and not is_sound.all():
        is_anomalous = np.array([observation.is_anomalous for observation in observations])
        may_lead = is_sound | np.array([observation.is_ahead for observation in observations])
        behind_best = np.nextafter(values[may_lead].min(axis=0), np.inf)
        values[is_anomalous] = np.quantile(values[~is_anomalous], 0.5, axis=0, method="higher")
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
    with np.errstate(over="ignore"):  # A penalty may become infinite.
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


def forecast_variances(observations: Sequence[Observation], targets: Floats) -> Floats:
    """Those of the stopped trials' forecasts, on the scale of their targets."""
    values = np.array([observation.values[0] for observation in observations]).clip(
        -LARGEST, LARGEST
    )
    deviations, order = np.array([each.deviation for each in observations]), values.argsort()
    low, high = (np.interp(values + s * deviations, values[order], targets[order]) for s in (-1, 1))
    return np.asarray(((high - low) / 2) ** 2)


def targets_by_objective(observations: Sequence[Observation]) -> Floats:
    """(m, n)."""
    return np.array([search_targets(column) for column in value_matrix(observations).T])


def ranking(observations: Sequence[Observation]) -> Ints:
    return best_first(value_matrix(observations), np.array([o.violation for o in observations]))
