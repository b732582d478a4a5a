"""Gaussian-process regression (Rasmussen and Williams, 2006, chapter 2), for every model here.

`Fit` is the posterior under any kernel, from the Cholesky factor of the kernel matrix.
`KernelMatrix` holds that factor for the kernel in `kernel`, and follows the trials as they come and
go. `Posterior` puts one or several such fits to points of a space.

`classify` is classification by expectation propagation (their section 3.6). A label is the sign of
a latent function, which can be smooth where a regression on the labels would have to jump.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx, log_ndtr

from ..arrays import Floats
from ..space.encoding import Space
from . import linalg
from .kernel import Kernel, kernel_units
from .linalg import Cholesky


@dataclass(frozen=True)
class Fit:
    """A `similarity` has the kernel between some new points, in rows, and the fitted ones."""

    cholesky: Cholesky
    weights: Floats  # (n,)
    prior_mean: float
    prior_variance: float

    @classmethod
    def of(cls, cholesky: Cholesky, targets: Floats, prior_mean: float | None = None) -> "Fit":
        """By default the prior mean is the generalised least-squares one.

        A cluster of trials then counts for no more than one trial.
        """
        if prior_mean is None:
            shares = cholesky.solve(np.ones(len(targets)))
            prior_mean = float(shares @ targets / shares.sum())
        weights = cholesky.solve(targets - prior_mean)
        variance = max(float(weights @ (targets - prior_mean)) / len(targets), 1e-12)
        return Fit(cholesky, weights, prior_mean, variance)

    def mean(self, similarity: Floats) -> Floats:
        """It takes O(n) for each point."""
        offsets = linalg.times(similarity, self.weights.astype(similarity.dtype))
        return np.asarray(offsets.astype(float) + self.prior_mean)

    def unexplained(self, similarity: Floats) -> Floats:
        """The share of the prior variance that is left. It takes O(n^2) for each point."""
        inverse = self.cholesky.inverse.astype(similarity.dtype)
        whitened = linalg.product(similarity, inverse, upper=True)
        explained = np.einsum("cn,cn->c", whitened, whitened)
        return np.asarray(np.maximum(1 - explained, 8 * np.finfo(explained.dtype).eps), float)

    def deviation(self, similarity: Floats) -> Floats:
        """That of the value without its noise."""
        return np.sqrt(self.prior_variance * self.unexplained(similarity))

    def leave_one_out_errors(self) -> Floats:
        """How far each target lies from what the other points foretell."""
        inverse = self.cholesky.inverse
        shares = self.cholesky.solve(np.ones(len(inverse)))
        return np.asarray(self.weights / ((inverse**2).sum(axis=1) - shares**2 / shares.sum()))


@dataclass(frozen=True)
class KernelMatrix:
    """Points, and the Cholesky factor of their kernel matrix with its noise."""

    kernel: Kernel
    units: Floats  # (n, d)
    cholesky: Cholesky

    @classmethod
    def of(cls, kernel: Kernel, units: Floats) -> "KernelMatrix":
        matrix = kernel.between(units, units) + kernel.noise * np.eye(len(units))
        return cls(kernel, units, Cholesky.of(matrix))

    def extended(self, new: Floats) -> "KernelMatrix":
        kernel, units = self.kernel, np.vstack([self.units, new])
        cholesky = self.cholesky.extended(
            kernel.between(new, units), np.ones(len(new)), kernel.noise
        )
        return KernelMatrix(kernel, units, cholesky)

    def with_extra_noise(self, variances: Floats) -> "KernelMatrix":
        """They are shares of the prior variance, one for each point."""
        matrix = linalg.product(self.cholesky.upper.T, self.cholesky.upper) + np.diag(variances)
        return replace(self, cholesky=Cholesky.of(matrix))

    def without(self, index: int) -> "KernelMatrix":
        units = np.delete(self.units, index, axis=0)
        return KernelMatrix(self.kernel, units, self.cholesky.without(index))

    def fit(self, targets: Floats) -> "KernelFit":
        return KernelFit(**vars(Fit.of(self.cholesky, targets)), matrix=self)


@dataclass(frozen=True)
class KernelFit(Fit):
    """A fit that knows its kernel and its points."""

    matrix: KernelMatrix

    def similarity(self, units: Floats) -> Floats:
        return self.matrix.kernel.between(units, self.matrix.units)

    def joint(self, units: Floats) -> tuple[Floats, Floats]:
        """The means, and their covariance as a share of the prior variance."""
        similarity, inverse = self.similarity(units), self.cholesky.inverse
        whitened, ones = linalg.product(similarity, inverse, upper=True), inverse.sum(axis=0)
        left_to_the_mean = 1 - linalg.times(whitened, ones)
        covariance = self.matrix.kernel.between(units, units) - linalg.product(whitened, whitened.T)
        covariance += np.outer(left_to_the_mean, left_to_the_mean) / (ones @ ones)
        return self.mean(similarity), covariance

    def with_pending(self, running: Floats) -> "KernelFit":
        """As if the running trials had returned the mean, which lowers the deviation near them."""
        if not len(running):
            return self
        matrix, weights = (
            self.matrix.extended(running),
            np.append(self.weights, [0.0] * len(running)),
        )
        return replace(self, cholesky=matrix.cholesky, weights=weights, matrix=matrix)


class Prediction(NamedTuple):
    """Of the target without its noise, at each point."""

    mean: Floats
    deviation: Floats


@dataclass(frozen=True)
class Posterior:
    space: Space
    fits: Sequence[KernelFit]  # to the same targets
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


_SWEEPS, _DAMPING = 12, 0.5
_LEAST_PRECISION = 1e-6  # A trial far from the boundary adds next to nothing.


def classify(kernel: Kernel, units: Floats, signs: Floats) -> tuple[KernelFit, float]:
    """The latent function's posterior, and the labels' leave-one-out log likelihood.

    `kernel.noise` is the variance of the probit link.
    """
    similarity = kernel.between(units, units)
    # Each label is replaced by a Gaussian site, with a precision and a precision times its mean.
    precision, shift = np.ones(len(signs)), signs.astype(float)
    for _ in range(_SWEEPS):
        cholesky = Cholesky.of(similarity + np.diag(1 / precision))
        fit = Fit.of(cholesky, shift / precision, prior_mean=0)
        # The cavity is what the other trials say of each one (equation 5.12).
        diagonal = (cholesky.inverse**2).sum(axis=1)
        mean = shift / precision - fit.weights / diagonal
        variance = np.maximum(1 / diagonal - 1 / precision, 1e-9)
        # Each site then matches the moments of the cavity times its label's likelihood (3.58).
        total = variance + kernel.noise
        z = signs * mean / np.sqrt(total)
        ratio = np.sqrt(2 / np.pi) / erfcx(-z / np.sqrt(2))
        shrinkage = np.clip(ratio * (z + ratio), 0, 1 - 1e-9) / total
        matched = np.maximum(shrinkage / (1 - variance * shrinkage), _LEAST_PRECISION)
        pull = signs * ratio / np.sqrt(total)
        precision += _DAMPING * (matched - precision)
        shift += _DAMPING * (matched * (mean + variance * pull) + pull - shift)
    fit = replace(fit, prior_variance=1.0)
    matrix = KernelMatrix(kernel, units, cholesky)
    return KernelFit(**vars(fit), matrix=matrix), float(log_ndtr(z).sum())
