"""Linear algebra that stays on the calling thread.

OpenBLAS hands even small factorisations and matrix products to its thread pool. That costs more
than it saves here, and stalls when a training job holds the other cores. Packed routines and
small enough tiles are never threaded, and no process-wide setting has to change.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack, qr_delete

from ..arrays import Floats

_LARGEST_TILE_PRODUCTS = 2**18  # OpenBLAS uses threads for more multiplications than this
_TILE_COLUMNS = 32
_JITTER_SHARES = 10.0 ** np.arange(-12, 5)  # of the largest entry


@dataclass(frozen=True)
class Cholesky:
    """The upper triangle R with R'R = K + noise, for a kernel matrix K. It depends on no target."""

    upper: Floats
    inverse: Floats  # That of R turns many triangular solves into one product.

    @classmethod
    def of(cls, matrix: Floats) -> "Cholesky":
        """From scratch, in O(n^3)."""
        return cls(*_factorise(matrix))

    def extended(self, covariances: Floats, variances: Floats, noise: float) -> "Cholesky":
        """With k more points, in O(n^2) each. They have these covariances with all n + k."""
        old, size = len(self.upper), covariances.shape[1]
        upper, inverse = (np.zeros((size, size), order="F") for _ in range(2))
        upper[:old, :old], inverse[:old, :old] = self.upper, self.inverse
        for n, (covariance, variance) in enumerate(zip(covariances, variances, strict=True), old):
            upper[:n, n] = column = times(inverse[:n, :n].T, covariance[:n])
            upper[n, n] = pivot = np.sqrt(max(variance - float(column @ column), 0) + noise)
            inverse[:n, n] = times(inverse[:n, :n], -column / pivot)
            inverse[n, n] = 1 / pivot
        return Cholesky(upper, inverse)

    def without(self, index: int) -> "Cholesky":
        """With one point fewer, in O(n^2): the rotations that mend R mend its inverse too."""
        rotated, upper = qr_delete(self.inverse, self.upper, index, which="col", check_finite=False)
        return Cholesky(upper[:-1], np.delete(rotated[:, :-1], index, axis=0))

    def solve(self, vector: Floats) -> Floats:
        return times(self.inverse, times(self.inverse.T, vector))

    @property
    def log_determinant(self) -> float:
        return float(2 * np.log(self.upper.diagonal()).sum())


def _factorise(matrix: Floats) -> tuple[Floats, Floats]:
    """The upper triangle R with R'R = matrix, and its inverse.

    If rounding has made the matrix indefinite, its diagonal is raised as little as will do.
    """
    size, in_lower = len(matrix), np.tri(len(matrix), dtype=bool)
    packed, failed_at = lapack.dpptrf(size, matrix[in_lower])
    for share in _JITTER_SHARES if failed_at else ():
        raised = matrix + share * (np.abs(matrix).max() or 1) * np.eye(size)
        packed, failed_at = lapack.dpptrf(size, raised[in_lower])
        if not failed_at:
            break
    if failed_at:
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    lower, inverse = np.zeros((size, size)), np.zeros((size, size))
    lower[in_lower] = packed
    for start in range(0, size, _TILE_COLUMNS):
        block = slice(start, start + _TILE_COLUMNS)
        corner = lapack.dtrtri(lower[block, block].T)[0]
        inverse[block, block] = corner
        if start:
            above = product(inverse[:start, :start], lower[block, :start].T)
            inverse[:start, block] = -product(above, corner)
    return lower.T, inverse


def product(left: Floats, right: Floats, *, upper: bool = False) -> Floats:
    """left @ right, in tiles. `upper` says that `right` is upper triangular."""
    result = np.empty((len(left), right.shape[1]), left.dtype)
    for start in range(0, right.shape[1], _TILE_COLUMNS):
        block = slice(start, start + _TILE_COLUMNS)
        depth = min(block.stop, len(right)) if upper else len(right)
        height = max(_LARGEST_TILE_PRODUCTS // (depth * _TILE_COLUMNS), 1)
        for top in range(0, len(left), height):
            rows = slice(top, top + height)
            np.matmul(left[rows, :depth], right[:depth, block], out=result[rows, block])
    return result


def times(matrix: Floats, vector: Floats) -> Floats:
    return np.asarray(np.einsum("ij,j", matrix, vector))
