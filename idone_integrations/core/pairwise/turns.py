"""Whose turn it is in a long study: the model's, or an excursion's.

All the state here follows from the observations and their order, and none of it from a seed. So a
new process arrives at the same state, and workers at much the same.
"""

from bisect import insort
from collections.abc import Sequence

import numpy as np

from ..arrays import Floats, Ints
from ..regression.kernel import is_absent, kernel_units
from ..space.encoding import Space
from ..trials.observation import Observation
from .descent import Descent, Merit, is_progress, merit
from .gaussian import Gaussian

_FIRST_TURN, _TURN, _GRID_TURN = 100, 20, 40  # the model's, in trials
_FEWEST_LEVELS, _GRID_LEVELS, _MOST_AXES = 5, 32, 100
_NEAR, _WIDE, _MIDDLE = 0.1, 0.17, 0.4  # sizes at the best point and elsewhere; where that may be
_KICK = 0.25  # on a grid, other optima lie a few levels off: so look widely around the best
_LEAST_LEVELS = 0.3  # the least deviation on an axis with steps
_STRAGGLERS, _CLOSE = 32, 0.05  # for so many trials, skip those within so many units of old basins


class Turns:
    def __init__(self, space: Space) -> None:
        self._space = space
        self._numeric = ~space.unordered & (space.levels >= _FEWEST_LEVELS)
        self._on_grid = bool((space.levels[self._numeric] <= _GRID_LEVELS).all())
        self._turn = _GRID_TURN if self._on_grid else _TURN
        self.excursion: Descent | None = None
        self.excursions, self._turn_left = 0, _FIRST_TURN
        self._record: Merit = (np.inf, np.inf)
        self._best = self._best_units = np.full(len(space), np.nan)
        self._best_is_fresh = True  # the model has had no turn at it
        self._has_gained = False  # in its present turn
        self._explored: Floats | None = None  # the parameters that the last descent left alone
        self._left_behind: list[Floats] = []
        self._early_values: list[float] = []

    def observe(self, points: Floats, units: Floats, observations: Sequence[Observation]) -> None:
        if self._numeric.sum() < 2 or len(observations[0].values) > 1:
            return  # there is no valley to follow
        for point, its_units, observation in zip(points, units, observations, strict=True):
            result = merit(observation)
            if len(self._early_values) < _FIRST_TURN:
                insort(self._early_values, result[1])
            leads = result < self._record and (observation.complete or self._record[0] == np.inf)
            gains = leads and is_progress(self._record, result, self._scale())
            if leads:
                self._record, self._best, self._best_units = result, point, its_units
            self._best_is_fresh |= gains
            if observation.imported:  # it says nothing of an excursion's steps
                self._turn_left = max(self._turn_left - 1, min(self._turn_left, self._turn))
            elif self.excursion is None:
                self._count_down(gains=gains)
            elif not self._is_straggler(self.excursion, its_units):
                self.excursion.add(point, its_units, observation)
                if self.excursion.is_used_up(self._record, self._scale()):
                    self._return_from(self.excursion)

    def _count_down(self, *, gains: bool) -> None:
        self._turn_left -= 1
        self._has_gained |= gains
        if gains and (self.excursions or self._on_grid):
            self._turn_left = max(self._turn_left, self._turn)
        if self._turn_left <= 0:
            self._set_out()

    def _set_out(self) -> None:
        columns = self._columns()
        if not 2 <= len(columns) <= _MOST_AXES:
            self._turn_left = self._turn
            return
        rest, mean = np.delete(self._best_units, columns), self._best_units[columns].clip(0, 1)
        left, self._left_behind = self._left_behind, []
        if self._explored is None or (
            self._has_gained and not np.array_equal(rest, self._explored)
        ):
            self._explored, size = rest, _NEAR
        elif self._on_grid:
            size = _KICK
        else:
            place = np.random.default_rng(self.excursions).random(len(columns))
            mean, size = 0.5 + _MIDDLE * (place - 0.5), _WIDE
            self._left_behind = [*left, self._best_units]
        least = _LEAST_LEVELS / (self._space.levels[columns] - 1)
        self.excursion = Descent(self._space, self._best, columns, Gaussian(mean, size, least))
        self.excursions += 1
        self._best_is_fresh = self._has_gained = False

    def _return_from(self, excursion: Descent) -> None:
        """The more of the space a descent leaves alone, the longer the model's turn."""
        moved, present = max(len(self._columns()), 1), int((~is_absent(self._best_units)).sum())
        self._turn_left = self._turn * (self._best_is_fresh or self.excursions == 1)
        self._turn_left += excursion.count * (present - moved) // moved
        self._left_behind = list(kernel_units(self._space, excursion.point[None]))
        self.excursion = None
        if self._turn_left <= 0:
            self._set_out()

    def _scale(self) -> float:
        """How far a good early value lies from the best."""
        scale = self._early_values[len(self._early_values) * 3 // 10] - self._record[1]
        return scale if 0 < scale < np.inf else 0.0

    def _columns(self) -> Ints:
        return np.flatnonzero(self._numeric & ~is_absent(self._best_units))

    def _is_straggler(self, excursion: Descent, units: Floats) -> bool:
        """A trial that was begun in a basin that has been left would draw the excursion back."""
        if excursion.count >= _STRAGGLERS:
            return False
        columns = self._columns()
        return any(np.median(np.abs(units - old)[columns]) < _CLOSE for old in self._left_behind)
