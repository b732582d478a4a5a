"""The paper's basis functions (Algorithms 1 and 2), and a local minimum of their weighted sum.

A variable is counted in levels, so its lower bound is 0 and its upper bound is `top`.
"""

import numpy as np
from scipy.optimize import minimize

from ..arrays import Floats, Ints


class Basis:
    """z_k(x) = sign_k * (x[first_k] - x[second_k] - kink_k), where x[d] is always 0."""

    def __init__(self, top: Ints, *, diagonals: bool) -> None:
        self.top, d = top, len(top)
        terms = [(i, d, 0, top[i]) for i in range(d)]  # Algorithm 1
        if diagonals:
            terms += [(i, i - 1, -top[i - 1], top[i]) for i in range(1, d)]  # Algorithm 2
        rows = [(d, d, 1, -1)]  # the bias
        for first, second, lowest, highest in terms:
            for kink in range(lowest, highest + 1):
                rows += [(first, second, 1, kink)] * int(kink < highest)
                rows += [(first, second, -1, kink)] * int(kink > lowest)
        self._first, self._second, self._sign, self._kink = np.array(rows).T

    def __len__(self) -> int:
        return len(self._sign)

    def initial_weights(self) -> Floats:
        """c_0 = [0, 1, ..., 1], which makes the model convex."""
        return np.minimum(np.arange(len(self)), 1.0)

    def features(self, levels: Floats) -> Floats:
        """(c, D): the ReLUs of equation 2. Those of an absent variable are 0."""
        return np.asarray(np.fmax(self._z(levels), 0))

    def relaxed_minimum(self, weights: Floats, start: Floats, fixed: Floats) -> Floats:
        """Equation 5: a local minimum by BFGS, with ReLU'(0) = 0.5. It is not yet rounded."""
        size = len(self.top) + 1

        def value_and_gradient(levels: Floats) -> tuple[float, Floats]:
            z = self._z(levels[None])[0]
            slopes = weights * self._sign * np.heaviside(z, 0.5)
            gradient = np.bincount(self._first, slopes, size)
            gradient -= np.bincount(self._second, slopes, size)
            return float(weights @ np.maximum(z, 0)), gradient[:-1].astype(float)

        free = np.isnan(fixed)
        bounds = np.column_stack([np.where(free, 0, fixed), np.where(free, self.top, fixed)])
        start = np.clip(start, *bounds.T)
        result = minimize(value_and_gradient, start, jac=True, method="L-BFGS-B", bounds=bounds)
        return np.asarray(result.x)

    def _z(self, levels: Floats) -> Floats:
        padded = np.column_stack([levels, np.zeros(len(levels))])
        first, second = padded.take(self._first, axis=1), padded.take(self._second, axis=1)
        return np.asarray(self._sign * (first - second - self._kink))  # z_k of equation 2
