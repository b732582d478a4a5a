"""What more trials would gain, from the study's own pace.

On real jobs the model's expected improvement foretold nothing that these three signs do not.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Bools, Floats
from .view import START_TRIALS, StudyView

_CLOSE_LEVELS = 5
# What doubling the trials gains, as shares of: the gains so far, the latest counting most; the
# lead over the next best values; and a typical trial's gap over the number of trials.
_OF_PACE, _OF_LEAD, _OF_GAP = 0.15, 0.18, 1.1
_HORIZON_TRIALS = 50
_WORTHWHILE_SHARE = 0.03  # of a typical trial's gap
_FEWEST_TRIALS, _FEWEST_TRIALS_PER_AXIS, _FEWEST_STANDING = 20, 2, 5


@dataclass(frozen=True)
class Outlook:
    """In the units of the values that it was made from."""

    trials: int
    gain_of_doubling: float
    typical_gap: float  # from a trial of the start to the best
    is_early: bool  # too few trials to go by
    untried: float = math.inf  # points

    @classmethod
    def of(cls, view: StudyView, values: Floats) -> "Outlook":
        """A trial must stand. `values` are one for each trial, with penalties drawn in."""
        is_search = ~view.is_rerun
        is_search |= not (is_search & view.stands).any()
        values, stands = values[is_search], view.stands[is_search]
        gaps = np.maximum(values - values[stands].min(), 0)
        start = gaps[stands | view.estimated[is_search]][:START_TRIALS]
        typical = float(np.median(start) or start.mean() or np.nanmean(gaps))
        levels = np.unique(gaps[stands])[1 : _CLOSE_LEVELS + 1]
        lead = min(levels.mean(), typical) if len(levels) else 0
        count, axes = len(values), max(len(trial.params) for trial in view.trials)
        gain = _OF_PACE * _pace(gaps, stands, typical) + _OF_LEAD * lead + _OF_GAP * typical / count
        fewest = max(_FEWEST_TRIALS, _FEWEST_TRIALS_PER_AXIS * axes)
        is_early = count < fewest or bool(stands.sum() < _FEWEST_STANDING)
        return cls(count, float(gain), typical, is_early)

    def times(self, unit: float) -> "Outlook":
        gain, gap = self.gain_of_doubling * unit, self.typical_gap * unit
        return replace(self, gain_of_doubling=gain, typical_gap=gap)

    def gain(self, trials: float) -> float:
        return self.gain_of_doubling * math.log2(1 + min(trials, self.untried) / self.trials)

    @property
    def horizon(self) -> int:
        """The trials that going on is judged by."""
        return max(_HORIZON_TRIALS, self.trials // 2)

    @property
    def worthwhile_gain(self) -> float:
        return _WORTHWHILE_SHARE * self.typical_gap

    def is_settled(self, least_gain: float) -> bool:
        return not self.is_early and self.gain(self.horizon) <= least_gain


def _pace(gaps: Floats, stands: Bools, most: float) -> float:
    gains = -np.diff(np.minimum.accumulate(gaps[stands]))
    times = (np.flatnonzero(stands)[1:] + 1) / len(gaps)
    return float(np.minimum(gains, most) @ times**2)
