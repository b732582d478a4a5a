"""A choice or a branch with few trials has to improve only on its own best one.

Against an incumbent that has been tuned for many trials, an untuned branch promises no improvement,
so it would never be tuned.
"""

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..space.encoding import Space

# Of n trials, about so many times sqrt(n) may be spent this way, a share that shrinks with n.
_BUDGET_PER_ROOT_OF_TRIALS = 4
_FEW_LEVELS = 8  # A number with no more levels may well be a category in disguise.


class BranchIncumbents:
    """`tried` has the recent points, with those of failed and of running trials."""

    def __init__(self, space: Space, tried: Floats, points: Floats, targets: Floats) -> None:
        budget = _BUDGET_PER_ROOT_OF_TRIALS * np.sqrt(len(tried))
        self._branch_columns = _neglected_parameters(tried, budget)
        self._level_columns, self._levels = _untried_levels(space, tried, budget)
        own_targets = np.where(self._membership(points), targets[:, None], targets.max())
        self._own_bests = own_targets.min(axis=0)

    def incumbents(self, candidates: Floats, best: float) -> Floats:
        """The target that each candidate has to improve on."""
        if not len(self._own_bests):
            return np.full(len(candidates), best)
        own_bests = np.where(self._membership(candidates), self._own_bests, best)
        return np.asarray(own_bests.max(axis=1, initial=best))

    def _membership(self, points: Floats) -> Bools:
        """(points, neglected parameters and untried levels)."""
        in_branch = ~np.isnan(points[:, self._branch_columns])
        return np.hstack([in_branch, points[:, self._level_columns] == self._levels])


def _neglected_parameters(tried: Floats, budget: float) -> Ints:
    """Those that under sqrt(n) trials have had, or under their share of the budget."""
    counts = (~np.isnan(tried)).sum(axis=0)
    branches = max(np.count_nonzero(counts < len(tried)) / 2, 1)  # Most have about two parameters.
    return np.flatnonzero(counts < round(min(np.sqrt(len(tried)), budget / branches)))


def _untried_levels(space: Space, tried: Floats, budget: float) -> tuple[Ints, Floats]:
    """Their columns and positions. There are none if the budget would not cover them all."""
    few = np.flatnonzero(space.levels <= np.where(space.unordered, budget, _FEW_LEVELS))
    rows, rungs = np.nonzero(np.arange(space.levels[few].max(initial=0)) < space.levels[few, None])
    columns = few[rows]
    levels = space.snap(space.low[columns] + rungs * space.step[columns], columns)
    untried = ~(tried[:, columns] == levels).any(axis=0)
    untried &= untried.sum() <= budget
    return columns[untried], levels[untried]
