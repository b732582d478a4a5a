"""When the default model has had its first say, descents and the model take turns.

All the state here follows from the observations and their order, and none of it from a seed. So a
new process arrives at the same state, and workers at much the same.
"""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..candidates.maximise import Score
from ..candidates.region import Region
from ..regression.kernel import is_absent, kernel_units
from ..space.encoding import Space, fingerprints
from ..trials.observation import Observation
from .descent import Descent, Merit, merit
from .gaussian import Gaussian

_FIRST_TURN, _TURN = 100, 20  # the model's, in trials
_FEWEST_LEVELS, _MOST_AXES = 5, 100
_NEAR, _WIDE, _MIDDLE = 0.1, 0.17, 0.4  # sizes at the best point and elsewhere; where that may be
_LEAST_LEVELS = 0.3
_DRAWS = 8
_OTHERS = 0.2


class LongStudy:
    def __init__(self, space: Space) -> None:
        self._space = space
        self._numeric = ~space.unordered & (space.levels >= _FEWEST_LEVELS)
        self._descent: Descent | None = None
        self._turn_left, self._descents = _FIRST_TURN, 0
        self._record: Merit = (np.inf, np.inf)
        self._best = self._left_behind = np.full(len(space), np.nan)
        self._early_best, self._elsewhere = self._best, False
        self._early_values: list[float] = []

    def observe(self, points: Floats, units: Floats, observations: Sequence[Observation]) -> None:
        if self._numeric.sum() < 2 or len(observations[0].values) > 1:
            return  # there is no valley to follow
        for point, point_units, observation in zip(points, units, observations, strict=True):
            result = merit(observation)
            if len(self._early_values) < _FIRST_TURN:
                self._early_values.append(result[1])
            improved = result < self._record and (observation.complete or not self._descents)
            if improved:
                self._record, self._best = result, point
            if self._descent is None:
                self._count_down(improved)
            elif improved or not self._is_straggler(self._descent, point_units):
                self._descend(self._descent, point, point_units, result)

    def propose(self, region: Region, log_chance: Score | None) -> Floats | None:
        """None if it is the model's turn."""
        descent, space, rng = self._descent, self._space, region.rng
        if descent is None:
            return None
        points = np.repeat(space.stretched(descent.point[None]), 4 * _DRAWS, axis=0)
        if rng.random() < _OTHERS and len(descent.columns) < np.isfinite(descent.point).sum():
            points = region.moves.mutations(points[:1], len(points), np.full(len(space), _NEAR))
        drawn = descent.gaussian.draw(len(points), rng)
        points[:, descent.columns] = space.from_units(drawn, descent.columns)
        candidates = region.admit(space.unstretched(points), _DRAWS)
        if not len(candidates):
            return None
        scores = -descent.predict(kernel_units(space, candidates))
        if log_chance is not None:
            scores += log_chance(candidates)
        return np.asarray(candidates[scores.argmax()])

    def _count_down(self, improved: bool) -> None:
        self._turn_left -= 1
        if improved and self._descents:
            self._turn_left = max(self._turn_left, _TURN)
        if self._turn_left > 0:
            return
        space, best = self._space, self._best
        (units,) = kernel_units(space, best[None])
        columns = np.flatnonzero(self._numeric & ~is_absent(units))
        if not 2 <= len(columns) <= _MOST_AXES:
            self._turn_left = _TURN
            return
        others = np.delete(np.arange(len(space)), columns)
        mean, size = units[columns].clip(0, 1), _NEAR
        if self._descents and (units[others] == self._left_behind[others]).all():
            rng = np.random.default_rng([self._descents, *fingerprints(self._early_best[None])])
            mean, size = 0.5 + _MIDDLE * (rng.random(len(columns)) - 0.5), _WIDE
            self._left_behind = units
            self._elsewhere = True
        else:
            self._elsewhere = False
            self._left_behind = units
            if not self._descents:
                self._early_best = best
        least = _LEAST_LEVELS / (space.levels[columns] - 1)
        self._descent = Descent(best, columns, Gaussian(mean, size, least))
        self._descents += 1

    def _is_straggler(self, descent: Descent, units: Floats) -> bool:
        """A trial that was begun in the basin that has been left would draw the descent back."""
        if not self._elsewhere or descent.count > 3 * descent.gaussian.generation:
            return False
        own = units[descent.columns]
        to_old = np.linalg.norm(own - self._left_behind[descent.columns])
        return bool(to_old < 0.6 * np.linalg.norm(own - descent.gaussian.mean))

    def _descend(self, descent: Descent, point: Floats, units: Floats, result: Merit) -> None:
        if not descent.add(point, units, result):
            return
        scale = (
            float(np.quantile(np.clip(self._early_values, -1e150, 1e150), 0.3)) - self._record[1]
        )
        if descent.is_used_up(self._record, scale):
            # The more of the space the descent leaves alone, the longer the model's turn.
            others = np.isfinite(descent.point).sum() - len(descent.columns)
            self._turn_left = _TURN + descent.count * int(others) // len(descent.columns)
            self._descent = None
