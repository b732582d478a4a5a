"""Regularised least squares (equation 4) in its dual form, updated recursively."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr_delete

from ..arrays import Floats
from . import linalg
from .kernel import Kernel


@dataclass(frozen=True)
class Factor:
    """Points and the Cholesky factor of their kernel matrix. It does not depend on the targets."""

    kernel: Kernel
    units: Floats  # (n, d)
    upper: Floats  # (n, n): R, with R'R = K + noise * I
    inverse: Floats  # of R, which turns many triangular solves into one product

    @classmethod
    def of(cls, kernel: Kernel, units: Floats) -> "Factor":
        """From scratch, in O(n^3)."""
        matrix = kernel.between(units, units) + kernel.noise * np.eye(len(units))
        return cls.of_matrix(kernel, units, matrix)

    @classmethod
    def of_matrix(cls, kernel: Kernel, units: Floats, matrix: Floats) -> "Factor":
        """For points that each have a noise of their own on the matrix's diagonal."""
        return cls(kernel, units, *linalg.cholesky(matrix))

    def extended(self, new: Floats) -> "Factor":
        """With more points, in O(n^2) each."""
        units, old = np.vstack([self.units, new]), len(self.units)
        upper, inverse = (np.zeros((len(units), len(units)), order="F") for _ in range(2))
        upper[:old, :old], inverse[:old, :old] = self.upper, self.inverse
        for n, similarity in enumerate(self.kernel.between(new, units), start=old):
            upper[:n, n] = column = linalg.times(inverse[:n, :n].T, similarity[:n])
            upper[n, n] = pivot = np.sqrt(max(1 - float(column @ column), 0) + self.kernel.noise)
            inverse[:n, n] = linalg.times(inverse[:n, :n], -column / pivot)
            inverse[n, n] = 1 / pivot
        return Factor(self.kernel, units, upper, inverse)

    def without(self, index: int) -> "Factor":
        """With one point evicted, in O(n^2): the rotations that mend R mend its inverse too."""
        rotated, upper = qr_delete(self.inverse, self.upper, index, which="col", check_finite=False)
        units = np.delete(self.units, index, axis=0)
        return Factor(self.kernel, units, upper[:-1], np.delete(rotated[:, :-1], index, axis=0))

    def fit(self, targets: Floats) -> "Fit":
        """The prior mean is the generalised least-squares one: a cluster counts as one point."""
        shares = linalg.solve(self.inverse, np.ones(len(targets)))
        prior_mean = float(shares @ targets / shares.sum())
        weights = linalg.solve(self.inverse, targets - prior_mean)
        variance = max(float(weights @ (targets - prior_mean)) / len(targets), 1e-12)
        return Fit(self, weights, prior_mean, variance)

    def unexplained(self, similarity: Floats) -> Floats:
        """The share of the prior variance that is left at other points."""
        whitened = linalg.product(similarity, self.inverse.astype(similarity.dtype), upper=True)
        explained = np.einsum("cn,cn->c", whitened, whitened)
        return np.asarray(np.maximum(1 - explained, 8 * np.finfo(explained.dtype).eps), float)


@dataclass(frozen=True)
class Fit:
    factor: Factor
    weights: Floats  # (n,)
    prior_mean: float
    prior_variance: float

    def similarity(self, units: Floats) -> Floats:
        return self.factor.kernel.between(units, self.factor.units)

    def mean(self, similarity: Floats) -> Floats:
        """O(n) a point."""
        offsets = linalg.times(similarity, self.weights.astype(similarity.dtype))
        return np.asarray(offsets.astype(float) + self.prior_mean)

    def deviation(self, similarity: Floats) -> Floats:
        """Of the noise-free value. O(n^2) a point."""
        return np.sqrt(self.prior_variance * self.factor.unexplained(similarity))

    def joint(self, units: Floats) -> tuple[Floats, Floats]:
        """The means, and their covariance as a share of the prior variance."""
        similarity, inverse = self.similarity(units), self.factor.inverse
        whitened, ones = linalg.product(similarity, inverse, upper=True), inverse.sum(axis=0)
        left_to_the_mean = 1 - linalg.times(whitened, ones)
        covariance = self.factor.kernel.between(units, units) - linalg.product(whitened, whitened.T)
        covariance += np.outer(left_to_the_mean, left_to_the_mean) / (ones @ ones)
        return self.mean(similarity), covariance

    def misses(self) -> Floats:
        """How far each target lies from what the other points foretell."""
        inverse = self.factor.inverse
        shares = linalg.solve(inverse, np.ones(len(inverse)))
        return np.asarray(self.weights / ((inverse**2).sum(axis=1) - shares**2 / shares.sum()))

    def awaiting(self, running: Floats) -> "Fit":
        """As if running trials had returned the mean: same mean, less deviation near them."""
        if not len(running):
            return self
        weights = np.concatenate([self.weights, np.zeros(len(running))])
        return Fit(self.factor.extended(running), weights, self.prior_mean, self.prior_variance)
