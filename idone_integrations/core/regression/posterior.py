"""What is believed of the objective: one Gaussian process, or the average of several."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..space.encoding import Space
from .dual_fit import Fit
from .kernel import kernel_units


class Prediction(NamedTuple):
    """Of the target without its noise, at each point."""

    mean: Floats
    deviation: Floats


@dataclass(frozen=True)
class Posterior:
    space: Space
    fits: Sequence[Fit]  # to the same targets
    weights: Sequence[float] = (1.0,)
    precision: type[np.floating] = np.float64

    def predict(self, points: Floats) -> Prediction:
        units = self._units(points)
        similarities = [(fit, fit.similarity(units)) for fit in self.fits]
        means = np.array([fit.mean(each) for fit, each in similarities])
        deviations = np.array([fit.deviation(each) for fit, each in similarities])
        if len(self.fits) == 1:
            return Prediction(means[0], deviations[0])
        mean = self._average(means)
        return Prediction(mean, np.sqrt(self._average(deviations**2 + (means - mean) ** 2)))

    def mean(self, points: Floats) -> Floats:
        """Quicker than `predict`."""
        units = self._units(points)
        return self._average(np.array([fit.mean(fit.similarity(units)) for fit in self.fits]))

    def joint(self, points: Floats) -> tuple[Floats, Floats]:
        """The means, and their covariance."""
        parts = [fit.joint(self._units(points)) for fit in self.fits]
        mean = self._average(np.array([own for own, _ in parts]))
        covariances = [
            fit.prior_variance * covariance + np.outer(own - mean, own - mean)
            for fit, (own, covariance) in zip(self.fits, parts, strict=True)
        ]
        return mean, self._average(np.array(covariances))

    def _units(self, points: Floats) -> Floats:
        return kernel_units(self.space, points).astype(self.precision)

    def _average(self, rows: Floats) -> Floats:
        return np.asarray(np.einsum("k,k...", np.array(self.weights), rows))
