"""Whether the good trials lie on a plateau, where a search has nothing to follow."""

import numpy as np

from ..arrays import Floats, Ints
from ..regression.kernel import axis_distances, kernel_units
from .view import START_TRIALS, StudyView

_MOST_TRIALS = 150  # they miss a better region that is 2% of the space one time in twenty
_SPREAD_TRIALS, _LEADERS = 5, 3
_GAINING_SHARE = (
    0.6  # of the latest trials: if so many beat all of the first, the search has gained
)
_NEEDED_DEVIATIONS = 3.3  # many, for the question is put again after every trial


def is_on_plateau(view: StudyView) -> bool:
    """The latest trials are no better than the first, and nothing leads down to the best ones."""
    rows = np.flatnonzero((view.stands | view.estimated) & ~view.is_rerun)
    if not START_TRIALS < len(rows) < _MOST_TRIALS:
        return False
    values = view.values[rows]
    later = values[max(START_TRIALS, len(rows) // 2) :]
    if np.quantile(later, _GAINING_SHARE, method="higher") < values[:_SPREAD_TRIALS].min():
        return False
    middle = max(np.sort(each)[len(each) // 2] for each in (values[:_SPREAD_TRIALS], values))
    return not _lie_in_a_basin(view, rows[values <= middle])


def _lie_in_a_basin(view: StudyView, rows: Ints) -> bool:
    """By Spearman's test: the further from the leaders, the worse."""
    rows, space = rows[np.argsort(view.values[rows], kind="stable")], view.space
    units = kernel_units(space, space.encode([view.trials[row].params for row in rows]))
    leaders, others = units[:_LEADERS], units[_LEADERS:]
    distances = [axis_distances(each, others, space.unordered).sum(axis=1) for each in leaders]
    far, poor = (
        _centred_ranks(np.min(distances, axis=0)),
        _centred_ranks(view.values[rows][_LEADERS:]),
    )
    deviation = np.sqrt((far @ far) * (poor @ poor) / (len(others) - 1))
    return bool(far @ poor > _NEEDED_DEVIATIONS * deviation)


def _centred_ranks(values: Floats) -> Floats:
    return np.asarray(((values[:, None] > values) * 1.0 - (values[:, None] < values)).sum(axis=1))
