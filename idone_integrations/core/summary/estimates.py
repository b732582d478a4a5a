"""What tried points give on average: the model's draws, held to what the best trials show.

The model has one level of noise for the whole space, and that is often set by poor trials. So the
noise is judged again among the best ones. Where it is less, points keep more of their own results.
"""

import itertools
import math
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from ..arrays import Floats, Ints
from ..gp.kernel import kernel_units
from ..gp.targets import LARGEST
from .model import SummaryModel, draws_of
from .outliers import Divergence, find_divergence
from .table import TrialTable

_BEST_POINTS, _FEWEST_POINTS = 10, 10  # With fewer, a value would be corrected by the prior alone.
_BOUND_MARGIN = 2  # The best results may lie closer together by chance, by about this factor.
_NEGLIGIBLE_SHARE = 0.01  # Noise under this share of their spread changes nothing.
_CLEAR_SHARE = 0.3  # Noise over this share of it decides which trial is the best.
_ROUGH_COUNTS = 0.3  # A count, such as a model's size, is exact though it scatters by this share.
# A point's value is the mean of its draws between these quantiles. The tails are too heavy to have
# a mean, and the good tail would flatter every noisy winner.
_AVERAGED_SHARES = 0.3, 0.85
_POOLED_RUNS = 6  # The usual rate of divergence counts for so many of a point's own runs.


class Estimates:
    """Of one objective.

    Attributes:
        divergence: The runs that diverged by chance, if any did. The model leaves them out.
        spread: How far the tenth best result lies behind the best.
        trust: The share of the model's noise that the best trials leave room for.
    """

    def __init__(self, table: TrialTable) -> None:
        self.table, self.model = table, SummaryModel(table)
        self.divergence = find_divergence(self.model)
        left_out = self.divergence.diverged if self.divergence else None
        self.model = SummaryModel(table, left_out) if self.divergence else self.model
        self.by_point = by_point = self.model.by_point
        self._is_sound = by_point.is_complete & ~by_point.is_rough
        levels = np.unique(by_point.means[self._is_sound])
        best = levels[: min(_BEST_POINTS, (len(levels) + 1) // 2) + 1]
        self.spread = float(np.ptp(best)) if len(best) else 0.0
        self._residual = _quadratic_residual(self.model)
        self._is_smooth = self.model.is_smooth
        if self._residual and self._is_smooth:  # On a linear scale it is fitted as signal.
            self.model = SummaryModel(table, left_out, may_be_linear=False)
        slope = self.model.scale.slopes(best[: len(best) // 2 + 1]).mean() if len(best) else 1
        self._noise = math.sqrt(self.model.nugget) / float(slope)
        self.trust = min(self._most_noise(len(best)) / self._noise, 1)

    @cached_property
    def is_exact(self) -> bool:
        """Whether the trials show that a rerun would give the very same value."""
        by_point, means = self.by_point, self.by_point.means[self._is_sound]
        if by_point.repeats_differ or self.divergence:
            return False
        if by_point.repeats_agree or (len(means) > 2 and not np.ptp(means)):
            return True
        if by_point.reruns_agree and not self.scatters:
            return True
        are_counts = not (means % 1).any()
        if are_counts and len(self.table.study.signs) > 1:
            return bool(
                math.sqrt(self.model.nugget) < _ROUGH_COUNTS * self.model.data.targets.std()
            )
        if self._residual is not None and not (are_counts and self._is_smooth):
            return not self._residual
        is_negligible = are_counts or self._noise < _NEGLIGIBLE_SHARE * self.spread
        return self._is_smooth and is_negligible

    @property
    def scatters(self) -> bool:
        """Whether the best trials differ by more than their parameters explain."""
        has_enough = self._is_sound.sum() >= _FEWEST_POINTS
        return bool(has_enough and self.trust * self._noise > _CLEAR_SHARE * self.spread)

    @property
    def noise(self) -> float | None:
        """The deviation between reruns, if they have measured it."""
        return 0.0 if self.is_exact and self.by_point.has_repeats else self.by_point.noise

    def of(self, indices: Ints) -> tuple[Floats, Floats]:
        """The expected values of these points of the `PointTable`, and (draws, points) of them.

        The first has the best result. If that is infinite or a penalty, all keep their own.
        """
        by_point, results = self.by_point, self.by_point.results[indices]
        is_usual = (np.abs(results) < LARGEST) & ~by_point.is_rough[indices]
        if self.is_exact or not is_usual[0]:
            return results, results[None]
        own = by_point.means[indices]
        errors = draws_of(self.model, indices) - own
        first, last = (round(share * len(errors)) for share in _AVERAGED_SHARES)
        # The best trials cannot show how badly a run may go, so the bad tail stays the model's.
        is_tail = (errors >= np.sort(errors, axis=0)[last]) & (errors > 0) & (not self._residual)
        draws = own + errors * np.where(is_tail, 1, self.trust)
        draws = np.where(is_usual, np.maximum(draws, self.table.floor), results)
        values = np.sort(draws, axis=0)[first:last].mean(axis=0)
        if by_point.is_complete.sum() < _FEWEST_POINTS and not by_point.repeats_differ:
            values = results
        return np.maximum(values, self.table.values[self.table.complete].min()), draws

    def cost_of_divergence(
        self, divergence: Divergence, indices: Ints, values: Floats, count: int
    ) -> tuple[Floats, Floats]:
        """What the runs that diverge add to these points' means, and `count` draws of that."""
        table, by_point = self.table, self.by_point
        (diverged, runs), bad = divergence, divergence.diverged.sum()
        rng, sizes = np.random.default_rng(0), table.values[diverged]
        usual = rng.beta(bad + 0.5, runs - bad + 0.5, count)
        keys = table.keys[[by_point.runs[index][0] for index in indices]]
        own_bad = (table.keys[diverged, None] == keys).sum(axis=0)
        own_sound = np.array([len(by_point.runs[index]) - 1 for index in indices])
        pooled = _POOLED_RUNS * usual[:, None]
        rates = rng.beta(pooled + own_bad, _POOLED_RUNS - pooled + own_sound)
        # This is the Bayesian bootstrap of their mean (Rubin, 1981).
        size = np.einsum("dk,k", rng.dirichlet(np.ones(len(sizes)), count), sizes)
        gaps = np.maximum(size[:, None] - values, 0)
        usual_rates = (pooled.mean() + own_bad) / (_POOLED_RUNS + own_bad + own_sound)
        return usual_rates * gaps.mean(axis=0), rates * gaps

    def _most_noise(self, count: int) -> float:
        """Noise would spread the `count` best results out, even if all points were equally good."""
        points = int(self._is_sound.sum())
        if points < _FEWEST_POINTS or count < 3:
            return math.inf
        first, last = ndtri((np.array([1, count]) - 0.375) / (points + 0.25))  # Blom (1958).
        bound = min(self.spread / (last - first), self._residual or math.inf)
        return _BOUND_MARGIN * max(float(bound), self.by_point.noise or 0)


_SPARE_POINTS, _MOST_TERMS, _MOST_POINTS = 5, 200, 1000
_CLOSE_SHARE, _ROUNDING_SHARE = 0.01, 1e-9  # They are shares of the values' deviation.


def _quadratic_residual(model: SummaryModel) -> float | None:
    """The deviation about a quadratic, if one fits. It shows noise too slight for a kernel."""
    by_point, space = model.by_point, model.table.space
    rows = np.flatnonzero(~by_point.is_rough)[:_MOST_POINTS]
    units, values = kernel_units(space, by_point.points[rows]), by_point.means[rows]
    numbers = list(units[:, ~space.unordered].T)
    terms = [np.ones(len(rows)), *numbers, *(each**2 for each in numbers)]
    terms += [each == level for each in units[:, space.unordered].T for level in np.unique(each)]
    most = min(len(rows) - _SPARE_POINTS, _MOST_TERMS)
    if len(terms) + math.comb(len(numbers), 2) <= most:
        terms += [a * b for a, b in itertools.combinations(numbers, 2)]
    if len(terms) > most:
        return None
    design = np.transpose(terms)
    weights, _, rank, _ = np.linalg.lstsq(design, values - values.min(), rcond=None)
    residuals = values - values.min() - design @ weights
    deviation = math.sqrt(residuals @ residuals / (len(rows) - rank))
    if deviation > _CLOSE_SHARE * values.std():
        return None
    return deviation if deviation > _ROUNDING_SHARE * values.std() else 0.0
