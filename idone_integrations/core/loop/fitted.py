"""Everything that is derived from the history, for one space. It can always be rebuilt."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ..arrays import Floats
from ..candidates.region import Region
from ..demands.cost import CostModel
from ..demands.demands import Demands
from ..demands.feasibility import Feasibility
from ..models import Model, Pairwise, check_size
from ..paper.surrogate import PaperSurrogate
from ..space.encoding import Space, fingerprints
from ..trials.observation import Observation
from .default_search import DefaultSearch

_LATEST_TRIALS = 128
# Costs are learnt from so many of the latest trials, and of the first, which are more spread out.
_COST_TRIALS = 64


class Surrogate(Protocol):
    def observe(self, points: Floats, observations: Sequence[Observation]) -> None:
        """Take in observations that have values."""

    def propose(self, demands: Demands, history: Sequence[Observation]) -> Floats | None:
        """An admitted point, or None if there is none. `history` has the latest estimates."""


class Fitted:
    def __init__(self, space: Space, model: Model, grown_at: int, earlier: "Fitted | None") -> None:
        check_size(model, space.axes)
        self.space = space
        self.surrogate: Surrogate = _surrogate(space, model, grown_at, earlier)
        self.feasibility: Feasibility = Feasibility(space, earlier.feasibility if earlier else None)
        self.tried: set[int] = set()
        self.latest = np.empty((0, len(space)))
        self.history: Sequence[Observation] = ()
        self._priced: list[tuple[Floats, int]] = []  # points, and their rows of the history
        self.count = self.count_valued = 0

    def catch_up(self, history: Sequence[Observation]) -> None:
        self.history = history
        if not (new := history[self.count :]):
            return
        points = self.space.encode([observation.params for observation in new])
        # Without the parameters that the layout has let go of, a point stands for many.
        whole = [observation.params.keys() <= self.space.column.keys() for observation in new]
        self.tried.update(fingerprints(points[whole]))
        self.latest = np.vstack([self.latest, points])[-_LATEST_TRIALS:]
        self._priced += [(point, o.row) for point, o in zip(points, new, strict=True) if o.cost]
        del self._priced[_COST_TRIALS:-_COST_TRIALS]
        if valued := [i for i, observation in enumerate(new) if observation.values]:
            self.surrogate.observe(points[valued], [new[i] for i in valued])
        self.feasibility.observe(points, history)
        self.count = len(history)
        self.count_valued += len(valued)

    def demands(self, region: Region, running: Floats) -> Demands:
        costs, constrained_since = None, max(self.feasibility.first_rows.values(), default=0)
        if len(self._priced) > 1:
            points = np.array([point for point, _ in self._priced])
            costs = CostModel(self.space, points, [self.history[row] for _, row in self._priced])
        log_chance = self.feasibility.log_chance(region.rng)
        return Demands(region, running, log_chance, costs, constrained_since)


def _surrogate(space: Space, model: Model, grown_at: int, earlier: Fitted | None) -> Surrogate:
    if not isinstance(model, Pairwise):
        return PaperSurrogate(space, model)
    before = earlier.surrogate if earlier and isinstance(earlier.surrogate, DefaultSearch) else None
    return DefaultSearch(space, model.memory, grown_at, before)
