"""What more trials would gain, and the rule of `stop_when_settled`.

The gain is extrapolated from the study's own pace. On real jobs the model's expected improvement
foretold nothing more. Every worker decides from the same trials.
"""

import logging
import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..gp.kernel import axis_distances, kernel_units
from ..study.study import Study
from .table import START_TRIALS, PointTable, TrialTable, rank_correlation, without_penalties

_CLOSE_LEVELS = 5
# The gain of doubling the trials is a weighted sum of three things: the gains so far, with the
# latest counting most; the best value's lead over the next ones; and a typical trial's gap to the
# best, over the number of trials.
_OF_PACE, _OF_LEAD, _OF_GAP = 0.15, 0.22, 1.1
# A gain so far, and that gap, count for at most so many leads. The first trials may be any size.
_MOST_LEADS_IN_GAIN, _MOST_LEADS_IN_GAP = 6, 40
_STALE_SHARE = 0.2  # The gain fades once the best value was found in this first share of the study.
_MOST_OF_WAY_LEFT = 0.75  # It is at most this share of the way to the floor.
_HORIZON_TRIALS = 50
# Going on is worth it for the first share of a typical trial's gap to the best, or for the second
# of the way to the floor. The latter lapses once a problem is solved, to the last two shares: of
# that gap, and of the median trial's.
_WORTHWHILE_SHARE, _WORTHWHILE_SHARE_OF_WAY, _SOLVED_SHARES = 0.03, 0.07, (1e-5, 1e-2)
_FEWEST_TRIALS, _FEWEST_TRIALS_PER_AXIS, _FEWEST_ELIGIBLE = 20, 2, 5


@dataclass(frozen=True)
class Outlook:
    """What more trials would gain, in the units of the values that it was made from.

    Attributes:
        typical_gap: How far a trial of the study's start lies behind the best one.
        worthwhile_gain: The least that is worth going on for.
        is_early: Whether the trials are too few to go by.
        untried: The number of points that are left.
    """

    trials: int
    gain_of_doubling: float
    typical_gap: float
    worthwhile_gain: float
    is_early: bool
    untried: float = math.inf

    @classmethod
    def of(cls, table: TrialTable, values: Floats, floor: float) -> "Outlook":
        """`values` has one for each trial, with penalties drawn in. A trial must be eligible."""
        is_search = ~table.is_rerun
        is_search |= not (is_search & table.eligible).any()
        values, eligible = values[is_search], table.eligible[is_search]
        gaps = np.maximum(values - values[eligible].min(), 0)
        start = gaps[eligible | table.estimated[is_search]][:START_TRIALS]
        typical = float(np.median(start) or start.mean() or np.nanmean(gaps))
        # A race completes few trials, but gives the others a value that can be compared.
        ranked = eligible | (table.estimated & [bool(t.folds) for t in table.trials])[is_search]
        levels = np.unique(gaps[ranked])[1 : _CLOSE_LEVELS + 1]
        lead = min(levels.mean(), typical) if len(levels) else 0
        count, axes = len(values), max(len(trial.params) for trial in table.trials)
        pace = _pace(gaps, eligible, min(typical, _MOST_LEADS_IN_GAIN * lead))
        gap = min(typical, _MOST_LEADS_IN_GAP * lead)
        gain = _OF_PACE * pace + _OF_LEAD * lead + _OF_GAP * gap / count
        found_at = (np.flatnonzero(eligible & (gaps == 0))[0] + 1) / count
        way_left = values[eligible].min() - floor
        gain = min(gain * min(found_at / _STALE_SHARE, 1) ** 2, _MOST_OF_WAY_LEFT * way_left)
        solved = min(np.multiply(_SOLVED_SHARES, (typical, np.median(gaps[eligible]))))
        worthwhile = min(
            _WORTHWHILE_SHARE * typical, max(_WORTHWHILE_SHARE_OF_WAY * way_left, solved)
        )
        fewest = max(_FEWEST_TRIALS, _FEWEST_TRIALS_PER_AXIS * axes)
        is_early = count < fewest or bool(ranked.sum() < _FEWEST_ELIGIBLE)
        return cls(count, float(gain), typical, float(worthwhile), is_early)

    def times(self, unit: float) -> "Outlook":
        gain, gap = self.gain_of_doubling * unit, self.typical_gap * unit
        return replace(
            self,
            gain_of_doubling=gain,
            typical_gap=gap,
            worthwhile_gain=self.worthwhile_gain * unit,
        )

    def gain(self, trials: float) -> float:
        return self.gain_of_doubling * math.log2(1 + min(trials, self.untried) / self.trials)

    @property
    def horizon(self) -> int:
        """The trials that going on is judged by."""
        return max(_HORIZON_TRIALS, self.trials // 2)

    def has_converged(self, least_gain: float) -> bool:
        return not self.is_early and self.gain(self.horizon) <= least_gain


def outlook_of(table: TrialTable, by_point: PointTable) -> Outlook:
    """With each point's mean in the place of its runs."""
    values, _ = without_penalties(table)
    for rows, mean in zip(by_point.runs, by_point.means, strict=True):
        values[rows] = mean
    outlook = Outlook.of(table, values, table.floor)
    if np.isnan(table.points).any():  # With branches, the levels give no count of the points.
        return outlook
    untried = math.prod(table.space.levels.tolist()) - len(np.unique(table.keys))
    return replace(outlook, untried=max(untried, 0))


def _pace(gaps: Floats, eligible: Bools, most: float) -> float:
    gains = -np.diff(np.minimum.accumulate(gaps[eligible]))
    times = (np.flatnonzero(eligible)[1:] + 1) / len(gaps)
    return float(np.minimum(gains, most) @ times**2)


_PLATEAU_TRIALS = 150  # So many find a better region that is 2% of the space 19 times in 20.
_SPREAD_TRIALS, _BEST_TRIALS = 5, 3
_GAINING_SHARE = 0.6  # The search has gained if this share of the latest trials beat all the first.
_NEEDED_DEVIATIONS = 3.3  # It is high, because the test is repeated after every trial.


def is_on_plateau(table: TrialTable) -> bool:
    """The latest trials are no better than the first, and nothing leads down to the best ones."""
    rows = np.flatnonzero((table.eligible | table.estimated) & ~table.is_rerun)
    if not START_TRIALS < len(rows) < _PLATEAU_TRIALS:
        return False
    values = table.values[rows]
    if table.floor == values.min() < np.median(values):  # Nothing can be better.
        return False
    later = values[max(START_TRIALS, len(rows) // 2) :]
    if np.quantile(later, _GAINING_SHARE, method="higher") < values[:_SPREAD_TRIALS].min():
        return False
    middle = max(np.sort(each)[len(each) // 2] for each in (values[:_SPREAD_TRIALS], values))
    return not _lie_in_a_basin(table, rows[values <= middle])


def has_improved(table: TrialTable) -> bool:
    """Whether the median of the latest trials is better than that of the first."""
    values = table.values[(table.eligible | table.estimated) & ~table.is_rerun]
    first, half = np.sort(values[:START_TRIALS]), max(START_TRIALS, len(values) // 2)
    laters = (np.sort(each) for each in (values[half:], values[-START_TRIALS:]))
    return any(later[(len(later) - 1) // 2] < first[len(first) // 2] for later in laters)


def _lie_in_a_basin(table: TrialTable, rows: Ints) -> bool:
    """Whether values get worse with the distance from the best trials, by Spearman's test."""
    rows, space = rows[np.argsort(table.values[rows], kind="stable")], table.space
    units = kernel_units(space, space.encode([table.trials[row].params for row in rows]))
    best_few, others = units[:_BEST_TRIALS], units[_BEST_TRIALS:]
    distances = [axis_distances(each, others, space.unordered).sum(axis=1) for each in best_few]
    far, poor = np.min(distances, axis=0), table.values[rows][_BEST_TRIALS:]
    return rank_correlation(far, poor) > _NEEDED_DEVIATIONS


_LOGGER = logging.getLogger("idone_integrations")
_CHECKS_PER_DOUBLING = 25  # A check reads every trial, so a long study does not make one each time.
_TRIALS_AFTER_GROWTH = 20


class ConvergenceCheck:
    def __init__(self) -> None:
        self._next_check, self._has_said = 0, False

    def is_due(self, trials: int) -> bool:
        return trials >= self._next_check

    def has_converged(self, study: Study, least_gain: float | None) -> bool:
        count = len(study) - len(study.left_out)
        # What the space has gained must be searched first.
        can_tell = count >= study.grown_at + _TRIALS_AFTER_GROWTH
        reason = reason_to_stop(study, least_gain) if can_tell else None
        if reason is None:
            self._next_check = count + count // _CHECKS_PER_DOUBLING
        elif not self._has_said:  # A warning is shown without any set-up.
            _LOGGER.warning("stop_when_settled ends the search after %d trials: %s.", count, reason)
        self._has_said = reason is not None
        return reason is not None


def reason_to_stop(study: Study, least_gain: float | None) -> str | None:
    """None if the search should go on. Without a `least_gain`, the study's own gain sets one."""
    if not any(trial.complete and trial.row not in study.left_out for trial in study.trials):
        return None
    tables = [TrialTable(study, objective) for objective in range(len(study.signs))]
    if not tables[0].eligible.any():
        return None
    values = [without_penalties(table)[0] for table in tables]
    plain = list(map(Outlook.of, tables, values, (table.floor for table in tables)))
    outlooks = [each.times(abs(table.factor)) for each, table in zip(plain, tables, strict=True)]
    if len(tables) > 1:  # The middle of the front may still move when its ends do not.
        gaps = (
            np.array(values)
            - np.min(values, axis=1, where=tables[0].eligible, initial=np.inf)[:, None]
        )
        worst = np.max(gaps / [[outlook.typical_gap or 1] for outlook in plain], axis=0)
        widest = max(outlook.typical_gap for outlook in outlooks)
        outlooks.append(Outlook.of(tables[0], worst, -math.inf).times(widest))
    thresholds = [least_gain or outlook.worthwhile_gain for outlook in outlooks]
    if not all(map(Outlook.has_converged, outlooks, thresholds)) or any(map(is_on_plateau, tables)):
        return None
    more = outlooks[0].horizon
    gain, least = outlooks[0].gain(more), thresholds[0]
    return f"{more} more would gain about {gain:.2g}, and less than {least:.2g} is not worth it"
