"""Tuning one branch at a time, where one parameter chooses among many.

With so many, each branch's own incumbent would spread the trials too thin. And one model of all
branches sees little difference within any but the best, whose results set the scale of its targets.
So once the best branch has converged, most trials go to an untried branch or to a *challenger*,
which a Gaussian process of its own trials tunes.
"""

import math
from collections import deque
from dataclasses import dataclass, field, replace
from statistics import median

import numpy as np

from ..acquisition.context import AcquisitionContext
from ..arrays import Floats
from ..space.axes import Axis
from ..study.observation import Observation
from .bayesian import BayesianSearch

# Progress must close this share of a branch's gap to the best, plus that of an untuned one's gap.
_SHARE_OF_OWN_GAP, _SHARE_OF_UNTUNED_GAP = 0.1, 0.01
_REACH_IN_SPREADS = 2  # Tuning gains at most so many times the widest spread within a branch.
_UNTUNED_RESULTS = 16


@dataclass
class Branch:
    rows: list[int] = field(default_factory=list)  # These trials have a value.
    best: float = math.inf
    worst: float = -math.inf
    size: int = 0  # Its largest trial has so many parameters.
    idle: int = 0  # It has had so many trials since it last made progress.


class Branches:
    """How far each branch has got. A branch is known by the level of the switch that chooses it."""

    def __init__(self) -> None:
        self.by_level: dict[float, Branch] = {}
        self.incumbent: Observation | None = None
        # This is the latest trial in a challenger, or in a branch that was untried.
        self.last_challenger_row = -1
        self._best_branch = Branch()
        self._idle, self._widest_spread = 0, 0.0
        self._untuned: deque[float] = deque(maxlen=_UNTUNED_RESULTS)

    @property
    def best_has_converged(self) -> bool:
        """Trials in any branch count, for the best one may have no untried points left."""
        return self.incumbent is not None and self._idle > self._best_branch.size

    def challengers(self) -> list[float]:
        """The levels of the branches that tuning may still bring to the front, the best first."""
        levels = [level for level, branch in self.by_level.items() if self._is_challenger(branch)]
        return sorted(levels, key=lambda level: self.by_level[level].best)

    def add(self, level: float, trial: Observation) -> None:
        branch = self.by_level.setdefault(level, Branch())
        if not branch.size or self._is_challenger(branch):
            self.last_challenger_row = trial.row
        branch.size = max(branch.size, len(trial.params))
        branch.idle += 1
        self._idle += 1
        if trial.values:
            branch.rows.append(trial.row)
        if len(trial.values) == 1 and not trial.violation:
            # A stopped trial's value may be a raw report, in other units than the results.
            floor = -math.inf if trial.is_reliable else self._best_branch.best
            if math.isfinite(value := max(trial.values[0], floor)):
                self._add_value(branch, trial, value)

    def _add_value(self, branch: Branch, trial: Observation, value: float) -> None:
        record = self._best_branch.best
        if is_first := math.isinf(branch.best):
            self._untuned.append(value)
        needed = _SHARE_OF_OWN_GAP * (branch.best - record)
        needed += _SHARE_OF_UNTUNED_GAP * (median(self._untuned) - record)
        if is_first or branch.best - value > needed:
            branch.idle = 0
        branch.best, branch.worst = min(branch.best, value), max(branch.worst, value)
        self._widest_spread = max(self._widest_spread, branch.worst - branch.best)
        if value < record:
            if branch is not self._best_branch or not branch.idle:
                self._idle = 0
            self._best_branch, self.incumbent = branch, trial

    def _is_challenger(self, branch: Branch) -> bool:
        in_reach = branch.best - self._best_branch.best <= _REACH_IN_SPREADS * self._widest_spread
        return in_reach and branch is not self._best_branch and branch.idle <= branch.size


# A branch has at most this share of all the conditional parameters.
_LARGEST_SHARE_OF_BRANCH = 1 / 4
_MOST_LEVELS = 1024
_SHARE_OF_BEST_BRANCH = 0.25  # Once it has converged, it still gets this share of the trials.
_SHARE_OF_UNTRIED = 0.5  # Untried branches get this share of the rest, if there are challengers.
_MEMORY_TRIALS = 64
_PROBES = 8  # So many points are tried in search of one that is allowed.


class BranchSearch:
    def __init__(self) -> None:
        self.branches = Branches()
        self._switch: tuple[str, Axis] | None = None
        self._read = 0

    def propose(self, context: AcquisitionContext) -> Floats | None:
        """None if this trial is for the usual search."""
        if (column := _switch_column(context)) is None:
            return None
        self._catch_up(context, column)
        region = context.region
        if not self.branches.best_has_converged or column not in region.free:
            return None
        if region.rng.random() < _SHARE_OF_BEST_BRANCH:
            return None
        untried = self._in_untried_branch(context, column)
        if untried is not None and region.rng.random() < _SHARE_OF_UNTRIED:
            return untried
        tuned = self._in_best_challenger(context, column)
        return untried if tuned is None else tuned

    def _catch_up(self, context: AcquisitionContext, column: int) -> None:
        space, history = context.region.space, context.history
        switch, best = (space.names[column], space.axes[column]), self.branches.incumbent
        # The best trial may have turned out to be stopped or anomalous.
        if switch != self._switch or (best and not history[best.row].is_reliable):
            self.branches, self._switch, self._read = Branches(), switch, 0
        new, self._read = history[self._read :], len(history)
        levels = context.study.points(new)[:, column]
        for level, trial in zip(levels.tolist(), new, strict=True):
            if not math.isnan(level):
                self.branches.add(level, trial)

    def _in_untried_branch(self, context: AcquisitionContext, column: int) -> Floats | None:
        """A point in a new branch, with the best trial's values for the shared parameters."""
        region, best = context.region, self.branches.incumbent
        entered = [*self.branches.by_level, *context.running[:, column]]
        levels = np.setdiff1d(region.space.ladder(column, _MOST_LEVELS), entered)
        if best is None or not len(levels):
            return None
        levels = region.rng.permutation(levels)[:_PROBES]
        points = np.repeat(region.space.encode([best.params]), len(levels), axis=0)
        points[:, column] = levels
        points = region.admit(points)
        points = points[np.isin(points[:, column], levels)]
        return points[context.log_weight(points).argmax()] if len(points) else None

    def _in_best_challenger(self, context: AcquisitionContext, column: int) -> Floats | None:
        for level in self.branches.challengers():
            region = context.region.held_at(column, level)
            if level in region.admit(region.draw(_PROBES))[:, column]:
                rows = self.branches.by_level[level].rows[-_MEMORY_TRIALS:]
                search = BayesianSearch(context.study, _MEMORY_TRIALS)
                search.update([context.history[row] for row in rows])
                return search.propose(replace(context, region=region))
        return None


def _switch_column(context: AcquisitionContext) -> int | None:
    """The column of a parameter that alone chooses among many small branches, if there is one."""
    for condition in context.region.structure.conditions:
        is_sparse = condition.present.mean(axis=1).max() < _LARGEST_SHARE_OF_BRANCH
        if is_sparse and len(condition.parents) == 1:
            (column,) = condition.parents
            if context.region.space.levels[column] <= _MOST_LEVELS:
                return column
    return None
