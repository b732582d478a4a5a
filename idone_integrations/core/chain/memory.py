"""The trials that a chain is fitted to, and how much each of them counts."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats, Ints
from ..paper.knots import Knots
from ..space.encoding import Space
from ..study.observation import Observation
from ..study.targets import ranking
from .fit import RecursiveFit
from .functions import Chain

MEMORY_TRIALS = 128
_REVIEW_TRIALS = 16  # after so many, some trials are forgotten and the others weighed anew
_BATCH_TRIALS = 1024
_FEW_VARIABLES = 20


class Memory:
    """It keeps the best trials, as many of the latest, and those since its last review."""

    def __init__(self, space: Space, knots: Knots, chain: Chain, least_noise: float) -> None:
        self._space, self._knots, self._chain = space, knots, chain
        self._least_noise = least_noise
        self.forget()

    def forget(self) -> None:
        self.observations: list[Observation] = []
        self.points = np.empty((0, len(self._space)))
        self._fit: RecursiveFit | None = None
        self._unreviewed = 0
        self.variables = 1.0  # that a trial has, on average

    @property
    def reach(self) -> float:
        """1 if the trials can tell of the whole space. In a wider one, they tell of ever less."""
        return float(min(_FEW_VARIABLES / self.variables, 1) ** 0.75)

    def update(self, new: list[Observation], history: Sequence[Observation]) -> RecursiveFit:
        # Stopped trials may have new estimates.
        self.observations = [history[each.row] for each in self.observations + new]
        if self._fit is None or len(new) > MEMORY_TRIALS // 2:
            self._fit = self._fitted_anew()
            return self._fit
        points = self._space.encode([each.params for each in new])
        self.points = np.vstack([self.points, points])
        for levels in self._knots.levels(points):
            self._fit.add(self._chain.features(levels[None]), self._least_noise)
        self._unreviewed += len(new)
        if self._unreviewed >= _REVIEW_TRIALS:
            rows = _worth_keeping(self.observations)
            self.observations = [self.observations[row] for row in rows]
            self.points, self._unreviewed = self.points[rows], 0
            self._fit.keep(rows, self._noises())
        return self._fit

    def _fitted_anew(self) -> RecursiveFit:
        known, self.observations, self._unreviewed = self.observations, [], 0
        for start in range(0, len(known), _BATCH_TRIALS):
            pool = self.observations + known[start : start + _BATCH_TRIALS]
            self.observations = [pool[row] for row in _worth_keeping(pool)]
        self.points = self._space.encode([each.params for each in self.observations])
        self.variables = max(float(np.isfinite(self.points).sum(axis=1).mean()), 1)
        features = self._chain.features(self._knots.levels(self.points))
        return RecursiveFit(self._chain.prior(self.variables), features, self._noises())

    def _noises(self) -> Floats:
        """The functions cannot fit everything, so a trial counts less the further it is behind.

        The latest count in full, or their mistakes would be made again. In a wide space no trial
        can be spared.
        """
        count = len(self.observations)
        behind, age = np.argsort(ranking(self.observations)) / count, np.linspace(1, 0, count)
        return np.asarray(self._least_noise + self.reach * behind**2 * np.sqrt(age))


def _worth_keeping(observations: Sequence[Observation]) -> Ints:
    half = MEMORY_TRIALS // 2
    best, others = np.split(ranking(observations), [half])
    return np.sort(np.concatenate([best, np.sort(others)[-half:]]))
