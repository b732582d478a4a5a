"""Runs that went badly wrong: in one part of the space, or now and then anywhere."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..arrays import Bools, Floats, Ints
from ..gp.kernel import axis_distances, is_absent, kernel_units
from ..gp.targets import LARGEST
from .model import SummaryModel
from .table import TrialTable, rank_correlation, without_penalties

_NEEDED_DEVIATIONS = 3.5  # It is high, because every split of every parameter is tried.


class Split(NamedTuple):
    """The trials in `within` have a parameter at most, at least, or equal to that of one `row`."""

    name: str
    relation: str
    row: int
    within: Bools


def where_most(table: TrialTable, bad: Bools, among: Bools) -> Split | None:
    """The split along one parameter that best holds the bad trials, as in a decision stump."""
    best, found, share = _NEEDED_DEVIATIONS, None, bad[among].mean()
    for column, name in enumerate(table.space.names):
        positions = table.points[:, column]
        rows = np.flatnonzero(among & ~np.isnan(positions))
        rows = rows[positions[rows].argsort(kind="stable")]
        levels, starts = np.unique(positions[rows], return_index=True)
        if not 0 < share < 1 or len(levels) < 2:
            continue
        # For each level, these are the count of its trials and that of the bad ones.
        own = np.array([np.diff(starts, append=len(rows)), np.add.reduceat(bad[rows] * 1, starts)])
        sides = {"at most": own.cumsum(axis=1), "at least": own[:, ::-1].cumsum(axis=1)[:, ::-1]}
        for relation, (count, hits) in (
            {"": own} if table.space.unordered[column] else sides
        ).items():
            variance = count * (1 - count / among.sum()) * share * (1 - share)
            # The half is Yates' correction, without which a few trials would make a pattern.
            deviations = (hits - 0.5 - share * count) / np.sqrt(np.maximum(variance, 1e-9))
            if deviations.max() > best:
                best, level = deviations.max(), deviations.argmax()
                compare = {"at most": np.less_equal, "at least": np.greater_equal, "": np.equal}
                within = among & compare[relation](positions, levels[level])
                found = Split(name, relation, int(rows[starts[level]]), within)
    return found


_NEIGHBOURHOODS = (120, 80, 55, 40, 30, 22, 16)  # The most runs that show a divergence count.
_FEWEST_DIVERGED, _MOST_DIVERGED_SHARE = 2, 0.4
_GAP_RATIO = 2  # A diverged run is so many times as far from the best value as any sound one.
_FEWEST_RUNS = 10
# With fewer diverged runs, or fewer in all, even a clear pattern would pass the test for chance.
_FEWEST_BAD_FOR_TEST, _FEWEST_RUNS_FOR_TEST = 4, 20
# Both are lax, since a pattern that is missed makes the best point look risky.
_MODEL_DEVIATIONS, _SIGNIFICANCE = 2, 0.1


class Divergence(NamedTuple):
    """For each trial whether it diverged by chance, and the count of the runs that were judged."""

    diverged: Bools
    runs: int


def find_divergence(model: SummaryModel) -> Divergence | None:
    """The runs near the best point that are far worse than the rest, wherever they lie among them.

    One and the same huge value is a penalty, which stands for a failure and is not averaged in.
    """
    table, by_point = model.table, model.by_point
    rows = np.flatnonzero(table.eligible & (np.abs(table.values) < LARGEST))
    if len(rows) < _FEWEST_RUNS or by_point.repeats_agree or by_point.change:
        return None
    best, units = table.values[rows].argmin(), kernel_units(table.space, table.points[rows])
    distances = (axis_distances(units, units[best], table.space.unordered) ** 2).sum(axis=1)
    is_in_branch = (is_absent(units) == is_absent(units[best])).all(axis=1)
    nearest_first = rows[is_in_branch][distances[is_in_branch].argsort(kind="stable")]
    for near in (nearest_first[:size] for size in _NEIGHBOURHOODS):
        if (is_bad := _beyond_a_gap(table.values[near])).any():
            bad = near[is_bad]
            is_penalty = without_penalties(table)[1][bad].all() and not np.ptp(table.values[bad])
            if is_penalty or _may_have_a_pattern(model, near, is_bad):
                return None
            return Divergence(np.isin(np.arange(len(table.values)), bad), len(near))
    return None


def _beyond_a_gap(values: Floats) -> Bools:
    excess = values - values.min()
    levels = np.sort(excess)
    for count in range(int(_MOST_DIVERGED_SHARE * len(values)), _FEWEST_DIVERGED - 1, -1):
        if levels[-count] > _GAP_RATIO * levels[-count - 1] > 0:
            return np.asarray(excess >= levels[-count])
    return np.zeros(len(values), dtype=bool)


def _may_have_a_pattern(model: SummaryModel, near: Ints, is_bad: Bools) -> bool:
    """Whether the model, or else a single cause, may tell which runs are the bad ones.

    The causes are the time, the parameters and the distance from the best run, by which `near` is
    sorted. Each gets a rank test, with Bonferroni's correction, as where a conditional inference
    tree decides whether to split (Hothorn and others, 2006).
    """
    table, bad = model.table, is_bad.astype(float)
    if np.isin(table.keys[near[is_bad]], table.keys[near[~is_bad]]).mean() >= 0.5:
        return False  # The same points have also run well.
    if is_bad.sum() < _FEWEST_BAD_FOR_TEST or len(near) < _FEWEST_RUNS_FOR_TEST:
        return True
    points = np.array([model.by_point.index_of(table.trials[row]) for row in near])
    if rank_correlation(model.cross_validated(points), bad) > _MODEL_DEVIATIONS:
        return True
    units, unordered = kernel_units(table.space, table.points[near]), table.space.unordered
    numbers = units[:, ~unordered]
    choices = [each == level for each in units[:, unordered].T for level in np.unique(each)]
    causes = np.column_stack([near, range(len(near)), numbers, abs(numbers - numbers[0]), *choices])
    z_scores = [abs(rank_correlation(each, bad)) for each in causes.T if np.ptp(each)]
    return bool(2 * ndtr(-max(z_scores)) < _SIGNIFICANCE / len(z_scores))
