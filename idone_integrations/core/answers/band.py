"""A model for pictures. Unlike the search's, it must know where it is ignorant."""

from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..regression.dual_fit import Factor
from ..regression.kernel import axis_distances, is_absent, kernel_units
from ..regression.likelihood import Evidence, KernelPrior
from ..space.encoding import Space
from .estimate import KERNEL_TRIALS, Estimate, head_and_spread

_DEVIATIONS = 3.0
# A cliff cannot lie within the first distance of a good trial, and is likely beyond the second.
_SAFE_UNITS, _UNKNOWN_UNITS = 0.1, 0.6


class Band:
    """On the trials and the scale of `estimate`. Lower is better."""

    def __init__(self, space: Space, estimate: Estimate) -> None:
        units, targets = kernel_units(space, estimate.points), estimate.targets
        self._space, self._units, self._to_values = space, units, estimate.scale.to_values
        self._is_good, self._worst = targets <= np.median(targets), float(targets.max())

        prior = KernelPrior.default(space, rate_spread=0.7)
        rows = head_and_spread(len(units), KERNEL_TRIALS)
        evidence = Evidence(prior, units[rows], targets[None, rows])
        learnt = prior.kernel(evidence.climb(prior.centre, steps=25))
        # Trials that crowd round an optimum can make any parameter look idle. The second opinion
        # holds that all of them matter.
        kernels = learnt, replace(prior.kernel(prior.centre), noise=learnt.noise)
        self._fits = [Factor.of(kernel, units).fit(targets) for kernel in kernels]

    def middle(self, points: Floats) -> Floats:
        fit = self._fits[0]
        return self._to_values(fit.mean(fit.similarity(kernel_units(self._space, points))))

    def along(self, column: int, points: Floats) -> Floats:
        """(3, c): the band's good edge, its middle and its bad edge, on a line along one axis."""
        units, edges = kernel_units(self._space, points), []
        for fit in self._fits:
            similarity, noise = fit.similarity(units), fit.factor.kernel.noise * fit.prior_variance
            margin = _DEVIATIONS * np.sqrt(fit.deviation(similarity) ** 2 + noise)
            edges += [fit.mean(similarity) - margin, fit.mean(similarity) + margin]
        good, bad = np.min(edges, axis=0), np.max(edges, axis=0)
        # No smooth model foresees a cliff. Only a good trial nearby shows that there is none.
        gaps = self._gaps(column, units)
        doubt = np.clip((gaps - _SAFE_UNITS) / (_UNKNOWN_UNITS - _SAFE_UNITS), 0, 1) ** 2
        # Nor can it be ruled out that an untried stretch is as good as the best.
        if not self._space.unordered[column]:
            good -= np.clip(2 * gaps / _SAFE_UNITS - 1, 0, 1) * np.maximum(good, 0)
        bad = np.minimum(bad + doubt * np.maximum(self._worst - bad, 0), self._worst + 0.5)
        middle = self.middle(points)
        return np.array([self._to_values(good), middle, np.maximum(self._to_values(bad), middle)])

    def _gaps(self, column: int, units: Floats) -> Floats:
        has_it = ~is_absent(self._units[:, column])
        first = np.arange(len(has_it)) == has_it.argmax()  # the best of a poor branch
        good = self._units[has_it & (self._is_good | first), column]
        distances = axis_distances(units[:, [column]], good, self._space.unordered[[column]])
        return np.asarray(distances.min(axis=1, initial=1))
