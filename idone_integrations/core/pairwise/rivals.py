"""Where one parameter switches between many branches, a tuned leader gives way to the others.

Fair chances would be spread too thin here. And one model of all the branches sees little
difference within any but the leader, whose results set the scale of its targets. So each rival is
tuned by a model of its own trials, one rival at a time.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..demands.demands import Demands
from ..regression.kernel import kernel_units
from ..space.axes import Axis
from ..study.observation import Observation
from .branches import Branches
from .model import PairwiseModel

_LARGEST_SHARE_OF_BRANCH = 1 / 4  # of all the parameters that depend on the switch
_MOST_LEVELS = 1024
_SHARE_OF_LEADER = 0.25  # of the trials, once it has settled
_SHARE_OF_UNTRIED = 0.4  # of the rest, while there are rivals too
_MEMORY_TRIALS = 64
_PROBES = 8  # so many points are tried for one that is allowed


class Rivals:
    def __init__(self) -> None:
        self.branches = Branches()
        self._switch: tuple[str, Axis] | None = None
        self._read = 0

    def propose(self, demands: Demands, history: Sequence[Observation]) -> Floats | None:
        """None if this trial is for the usual search."""
        if (column := _switch_column(demands)) is None:
            return None
        self._catch_up(demands, column, history)
        region = demands.region
        if not self.branches.leader_has_settled or column not in region.free:
            return None
        if region.rng.random() < _SHARE_OF_LEADER:
            return None
        untried = self._in_untried_branch(demands, column)
        if untried is not None and region.rng.random() < _SHARE_OF_UNTRIED:
            return untried
        tuned = self._in_best_rival(demands, column, history)
        return untried if tuned is None else tuned

    def _catch_up(self, demands: Demands, column: int, history: Sequence[Observation]) -> None:
        space = demands.region.space
        switch, best = (space.names[column], space.axes[column]), self.branches.record_holder
        # The best trial may have turned out to be a stopped one, or a freak.
        if switch != self._switch or (best and not history[best.row].sets_standard):
            self.branches, self._switch, self._read = Branches(), switch, 0
        new, self._read = history[self._read :], len(history)
        levels = space.encode([trial.params for trial in new])[:, column]
        for level, trial in zip(levels.tolist(), new, strict=True):
            if not math.isnan(level):
                self.branches.add(level, trial)

    def _in_untried_branch(self, demands: Demands, column: int) -> Floats | None:
        """What the branches share is as in the best trial."""
        region, best = demands.region, self.branches.record_holder
        entered = [*self.branches.by_level, *demands.running[:, column]]
        levels = np.setdiff1d(region.space.ladder(column, _MOST_LEVELS), entered)
        if best is None or not len(levels):
            return None
        levels = region.rng.permutation(levels)[:_PROBES]
        points = np.repeat(region.space.encode([best.params]), len(levels), axis=0)
        points[:, column] = levels
        points = region.admit(points)
        points = points[np.isin(points[:, column], levels)]
        return points[demands.log_weight(points).argmax()] if len(points) else None

    def _in_best_rival(
        self, demands: Demands, column: int, history: Sequence[Observation]
    ) -> Floats | None:
        space = demands.region.space
        for level in self.branches.rivals():
            region = demands.region.held_at(column, level)
            if level in region.admit(region.draw(_PROBES))[:, column]:
                rows = self.branches.by_level[level].rows[-_MEMORY_TRIALS:]
                trials = [history[row] for row in rows]
                points = space.encode([trial.params for trial in trials])
                model = PairwiseModel(space, _MEMORY_TRIALS)
                model.observe(points, kernel_units(space, points), trials)
                return model.propose(replace(demands, region=region), history)
        return None


def _switch_column(demands: Demands) -> int | None:
    """Of a parameter that alone decides on others, of which each branch has only a small share."""
    for condition in demands.region.structure.conditions:
        is_sparse = condition.present.mean(axis=1).max() < _LARGEST_SHARE_OF_BRANCH
        if is_sparse and len(condition.parents) == 1:
            (column,) = condition.parents
            if demands.region.space.levels[column] <= _MOST_LEVELS:
                return column
    return None
