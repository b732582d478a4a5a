"""Values that stand for "very bad", and would otherwise set every scale."""

import numpy as np

from ..arrays import Bools, Floats
from ..study.targets import clip_infinities
from .view import START_TRIALS, StudyView

_PENALTY_RATIO = 100  # times as far from the best as the usual trials


def without_penalties(view: StudyView) -> tuple[Floats, Bools]:
    """The values with penalties drawn in, and which those are. No forecast may be the best."""
    values = view.values.copy()
    values[view.has_value] = clip_infinities(values[view.has_value])
    best = values[view.complete].min()
    excess = np.maximum(values - best, 0)
    # Equal values count once, so that a penalty is unusual however many trials have it. The
    # first trials show what is usual even when all the later ones crowd round an optimum.
    behind = excess[excess > 0]
    levels, first_levels = np.unique(behind), np.unique(behind[:START_TRIALS])
    usual = np.inf
    if len(levels) >= 3:
        usual = max(levels[3 * (len(levels) - 1) // 4], first_levels[(len(first_levels) - 1) // 2])
    # The best feasible trial may lie far behind infeasible ones.
    usual = max(usual, excess[view.stands].min() if view.stands.any() else 0)
    is_penalty = (excess > _PENALTY_RATIO * usual) | (view.values > values)  # or it was clipped
    worst = np.max(excess, where=~is_penalty & view.has_value, initial=0) or abs(best) or 1
    return np.where(is_penalty, best + 1.5 * worst, np.maximum(values, best)), is_penalty
