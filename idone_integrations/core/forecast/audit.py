"""Letting a trial run to its end although the forecast is against it.

Only complete trials can show that early reports mislead, or that the leaders are out of reach.
"""

import numpy as np

from ..arrays import Floats
from .clock import AGES
from .field import Field
from .trend import level_weights

# Between two complete trials, stopped ones may take so many trainings' steps: 5 after the first,
# 1.4 after the tenth, and in the end a half. So a count of complete trials has a bounded cost.
_LEAST_TRAININGS, _EARLY_TRAININGS = 0.5, 40
_FEWEST_TRIALS, _MOST_TRIALS = 6, 64  # that may be stopped in a row


class Audit:
    """The latest stopped trials, `in_a_row` of them with no complete one since, run up a debt.

    From a debt of 1 a trial is spared if it leads them, and by a debt of 2 whatever it does.
    """

    def __init__(self, field: Field, complete: int, in_a_row: int) -> None:
        rows, length = field.stopped_rows, float(np.median(field.leaders.ages))
        shares = np.minimum(AGES[np.maximum((~np.isnan(rows)).sum(axis=1), 1) - 1] / length, 1)
        usual_share = float(shares.sum()) / max(len(rows), 1)
        self.spent = complete + (field.trials - complete) * usual_share  # in whole trainings
        split = len(rows) - in_a_row
        # Each counts with its last value in the columns that it did not reach.
        recent, columns = rows[split:], np.arange(rows.shape[1])
        reached = np.where(np.isnan(recent), 0, columns).max(axis=1, keepdims=True, initial=0)
        self._recent = np.take_along_axis(recent, np.minimum(columns, reached), axis=1)
        # Long runs of stops are usual, unless the task has changed: then the recent trials all
        # start behind the complete ones.
        best_start = np.fmin.reduce(recent[:, 0], initial=np.inf)
        matched = float(np.mean([row[0] >= best_start for row in field.leaders.rows]))
        trials = _FEWEST_TRIALS + (_MOST_TRIALS - _FEWEST_TRIALS) * matched**1.5
        trainings = _LEAST_TRAININGS + _EARLY_TRAININGS / (3 + complete) ** 1.5
        # The run may have begun with stops in the old task, whose starts would hide the change.
        worst_start = max(row[0] for row in field.leaders.rows)
        since_match = in_a_row - 1 - np.flatnonzero(recent[:, 0] <= worst_start).max(initial=-1)
        self._debt = max(
            float(shares[split:].sum()) / trainings,
            in_a_row / trials,
            int(since_match) / _FEWEST_TRIALS,
        )

    def spares(self, row: Floats) -> bool:
        if self._debt < 1 or len(row) > self._recent.shape[1]:
            return bool(self._debt >= 1)
        weights = level_weights(len(row) - 1)
        ahead = (self._recent[:, : len(row)] @ weights < row @ weights).sum()
        return bool(ahead <= (self._debt - 1) ** 2 * len(self._recent))
