"""An excursion for a grid: a new model, which knows nothing of the basins found so far."""

from collections import deque

import numpy as np

from ..arrays import Floats
from ..candidates.maximise import Score
from ..candidates.region import Region
from ..space.encoding import Space
from ..trials.observation import Observation
from .descent import Merit, is_progress, merit
from .model import PairwiseModel

_BLIND, _STALE = 5, 30  # trials


class FreshStart:
    def __init__(self, space: Space, memory: int) -> None:
        self.count = 0
        self.point = np.full(len(space), np.nan)
        self._bests: deque[Merit] = deque([(np.inf, np.inf)], maxlen=_STALE)
        self._model = PairwiseModel(space, memory, None)

    def add(self, point: Floats, units: Floats, observation: Observation) -> None:
        self._model.observe(point[None], [observation])
        self.count += 1
        if merit(observation) < self._bests[-1]:
            self.point = point
        self._bests.append(min(self._bests[-1], merit(observation)))

    def is_used_up(self, record: Merit, scale: float) -> bool:
        return self.count >= _STALE and not is_progress(self._bests[0], self._bests[-1], scale)

    def propose(self, region: Region, running: Floats, log_chance: Score | None) -> Floats | None:
        if self.count >= _BLIND:
            return self._model.propose(region, running, log_chance)
        candidates = region.find(16)
        if not len(candidates):
            return None
        return np.asarray(candidates[0 if log_chance is None else log_chance(candidates).argmax()])
