"""One run of the Gaussian down one basin, with a local model that picks among its draws."""

from collections import deque

import numpy as np
from scipy.special import ndtri

from ..arrays import Floats, Ints
from ..candidates.maximise import Score
from ..candidates.moves import Moves
from ..candidates.region import Region
from ..regression import linalg
from ..regression.kernel import is_absent, kernel_units, matern52
from ..space.encoding import Space
from ..trials.observation import Observation
from .gaussian import Gaussian

_MEMORY, _DRAWS = 80, 8
_HOPELESS = -3.0  # a log chance. Failed trials do not move the Gaussian, so the model takes over.
_MOST_SKIPPED = 40  # trials in a row: something keeps them from the descent's choices
_RESTLESS = 0.2  # the share of trials that also change a parameter that the Gaussian does not
_LENGTH, _NOISE = 4.0, 0.01  # of the local model: in radii of the Gaussian, and of its variance
_PATIENCE, _GRID_PATIENCE = 12, 4  # generations
_SETTLED = 0.1  # of the way to the study's best value: a run that spreads less will not get there
_SLIGHT, _FLAT = 0.02, 1e-4  # of the values' scale
_TINY, _TINIEST = 1e-2, 1e-5  # deviations, in units

Merit = tuple[float, float]  # lower is better


def merit(observation: Observation) -> Merit:
    return observation.violation, observation.values[0]


def is_progress(before: Merit, after: Merit, scale: float) -> bool:
    """By more than noise on a plateau is likely to give."""
    return after < (before[0], before[1] - _SLIGHT * scale)


class Descent:
    """It moves the `columns`. The other parameters are as in its best point."""

    def __init__(self, space: Space, point: Floats, columns: Ints, gaussian: Gaussian) -> None:
        self.point, self.columns, self.gaussian = point, columns, gaussian
        self._space = space
        self._on_steps = bool(space.step[columns].all())
        self.best: Merit = (np.inf, np.inf)
        self.count = 0
        self._units: deque[Floats] = deque(maxlen=_MEMORY)
        self._merits: deque[Merit] = deque(maxlen=_MEMORY)
        self._medians: deque[Merit] = deque(maxlen=2 * _PATIENCE)
        self._idle = self._skipped = 0
        self._rest = np.delete(np.arange(len(space)), columns)

    def add(self, point: Floats, units: Floats, observation: Observation) -> None:
        result = merit(observation)
        probe = not np.array_equal(point[self._rest], self.point[self._rest], equal_nan=True)
        if probe and (result >= self.best or self.count < self.gaussian.generation):
            self._skipped += 1  # it tried another choice, and says nothing of the Gaussian's step
            return
        self._skipped = 0
        self._units.append(units[self.columns])
        self._merits.append(result)
        self.count += 1
        if result < self.best:
            self.point, self.best, self._idle = point, result, 0
        if self.count % self.gaussian.generation:
            return
        rows = sorted(range(-self.gaussian.generation, 0), key=self._merits.__getitem__)
        self.gaussian.learn(self._own(np.array([self._units[row] for row in rows])))
        median = self._merits[rows[len(rows) // 2]]
        self._idle = 0 if self._medians and median < min(self._medians) else self._idle + 1
        self._medians.append(median)

    def is_used_up(self, record: Merit, scale: float) -> bool:
        """`record` is the study's best, and `scale` how far its early values lay from that."""
        if self._skipped > _MOST_SKIPPED:
            return True
        if self.count % self.gaussian.generation:
            return False
        size = self.gaussian.deviations().max()
        if self._idle >= (_GRID_PATIENCE if self._on_steps else _PATIENCE) or size < _TINIEST:
            return True
        if len(self._medians) < 4 or self._medians[-4][0] > 0:
            return False
        spread = max(value for _, value in list(self._medians)[-4:]) - self.best[1]
        hopeless = spread < _SETTLED * (self.best[1] - record[1])
        return bool(hopeless or (spread <= _FLAT * scale and size < _TINY))

    def propose(self, region: Region, log_chance: Score | None) -> Floats | None:
        """The best of a few untried draws. Being draws, they keep clear of running trials."""
        space, rng = self._space, region.rng
        base, others = self.point[None], np.intersect1d(self._rest, region.free)
        if rng.random() < _RESTLESS:
            probes = Moves(space, others, rng).neighbours(self.point, 1, np.full(len(space), 0.1))
            base = probes if len(probes) else base
        points = np.repeat(space.stretched(base), 4 * _DRAWS, axis=0)
        points[:, self.columns] = space.from_units(
            self.gaussian.draw(len(points), rng), self.columns
        )
        candidates = region.admit(space.unstretched(points), _DRAWS)
        if not len(candidates):
            return None
        scores = -self._predict(kernel_units(space, candidates)[:, self.columns])
        if log_chance is not None:
            chances = log_chance(candidates)
            if chances.max() < _HOPELESS:
                return None
            scores += chances
        return np.asarray(candidates[scores.argmax()])

    def _predict(self, units: Floats) -> Floats:
        """Normal scores, by a fit to the latest points in the Gaussian's own metric."""
        count = len(self._merits)
        if count < 4:
            return np.zeros(len(units))
        scores = np.empty(count)
        scores[sorted(range(count), key=self._merits.__getitem__)] = ndtri(
            (np.arange(count) + 0.5) / count
        )
        both = np.vstack([np.array(self._units), units])
        white = self.gaussian.whiten(self._own(both)).clip(-1e3, 1e3)  # or rounding swamps the gaps
        white -= white.mean(axis=0)
        squares = np.square(white).sum(axis=1)
        gaps = squares[:, None] + squares[:count] - 2 * linalg.product(white, white[:count].T)
        gaps = np.maximum(gaps, 0) / len(self.columns)
        similarity = matern52(np.sqrt(5 * gaps) / _LENGTH)
        weights = linalg.solve_regularised(similarity[:count], _NOISE, scores)
        return linalg.times(similarity[count:], weights)

    def _own(self, units: Floats) -> Floats:
        """An absent parameter takes no step."""
        return np.where(is_absent(units), self.gaussian.mean, units)
