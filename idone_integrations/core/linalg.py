"""Linear algebra that stays on the calling thread.

OpenBLAS hands even small factorisations and matrix products to its thread pool. That costs more
than it saves here, and stalls when a training job holds the other cores. The packed and
one-vector routines below are never threaded, and no process-wide setting has to change.
"""

from functools import lru_cache

import numpy as np
from scipy.linalg import blas, lapack

from .arrays import Bools, Floats


@lru_cache(maxsize=4)
def _lower(size: int) -> Bools:
    return np.tri(size, dtype=bool)


def _packed_cholesky(matrix: Floats) -> Floats:
    packed: Floats
    packed, failed_at = lapack.dpptrf(len(matrix), matrix[_lower(len(matrix))])
    if failed_at:
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    return packed


def cholesky(matrix: Floats) -> Floats:
    """The upper triangle R, in Fortran order, with R'R = matrix."""
    lower = np.zeros(matrix.shape)
    lower[_lower(len(matrix))] = _packed_cholesky(matrix)
    return lower.T


def invert(matrix: Floats) -> tuple[Floats, float]:
    """The inverse of a positive definite matrix, and the log of the matrix's determinant."""
    size = len(matrix)
    packed = _packed_cholesky(matrix)
    diagonal = packed[np.cumsum(np.arange(1, size + 1)) - 1]
    return lapack.dpptrs(size, packed, np.eye(size))[0], 2 * float(np.log(diagonal).sum())


def whiten(factor: Floats, rows: Floats) -> Floats:
    """Solve R'x = row for each row."""
    return np.array([blas.dtrsv(factor, row, trans=1) for row in rows])


def solve(factor: Floats, vector: Floats) -> Floats:
    """Solve R'R x = vector."""
    solution: Floats = blas.dtrsv(factor, blas.dtrsv(factor, vector, trans=1))
    return solution


def times(matrix: Floats, vector: Floats) -> Floats:
    product: Floats = np.einsum("ij,j", matrix, vector)
    return product
