"""The prior of the functions' values at their knots.

The weight of one of the paper's ReLUs is a bend, f[k] - 2 f[k-1] + f[k-2], and equation 4 keeps it
small. Here f[k] - 2 r f[k-1] + r^2 f[k-2] is kept small instead. With r under 1 a function forgets
its slope, as under a Matern-3/2 kernel, and with r = 0 its values have no order.
"""

import numpy as np
from scipy.linalg import lapack

from ..arrays import Floats, Ints


class KnotPrior:
    """For each knot: its place in its function, and that function's r and variance."""

    def __init__(self, places: Ints, r: Floats, variances: Floats) -> None:
        # The first two knots start a function as if it had always run.
        r_1 = 2 * r / (1 + r**2)
        on_last = np.select([places == 0, places == 1], [0, r_1], 2 * r)
        on_second_last = np.where(places < 2, 0, -(r**2))
        unforeseen = np.where(places == 0, 1, 1 - r_1**2) * (1 - on_second_last**2)
        # B f is white noise with these deviations, for the lower band matrix B in LAPACK's form.
        self._deviations = np.sqrt(variances * unforeseen)
        bands = np.ones(len(r)), np.roll(-on_last, -1), np.roll(-on_second_last, -2)
        self._bands = np.asfortranarray(bands)

    def draw(self, rng: np.random.Generator) -> Floats:
        return self._solve(self._deviations * rng.standard_normal(len(self._deviations)), "N")

    def covariance_times(self, columns: Floats) -> Floats:
        return self._solve((self._solve(columns, "T").T * self._deviations**2).T, "N")

    def _solve(self, columns: Floats, transposed: str) -> Floats:
        solved, _ = lapack.dtbtrs(self._bands, columns, uplo="L", trans=transposed, diag="U")
        return np.asarray(solved).reshape(columns.shape)
