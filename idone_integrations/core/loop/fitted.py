"""Everything that is derived from the history, for one space. It can always be rebuilt."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..beliefs.belief import Voices
from ..candidates.region import Region
from ..demands.cost import CostModel
from ..demands.demands import Demands
from ..demands.feasibility import Feasibility, should_avoid_stops
from ..models import check_size
from ..space.encoding import Space
from ..study.observation import Observation
from ..study.study import Study
from .options import Options
from .searches import search_for
from .tried import Tried

_LATEST_TRIALS = 128
# Costs are learnt from so many of the latest trials, and of the first, which are more spread out.
_COST_TRIALS = 64


class Fitted:
    def __init__(self, study: Study, options: Options) -> None:
        space, self._study = study.layout.space, study
        check_size(options.model, space.axes)
        self.space, self._options = space, options
        self.search = search_for(options, space, study.grown_at)
        self.voices = Voices(options.knowledge, space)
        self.given_openings: set[int] = set()
        self.feasibility, self.tried = Feasibility(space), Tried()
        self.tried.move_to(space, ())
        self.latest = np.empty((0, len(space)))
        self.history: Sequence[Observation] = ()
        self._priced: list[tuple[Floats, int]] = []  # points, and their rows of the history
        self.count = self.count_valued = 0

    def moved_to(self, space: Space) -> "Fitted":
        check_size(self._options.model, space.axes)
        if not self.search.move_to(space, self._study.grown_at):
            return Fitted(self._study, self._options)
        self.space, self.voices = space, Voices(self._options.knowledge, space)
        self.feasibility.move_to(space)
        self.tried.move_to(space, self.history)
        self.latest = self._encode(range(self.count - len(self.latest), self.count))
        rows = [row for _, row in self._priced]
        self._priced = list(zip(self._encode(rows), rows, strict=True))
        return self

    def catch_up(self, history: Sequence[Observation]) -> None:
        self.history = history
        if not (new := history[self.count :]):
            return
        points = self.space.encode([observation.params for observation in new])
        self.tried.add(self.space, points, new)
        self.latest = np.vstack([self.latest, points])[-_LATEST_TRIALS:]
        self._priced += [(point, o.row) for point, o in zip(points, new, strict=True) if o.cost]
        del self._priced[_COST_TRIALS:-_COST_TRIALS]
        if valued := [i for i, observation in enumerate(new) if observation.values]:
            self.search.observe(points[valued], [new[i] for i in valued])
        self.feasibility.observe(points, history)
        self.count = len(history)
        self.count_valued += len(valued)

    def demands(self, region: Region, running: Floats) -> Demands:
        costs = None
        if len(self._priced) > 1:
            points = np.array([point for point, _ in self._priced])
            costs = CostModel(self.space, points, [self.history[row] for _, row in self._priced])
        avoid_stops = should_avoid_stops(region.rng, self.history)
        log_chance = self.feasibility.log_chance(region.rng, self.history, avoid_stops=avoid_stops)
        latest = self.history[self.count - len(self.latest) : self.count]
        belief = self.voices.belief(self.latest, latest, self.count)
        return Demands(region, running, log_chance, costs, self._study, avoid_stops, belief)

    def _encode(self, rows: Sequence[int]) -> Floats:
        return self.space.encode([self.history[row].params for row in rows])
