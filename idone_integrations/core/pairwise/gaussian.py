"""A Gaussian that learns its place, shape and size from ranked points.

This is Hansen's CMA-ES with a Cholesky factor for the square root, and with his rule for injected
points: steps are clipped, so the points need not have been drawn from this very Gaussian.
"""

import numpy as np

from ..arrays import Floats
from ..regression import linalg

_HASTE = 2.0  # times the usual learning rates, which are set for ten times our budgets


class Gaussian:
    """Over d units. No axis' deviation falls below `least`."""

    def __init__(self, mean: Floats, size: float, least: Floats) -> None:
        d = len(mean)
        self.mean, self.size, self._least = mean, size, least
        self.generation = 4 + int(3 * np.log(d))
        self._shape, self._root, self._inverse_root = np.eye(d), np.eye(d), np.eye(d)
        self._shape_path, self._size_path = np.zeros(d), np.zeros(d)

    def deviations(self) -> Floats:
        return np.asarray(self.size * np.sqrt(self._shape.diagonal()))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        steps = self.size * linalg.product(rng.standard_normal((count, len(self.mean))), self._root)
        lacking = np.sqrt(np.maximum(self._least**2 - self.deviations() ** 2, 0))
        return np.asarray(self.mean + steps + lacking * rng.standard_normal(steps.shape))

    def whiten(self, units: Floats) -> Floats:
        """In these coordinates the Gaussian is the standard one."""
        return linalg.product((units - self.mean) / self.size, self._inverse_root)

    def learn(self, ranked: Floats) -> None:
        """From one generation, the best first."""
        count, d = ranked.shape
        preference = np.log((count + 1) / 2) - np.log(np.arange(1, count + 1))
        good, bad = np.maximum(preference, 0), np.maximum(-preference, 0)
        good, bad = good / good.sum(), bad / bad.sum()
        mass = 1 / (good @ good)

        white = self.whiten(ranked)
        lengths = np.maximum(np.linalg.norm(white, axis=1), 1e-12)
        clip = np.minimum((np.sqrt(d) + 2 * d / (d + 2)) / lengths, 1)[:, None]
        steps = clip * (ranked - self.mean) / self.size
        step, white_step = good @ steps, good @ (clip * white)
        self.mean = self.mean + self.size * step

        shape_fade, size_fade = (4 + mass / d) / (d + 4 + 2 * mass / d), (mass + 2) / (d + mass + 5)
        self._shape_path = _follow(self._shape_path, step, shape_fade, mass)
        self._size_path = _follow(self._size_path, white_step, size_fade, mass)
        by_path = min(_HASTE * 2 / ((d + 1.3) ** 2 + mass), 0.3)
        by_good = min(_HASTE * 2 * (mass - 1.75 + 1 / mass) / ((d + 2) ** 2 + mass), 0.3)
        by_bad = min(by_path + by_good, (1 - by_path - by_good) / d)  # stays definite
        shunned = (ranked - self.mean + self.size * step) / self.size * (d**0.5 / lengths)[:, None]
        self._reshape(
            (1 - by_path - by_good + by_bad) * self._shape
            + by_path * np.outer(self._shape_path, self._shape_path)
            + by_good * linalg.product(steps.T * good, steps)
            - by_bad * linalg.product(shunned.T * bad, shunned)
        )
        # Steps that add up call for a greater size, and steps that cancel for a smaller one.
        by_chance = np.sqrt(d) * (1 - 1 / (4 * d))
        excess = np.linalg.norm(self._size_path) / by_chance - 1
        self.size *= float(np.exp(min(size_fade / (1 + size_fade) * excess, 1)))
        self.size = min(self.size, 0.5 * self.size / self.deviations().max())

    def _reshape(self, shape: Floats) -> None:
        floor = np.maximum((self._least / self.size) ** 2 - shape.diagonal(), 0)
        self._shape = shape + np.diag(floor + 1e-12 * np.trace(shape))
        self._root, self._inverse_root = linalg.cholesky(self._shape)


def _follow(path: Floats, step: Floats, fade: float, mass: float) -> Floats:
    return np.asarray((1 - fade) * path + np.sqrt(fade * (2 - fade) * mass) * step)
