"""CMA-ES, with a local Gaussian process that picks among its draws.

Symbols and equation numbers are those of Hansen's "The CMA Evolution Strategy: A Tutorial"
(arXiv:1604.00772). A Cholesky factor stands in for the symmetric square root of C. Steps are
clipped, so that the points need not have been drawn from this very Gaussian.

The `cmaes` package does not clip such points, and keeps private the C that the local model needs.
"""

from collections import deque
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from ..acquisition.context import LOG_LEAST_CHANCE, AcquisitionContext
from ..arrays import Floats, Ints
from ..gp import linalg
from ..gp.kernel import is_absent, kernel_units, matern52
from ..gp.linalg import Cholesky
from ..gp.posterior import Fit
from ..space.encoding import Space
from ..study.observation import Merit, Observation

# This scales c_1 and c_mu, whose usual values suit budgets ten times as large as ours.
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
        c_negative = min(c_1 + c_mu, (1 - c_1 - c_mu) / n)  # c_mu * min((50), (52))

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
        chi_n = np.sqrt(n) * (1 - 1 / (4 * n))  # This is E|N(0, I)|.
        growth = np.exp(c_sigma / d_sigma * (np.linalg.norm(self._p_sigma) / chi_n - 1))  # (44)
        self.sigma *= float(min(growth, _LARGEST_DEVIATION_UNITS / self.deviations().max()))
        self._C += 1e-12 * np.trace(self._C) * np.eye(n)  # Rounding must not make it indefinite.
        cholesky = Cholesky.of(self._C)
        self._root, self._inverse_root = cholesky.upper, cholesky.inverse


def _cumulate(path: Floats, step: Floats, c: float, mu_eff: float) -> Floats:
    return np.asarray((1 - c) * path + np.sqrt(c * (2 - c) * mu_eff) * step)


_DRAWS_PER_TRIAL = 8
_LOCAL_MODEL_TRIALS = 80
_LOCAL_LENGTH_RADII = 4.0  # This is the local kernel's lengthscale, in radii of the Gaussian.
_LOCAL_NOISE_SHARE = 0.01  # Its noise has this share of its variance.
_STAGNANT_GENERATIONS = 12
# A run has converged when its steps are small, and its latest generation's values differ by this
# share of what it has gained. Either alone also happens in a narrow valley.
_CONVERGED_DEVIATION_UNITS, _CONVERGED_SHARE_OF_GAIN = 0.01, 1e-6


class EncodedTrial(NamedTuple):
    """A finished trial that has a value."""

    point: Floats
    units: Floats
    observation: Observation


class CmaRun:
    """It moves the numbers in `columns`, and keeps the other parameters as they are in `base`."""

    def __init__(self, space: Space, base: Floats, columns: Ints, gaussian: Gaussian) -> None:
        self._space, self._base, self.columns, self.gaussian = space, base, columns, gaussian
        self.count = 0
        self.latest: deque[EncodedTrial] = deque(maxlen=_LOCAL_MODEL_TRIALS)
        self.is_over = False
        self._medians: list[Merit] = []  # There is one for each generation.

    def add(self, trial: EncodedTrial) -> None:
        """Trials make up a generation in the order in which they end, whoever drew them."""
        self.latest.append(trial)
        self.count += 1
        size = self.gaussian.population_size
        if self.count % size == 0:
            generation = sorted(
                list(self.latest)[-size:], key=lambda trial: trial.observation.merit
            )
            self.gaussian.learn(self._coordinates(np.array([t.units for t in generation])))
            self._medians.append(generation[size // 2].observation.merit)
            has_stagnated = min(self._medians) in self._medians[:-_STAGNANT_GENERATIONS]
            self.is_over = has_stagnated or self._has_converged(generation)

    def propose(self, context: AcquisitionContext) -> Floats | None:
        """The best of a few untried draws. Being draws, they keep clear of running trials."""
        space, region = self._space, context.region
        draws = self.gaussian.draw(4 * _DRAWS_PER_TRIAL, region.rng)  # Not all will be admitted.
        points = np.repeat(space.stretched(self._base[None]), len(draws), axis=0)
        points[:, self.columns] = space.from_units(draws, self.columns)
        candidates = region.admit(space.unstretched(points), _DRAWS_PER_TRIAL)
        if not len(candidates):
            return None
        if context.log_chance and context.log_chance(candidates).max() < LOG_LEAST_CHANCE:
            return None
        scores = context.log_weight(candidates) - self._predict(kernel_units(space, candidates))
        return np.asarray(candidates[scores.argmax()])

    def _has_converged(self, generation: list[EncodedTrial]) -> bool:
        values = [trial.observation.values[0] for trial in generation]
        _, first_median = self._medians[0]
        spread, gain = max(values) - min(values), first_median - min(values)
        small = self.gaussian.deviations().max() < _CONVERGED_DEVIATION_UNITS
        return bool(small and spread <= _CONVERGED_SHARE_OF_GAIN * gain)

    def _predict(self, units: Floats) -> Floats:
        """By a Gaussian process on the latest trials' normal scores, in the metric of C."""
        if not (n := len(self.latest)):
            return np.zeros(len(units))
        ranked = [
            trial.units for trial in sorted(self.latest, key=lambda trial: trial.observation.merit)
        ]
        z = self.gaussian.whiten(self._coordinates(np.vstack([*ranked, units])))
        distances = cdist(z, z[:n]) / np.sqrt(len(self.columns))
        similarity = matern52(np.sqrt(5) * distances / _LOCAL_LENGTH_RADII)
        normal_scores = ndtri((np.arange(n) + 0.5) / n)
        cholesky = Cholesky.of(similarity[:n] + _LOCAL_NOISE_SHARE * np.eye(n))
        return Fit.of(cholesky, normal_scores, prior_mean=0).mean(similarity[n:])

    def _coordinates(self, units: Floats) -> Floats:
        """The Gaussian's own columns. An absent parameter takes no step."""
        own = units[:, self.columns]
        return np.where(is_absent(own), self.gaussian.m, own)
