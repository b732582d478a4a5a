"""The other trials' rows, among which a curve is ranked."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from .curve import Curve
from .leaders import Leaders
from .trend import level_weights

_TINY_SHARE = 1e-9  # of the leaders' span


class Standings(NamedTuple):
    """Of the trials that got as far as one column, each in rising order."""

    lasts: Floats
    levels: Floats
    leasts: Floats


class Field:
    """`stopped` are the latest curves that were cut short, out of `trials` in the study."""

    def __init__(self, leaders: Leaders, stopped: Sequence[Curve], trials: int) -> None:
        self.leaders, self.trials = leaders, trials
        rows = [leaders.clock.row(curve, leaders.objective) for curve in stopped] + leaders.rows
        self._rows = np.full((len(rows), max(map(len, rows))), np.nan)
        for index, row in enumerate(rows):
            self._rows[index, : len(row)] = row
        self.stopped_rows = self._rows[: len(stopped)]
        # A smaller difference is a rounding error.
        self.tiny = _TINY_SHARE * (leaders.span or abs(leaders.finishes[0])) or 1e-300
        self._standings: dict[int, Standings] = {}

    def __len__(self) -> int:
        return len(self._rows)

    def standings(self, column: int) -> Standings:
        if column >= self._rows.shape[1]:
            return Standings(*np.empty((3, 0)))
        if column not in self._standings:
            reached = self._rows[~np.isnan(self._rows[:, column]), : column + 1]
            unsorted = reached[:, -1], reached @ level_weights(column), reached.min(axis=1)
            self._standings[column] = Standings(*np.sort(unsorted))
        return self._standings[column]

    def log_rank(self, ordered: Floats, value: float) -> float:
        """Of the share that is ahead. Trials that were stopped earlier count as behind."""
        ahead, level_or_ahead = ordered.searchsorted(
            (value - self.tiny, value + self.tiny)
        ).tolist()
        return math.log(((ahead + level_or_ahead) / 2 + 0.5) / (len(self) + 1))
