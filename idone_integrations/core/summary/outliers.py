"""Runs that went badly wrong: in one part of the space, or now and then anywhere."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..gp.kernel import axis_distances, is_absent, kernel_units
from ..gp.targets import LARGEST
from .model import SummaryModel
from .table import TrialTable, without_penalties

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
_FEWEST_DIVERGED, _FEWEST_WITHOUT_RERUN, _MOST_DIVERGED_SHARE = 2, 4, 0.4
_GAP_RATIO = 2  # A diverged run is so many times as far from the best value as any sound one.
_CHANCE_DEVIATIONS = 2  # By chance the model ranks the diverged runs no worse than so.
_FEWEST_RUNS = 10
_SPARED_BY_CHANCE = 0.02  # If it is less likely that runs like the best were spared, they are safe.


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
            if is_penalty or _has_a_pattern(model, near, is_bad):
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


def _has_a_pattern(model: SummaryModel, near: Ints, is_bad: Bools) -> bool:
    """Whether the model, one parameter or the time tells which of these runs are the bad ones."""
    table, count = model.table, int(is_bad.sum())
    if np.isin(table.keys[near[is_bad]], table.keys[near[~is_bad]]).mean() >= 0.5:
        return False  # The same points have also run well.
    if count < _FEWEST_WITHOUT_RERUN:
        return True
    points = np.array([model.by_point.index_of(table.trials[row]) for row in near])
    # These are Wilcoxon's rank sums, in deviations.
    foretold, late = (
        (each.argsort().argsort()[is_bad] - (len(near) - 1) / 2).sum()
        / np.sqrt(count * (len(near) - count) * (len(near) + 1) / 12)
        for each in (model.foretold(points), near)
    )
    if foretold > _CHANCE_DEVIATIONS or abs(late) > _NEEDED_DEVIATIONS:
        return True
    if _spares_the_best(table, near, is_bad):
        return True
    rows = np.arange(len(table.values))
    return where_most(table, np.isin(rows, near[is_bad]), np.isin(rows, near)) is not None


def _spares_the_best(table: TrialTable, near: Ints, is_bad: Bools) -> bool:
    """Whether one parameter sets the best run and many others apart from all the bad ones."""
    points, best, count = table.points[near], table.values[near].argmin(), int(is_bad.sum())
    bad = points[is_bad]
    ends = (points < bad.min(axis=0), points > bad.max(axis=0))
    choices = (points[:, None] != bad).all(axis=1)
    sides = np.where(table.space.unordered, choices, ends)
    spared = int((sides.sum(axis=1) * sides[:, best]).max())
    return math.comb(len(near) - spared, count) < _SPARED_BY_CHANCE * math.comb(len(near), count)
