"""How far each branch of a switch has been tuned. It follows from the trials alone."""

import math
from collections import deque
from dataclasses import dataclass, field
from statistics import median

from ..study.observation import Observation

# Progress closes so much of a branch's gap to the leader, plus so much of an untuned branch's.
_SHARE_OF_OWN_GAP, _SHARE_OF_UNTUNED_GAP = 0.1, 0.01
_REACH_IN_SPREADS = 2  # tuning gains at most so many times the widest spread within a branch
_UNTUNED_RESULTS = 16


@dataclass
class Branch:
    rows: list[int] = field(default_factory=list)  # of the history: its trials with a value
    best: float = math.inf
    worst: float = -math.inf
    size: int = 0  # its largest trial's count of parameters
    idle: int = 0  # its trials since it last made progress


class Branches:
    def __init__(self) -> None:
        self.by_level: dict[float, Branch] = {}
        self.record_holder: Observation | None = None
        self.last_rival_row = -1  # of the latest trial in a branch that was untried, or a rival
        self._leader = Branch()
        self._idle, self._widest_spread = 0, 0.0
        self._untuned: deque[float] = deque(maxlen=_UNTUNED_RESULTS)

    @property
    def leader_has_settled(self) -> bool:
        """Trials in any branch count, for the leader may have no points left."""
        return self.record_holder is not None and self._idle > self._leader.size

    def rivals(self) -> list[float]:
        """The levels of the branches that tuning may still bring to the front, the best first."""
        levels = [level for level, branch in self.by_level.items() if self._is_rival(branch)]
        return sorted(levels, key=lambda level: self.by_level[level].best)

    def add(self, level: float, trial: Observation) -> None:
        branch = self.by_level.setdefault(level, Branch())
        if not branch.size or self._is_rival(branch):
            self.last_rival_row = trial.row
        branch.size = max(branch.size, len(trial.params))
        branch.idle += 1
        self._idle += 1
        if trial.values:
            branch.rows.append(trial.row)
        if len(trial.values) == 1 and not trial.violation:
            # A stopped trial's value may be a raw report, in other units than the results.
            floor = -math.inf if trial.sets_standard else self._leader.best
            if math.isfinite(value := max(trial.values[0], floor)):
                self._rate(branch, trial, value)

    def _rate(self, branch: Branch, trial: Observation, value: float) -> None:
        record = self._leader.best
        if is_first := math.isinf(branch.best):
            self._untuned.append(value)
        needed = _SHARE_OF_OWN_GAP * (branch.best - record)
        needed += _SHARE_OF_UNTUNED_GAP * (median(self._untuned) - record)
        if is_first or branch.best - value > needed:
            branch.idle = 0
        branch.best, branch.worst = min(branch.best, value), max(branch.worst, value)
        self._widest_spread = max(self._widest_spread, branch.worst - branch.best)
        if value < record:
            if branch is not self._leader or not branch.idle:
                self._idle = 0
            self._leader, self.record_holder = branch, trial

    def _is_rival(self, branch: Branch) -> bool:
        in_reach = branch.best - self._leader.best <= _REACH_IN_SPREADS * self._widest_spread
        return in_reach and branch is not self._leader and branch.idle <= branch.size
