"""The Gaussian of CMA-ES, which learns its mean, covariance and step size from ranked points.

Symbols and equation numbers are those of Hansen's "The CMA Evolution Strategy: A Tutorial"
(arXiv:1604.00772). A Cholesky factor stands in for the symmetric square root of C. Steps are
clipped, so that the points need not have been drawn from this very Gaussian.

The `cmaes` package does not clip such points, and keeps private the C that the local model needs.
"""

import numpy as np

from ..arrays import Floats
from ..regression import linalg

# On c_1 and c_mu, whose usual values suit budgets ten times as large as ours.
_LEARNING_RATE_FACTOR = 2.0
_LARGEST_DEVIATION_UNITS = 0.5


class Gaussian:
    """N(m, sigma^2 C) over n units."""

    def __init__(self, m: Floats, sigma: float) -> None:
        self.m, self.sigma, n = m, sigma, len(m)
        self.population_size = 4 + int(3 * np.log(n))  # lambda (48)
        self._C, self._root, self._inverse_root = np.eye(n), np.eye(n), np.eye(n)
        self._p_sigma, self._p_c = np.zeros(n), np.zeros(n)

    def deviations(self) -> Floats:
        return np.asarray(self.sigma * np.sqrt(self._C.diagonal()))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        y = linalg.product(rng.standard_normal((count, len(self.m))), self._root)  # (38), (39)
        return np.asarray(self.m + self.sigma * y)  # (40)

    def whiten(self, x: Floats) -> Floats:
        """C^(-1/2) y: in these coordinates the Gaussian is the standard one."""
        return linalg.product((x - self.m) / self.sigma, self._inverse_root)

    def learn(self, x: Floats) -> None:
        """From one generation, the best first."""
        lambda_, n = x.shape
        w_prime = np.log((lambda_ + 1) / 2) - np.log(np.arange(1, lambda_ + 1))  # (49)
        w, w_negative = (part / part.sum() for part in np.maximum([w_prime, -w_prime], 0))  # (53)
        mu_eff = 1 / (w @ w)
        c_sigma = (mu_eff + 2) / (n + mu_eff + 5)  # (55)
        d_sigma = 1 + c_sigma
        c_c = (4 + mu_eff / n) / (n + 4 + 2 * mu_eff / n)  # (56)
        c_1 = _LEARNING_RATE_FACTOR * 2 / ((n + 1.3) ** 2 + mu_eff)  # (57)
        c_mu = _LEARNING_RATE_FACTOR * 2 * (mu_eff - 1.75 + 1 / mu_eff) / ((n + 2) ** 2 + mu_eff)
        c_negative = min(c_1 + c_mu, (1 - c_1 - c_mu) / n)  # c_mu times the least of (50) and (52)

        y, z = (x - self.m) / self.sigma, self.whiten(x)
        lengths = np.maximum(np.linalg.norm(z, axis=1, keepdims=True), np.finfo(float).eps)
        y_negative = y * np.sqrt(n) / lengths  # (46)
        clip = np.minimum((np.sqrt(n) + 2 * n / (n + 2)) / lengths, 1)
        y, z = clip * y, clip * z
        self.m = self.m + self.sigma * (w @ y)  # (41), (42)
        self._p_sigma = _cumulate(self._p_sigma, w @ z, c_sigma, mu_eff)  # (43)
        self._p_c = _cumulate(self._p_c, w @ y, c_c, mu_eff)  # (45)
        self._C = (1 - c_1 - c_mu + c_negative) * self._C + c_1 * np.outer(self._p_c, self._p_c)
        self._C += c_mu * linalg.product(y.T * w, y)  # (47), in three steps
        self._C -= c_negative * linalg.product(y_negative.T * w_negative, y_negative)
        chi_n = np.sqrt(n) * (1 - 1 / (4 * n))  # the expected length of a standard normal vector
        growth = np.exp(c_sigma / d_sigma * (np.linalg.norm(self._p_sigma) / chi_n - 1))  # (44)
        self.sigma *= float(min(growth, _LARGEST_DEVIATION_UNITS / self.deviations().max()))
        self._C += 1e-12 * np.trace(self._C) * np.eye(n)  # rounding must not make it indefinite
        self._root, self._inverse_root = linalg.cholesky(self._C)


def _cumulate(path: Floats, step: Floats, c: float, mu_eff: float) -> Floats:
    return np.asarray((1 - c) * path + np.sqrt(c * (2 - c) * mu_eff) * step)
