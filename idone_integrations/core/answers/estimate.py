"""The posterior of one objective, on a scale that leads back to its own units."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..regression.averaging import Averaging, Data
from ..regression.dual_fit import Fit
from ..regression.kernel import kernel_units
from ..regression.posterior import Posterior
from ..regression.scale import Scale
from .tally import Tally
from .view import StudyView

_MOST_FITS = 3
_LINEAR_WIDTH = 30  # times the values' range: a scale of this width is as good as straight
_LEAST_WIDTH, _LEAST_EXTENT = 1e-9, 1e-100  # so that slopes can be squared
_DOUBT = 0.1  # of a rough value, as a share of the smooth part's variance
# In deviations of the targets: the smooth part's own variance may be thousands of times theirs.
_NO_SCATTER = 5e-4
_SURE = 0.9
_POOLED_RUNS = 3  # the usual noise counts for so many of a point's own runs
_CHANCE_RUNS = 6  # fitted lengths explain the variance of nearly so many runs in pure noise


class _Option(NamedTuple):
    log_evidence: float  # of the values themselves
    scale: Scale
    data: Data
    averaging: Averaging


class Estimate:
    def __init__(self, view: StudyView) -> None:
        self.view, self.tally = view, Tally(view)
        chosen = max(self._on_each_scale(), key=lambda option: option.log_evidence)
        self.scale, self.data = chosen.scale, chosen.data  # in the tally's order
        self._fitted_data, self.explanations = chosen.averaging.explanations()

    @cached_property
    def is_exact(self) -> bool:
        """Whether the trials show that a rerun would give the very same value."""
        tally, means = self.tally, self.tally.means[~self.tally.is_rough]
        least = (_NO_SCATTER * self.data.targets.std()) ** 2
        smooth = sum(e.chance for e in self.explanations if e.scatter <= least)
        are_alike = len(means) > 2 and not np.ptp(means)
        return not tally.repeats_differ and (tally.repeats_agree or are_alike or smooth > _SURE)

    @cached_property
    def explains_something(self) -> bool:
        """Whether a run's target can be foretold from the other runs better than by their mean."""
        data, best = self._fitted_data, self.explanations[0]
        if len(data.targets) < 2 or data.counts.sum() < _CHANCE_RUNS or not np.ptp(data.targets):
            return False
        misses = best.fit.misses() ** 2
        if data.counts.max() > 1:
            of_own_runs = data.squares.sum() / (data.counts - 1).sum() / data.counts
            misses = np.where(data.counts > 1, np.minimum(misses, of_own_runs), misses)
        elif self.tally.repeats_agree:  # then every difference is real
            return True
        least_share = np.clip(_CHANCE_RUNS / data.counts.sum(), 0.04, 0.4)
        return bool(misses.mean() < (1 - least_share) * data.targets.var())

    @cached_property
    def posterior(self) -> Posterior:
        """Explanations that differ only in what a rerun would repeat are one here."""
        fits: dict[float, Fit] = {}
        chances: dict[float, float] = {}
        for each in self.explanations:
            fits.setdefault(scatter := each.fit.factor.kernel.noise, each.fit)
            chances[scatter] = chances.get(scatter, 0) + each.chance
        kept = sorted(chances, key=lambda scatter: -chances[scatter])[:_MOST_FITS]
        total = sum(chances[scatter] for scatter in kept)
        weights = [chances[scatter] / total for scatter in kept]
        return Posterior(self.view.space, [fits[scatter] for scatter in kept], weights)

    def _on_each_scale(self) -> Iterator[_Option]:
        tally, units = self.tally, kernel_units(self.view.space, self.tally.points)
        best = float(tally.means.min())
        excess = np.unique(tally.means - best)[1:]
        extent = max(excess.max(initial=0), np.sqrt(tally.squares.max()), _LEAST_EXTENT)
        usual = np.median(excess) if len(excess) else extent
        widths = max(usual, _LEAST_WIDTH * extent), _LINEAR_WIDTH * extent
        for scale in (Scale(best, float(width)) for width in widths):
            slopes = scale.slopes(tally.means)
            targets, squares = scale.to_targets(tally.means), tally.squares * slopes**2
            weights = _weights(tally.counts, squares)
            doubts = np.where(tally.is_rough, _DOUBT, 0.0)
            data = Data(units, targets, tally.counts, squares, weights, doubts)
            averaging = Averaging(self.view.space, data)
            log_slopes = np.log(slopes[averaging.kernel_rows]).sum()
            yield _Option(averaging.log_evidence + log_slopes, scale, data, averaging)


def _weights(counts: Floats, squares: Floats) -> Floats:
    """Points differ in their noise, as their own runs come to show."""
    if not squares.any():
        return counts
    pooled = squares.sum() / (counts - 1).sum()
    return np.asarray(counts * (_POOLED_RUNS + counts - 1) / (_POOLED_RUNS + squares / pooled))
