"""One run of CMA-ES down one basin, with a local model that picks among its draws."""

from collections import deque
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from ..arrays import Floats, Ints
from ..demands.demands import Demands
from ..regression import linalg
from ..regression.kernel import is_absent, kernel_units, matern52
from ..space.encoding import Space
from ..study.observation import Merit, Observation
from .gaussian import Gaussian

_DRAWS_PER_TRIAL = 8
_LOCAL_MODEL_TRIALS = 80
_LOCAL_LENGTH_RADII = 4.0  # the local kernel's length scale, in radii of the Gaussian
_LOCAL_NOISE_SHARE = 0.01  # of the local kernel's variance
_LEAST_CHANCE = 0.05  # of being feasible. Below it the model proposes, which can look further off.
_STAGNANT_GENERATIONS = 12
# A descent has converged when its steps are small, and its latest generation's values differ by
# this share of what it has gained. Either alone also happens in a narrow valley.
_CONVERGED_DEVIATION_UNITS, _CONVERGED_SHARE_OF_GAIN = 0.01, 1e-6


class Trial(NamedTuple):
    """A finished trial that has a value."""

    point: Floats
    units: Floats
    observation: Observation


class Descent:
    """It moves the numbers in `columns`, and keeps the other parameters as they are in `base`."""

    def __init__(self, space: Space, base: Floats, columns: Ints, gaussian: Gaussian) -> None:
        self._space, self._base, self.columns, self.gaussian = space, base, columns, gaussian
        self.count = 0
        self.latest: deque[Trial] = deque(maxlen=_LOCAL_MODEL_TRIALS)
        self.is_over = False
        self._medians: list[Merit] = []  # of each generation

    def add(self, trial: Trial) -> None:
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

    def propose(self, demands: Demands) -> Floats | None:
        """The best of a few untried draws. Being draws, they keep clear of running trials."""
        space, region = self._space, demands.region
        draws = self.gaussian.draw(4 * _DRAWS_PER_TRIAL, region.rng)  # not all will be admitted
        points = np.repeat(space.stretched(self._base[None]), len(draws), axis=0)
        points[:, self.columns] = space.from_units(draws, self.columns)
        candidates = region.admit(space.unstretched(points), _DRAWS_PER_TRIAL)
        if not len(candidates):
            return None
        if demands.log_chance and demands.log_chance(candidates).max() < np.log(_LEAST_CHANCE):
            return None
        scores = demands.log_weight(candidates) - self._predict(kernel_units(space, candidates))
        return np.asarray(candidates[scores.argmax()])

    def _has_converged(self, generation: list[Trial]) -> bool:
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
        weights = linalg.solve_regularised(similarity[:n], _LOCAL_NOISE_SHARE, normal_scores)
        return linalg.times(similarity[n:], weights)

    def _coordinates(self, units: Floats) -> Floats:
        """The Gaussian's own columns. An absent parameter takes no step."""
        own = units[:, self.columns]
        return np.where(is_absent(own), self.gaussian.m, own)
