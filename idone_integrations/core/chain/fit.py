"""Equation 4 under the knots' prior, solved recursively in its dual form.

The recursion does not depend on the targets, so those may be scaled anew at each step. It costs
O(n^2 + D) an observation, where the paper's form costs O(D^2).
"""

import numpy as np
from scipy.sparse import csr_array, vstack

from ..arrays import Floats, Ints
from ..regression import linalg
from .prior import KnotPrior

_BLOCK_ELEMENTS = 2**18  # of features that are made dense at a time


class RecursiveFit:
    _noises: Floats
    _inverse_root: Floats  # of the Gram matrix with the noises on its diagonal

    def __init__(self, prior: KnotPrior, features: csr_array, noises: Floats) -> None:
        """From a batch of observations, each with the variance of its own noise."""
        self._prior, self.features = prior, features
        rows = max(_BLOCK_ELEMENTS // features.shape[1], 1)
        blocks = (features[start : start + rows] for start in range(0, len(noises), rows))
        self._gram = np.hstack([self._covariances(block) for block in blocks])
        self._factorise(noises)

    def add(self, features: csr_array, noise: float) -> None:
        """One more observation."""
        self.features = vstack([self.features, features], format="csr")
        self._noises = np.append(self._noises, noise)
        covariances = self._covariances(features)[:, 0]
        whitened = linalg.times(self._inverse_root.T, covariances[:-1])
        pivot = np.sqrt(max(covariances[-1] - whitened @ whitened, 0) + noise)
        column = np.append(linalg.times(self._inverse_root, -whitened), 1) / pivot
        self._gram = _bordered(self._gram, covariances, covariances)
        self._inverse_root = _bordered(self._inverse_root, 0, column)

    def keep(self, rows: Ints, noises: Floats) -> None:
        """Forget the other observations, and weigh these anew."""
        self.features, self._gram = self.features[rows], self._gram[np.ix_(rows, rows)]
        self._factorise(noises)

    def weights(self, targets: Floats) -> Floats:
        dual = linalg.solve(self._inverse_root, targets)
        return self._prior.covariance_times(self.features.T @ dual)

    def draw_error(self, rng: np.random.Generator) -> Floats:
        """How far the true weights may be from the fitted ones: a draw from the posterior.

        It is the error of a fit to made-up data, whose true weights are known.
        """
        true = self._prior.draw(rng)
        noise = np.sqrt(self._noises) * rng.standard_normal(len(self._noises))
        return true - self.weights(self.features @ true + noise)

    def _covariances(self, features: csr_array) -> Floats:
        """(n, c)."""
        return np.asarray(self.features @ self._prior.covariance_times(features.toarray().T))

    def _factorise(self, noises: Floats) -> None:
        self._noises = noises
        _, self._inverse_root = linalg.cholesky(self._gram + np.diag(noises))


def _bordered(matrix: Floats, row: Floats | float, column: Floats) -> Floats:
    larger = np.empty((len(column), len(column)))
    larger[:-1, :-1], larger[-1], larger[:, -1] = matrix, row, column
    return larger
