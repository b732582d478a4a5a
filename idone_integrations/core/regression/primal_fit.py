"""Recursive least squares: equation 4 in its primal form, O(D^2) an observation."""

from collections.abc import Iterable

import numpy as np
from scipy.linalg import cholesky, lapack

from ..arrays import Floats
from . import linalg

_BLOCK_ELEMENTS = 2**15  # updated at a time, to stay in the processor's cache


class RecursiveLeastSquares:
    """Several fits to the same features: `weights` has a row for each, starting from its c_0.

    The covariance is kept as a square root (Potter's form), so rounding cannot make it indefinite.
    """

    def __init__(self, initial_weights: Floats, regularization: float) -> None:
        self.weights = initial_weights.copy()
        self._regularization = regularization
        self.root = np.eye(initial_weights.shape[1]) / np.sqrt(regularization)

    def update(self, features: Floats, targets: Floats) -> None:
        projected = np.einsum("i,ij", features, self.root)
        gain = linalg.times(self.root, projected)
        spread = 1 + projected @ projected
        self.weights += np.outer(targets - linalg.times(self.weights, features), gain / spread)
        gain /= spread + np.sqrt(spread)
        rows = max(_BLOCK_ELEMENTS // len(gain), 1)
        for start in range(0, len(gain), rows):
            self.root[start : start + rows] -= gain[start : start + rows, None] * projected

    def start_from(self, batches: Iterable[tuple[Floats, Floats]]) -> None:
        """The state that updates with these first observations would reach, in one solve."""
        gram, moments = np.zeros_like(self.root), np.zeros_like(self.weights)
        for features, targets in batches:
            gram += features.T @ features
            moments += (targets - features @ self.weights.T).T @ features
        # A regularisation below the rounding error of the sums would not keep them definite.
        floor = 1e-14 * np.trace(gram)
        gram[np.diag_indices_from(gram)] += max(self._regularization, floor)
        self.root = np.ascontiguousarray(lapack.dtrtri(cholesky(gram))[0])
        self.weights += moments @ self.root @ self.root.T
