"""A model for pictures. Unlike the search's, it must know where it is ignorant."""

from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..regression.dual_fit import Factor
from ..regression.kernel import axis_distances, is_absent, kernel_units
from ..regression.likelihood import Evidence, KernelPrior
from ..space.encoding import Space
from ..trials.targets import clip_infinities
from .estimate import head_and_spread

_LINEAR_SHARE = 0.8  # of the trials; the scale turns logarithmic beyond them
_DEVIATIONS = 3.0
# In units, from the nearest good trial along an axis: a cliff may begin, and is quite possible.
_NEAR, _FAR = 0.1, 0.6
_LEARN_FROM = 150


class Band:
    """`values` has the best first, and lower is better."""

    def __init__(self, space: Space, points: Floats, values: Floats) -> None:
        self._space, values = space, clip_infinities(values)
        units = kernel_units(space, points)
        self._units, self._is_good = units, values <= np.median(values)
        self._lowest, excess = values.min(), values - values.min()
        # A penalty must not set the scale, however many trials have it.
        usual = excess[excess <= 1000 * np.median(excess)]
        self._scale = float(np.quantile(usual, _LINEAR_SHARE)) or float(excess.max()) or 1.0
        targets = np.log1p(np.minimum(excess / self._scale, 100))
        self._worst = float(targets.max())

        prior, rows = (
            KernelPrior.default(space, rate_spread=0.7),
            head_and_spread(len(units), _LEARN_FROM),
        )
        logs = prior.centre
        if np.ptp(targets[rows]) > 0:
            logs = Evidence(prior, units[rows], targets[None, rows]).climb(logs, steps=25)
        learnt = prior.kernel(logs)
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
        doubt = np.clip((gaps - _NEAR) / (_FAR - _NEAR), 0, 1) ** 2
        # Nor can it be ruled out that an untried stretch is as good as the best.
        good -= (
            np.clip(2 * gaps / _NEAR - 1, 0, 1)
            * np.maximum(good, 0)
            * (not self._space.unordered[column])
        )
        bad = np.minimum(bad + doubt * np.maximum(self._worst - bad, 0), self._worst + 0.5)
        middle = self.middle(points)
        return np.array([self._to_values(good), middle, np.maximum(self._to_values(bad), middle)])

    def _gaps(self, column: int, units: Floats) -> Floats:
        has_it = ~is_absent(self._units[:, column])
        first = np.arange(len(has_it)) == has_it.argmax()  # the best of a poor branch
        good = self._units[has_it & (self._is_good | first), column]
        distances = axis_distances(units[:, [column]], good, self._space.unordered[[column]])
        return np.asarray(distances.min(axis=1, initial=1))

    def _to_values(self, targets: Floats) -> Floats:
        return np.asarray(self._lowest + self._scale * np.expm1(targets))
