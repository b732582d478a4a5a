"""Everything that is derived from the history, for one space. It can always be rebuilt."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ..arrays import Floats
from ..candidates.maximise import Score
from ..candidates.region import Region
from ..models import Model, Pairwise, check_size
from ..pairwise.surrogate import PairwiseSurrogate
from ..paper.surrogate import PaperSurrogate
from ..space.encoding import Space, fingerprints
from ..trials.observation import Observation
from .feasibility import Feasibility

_LATEST = 128


class Surrogate(Protocol):
    def observe(self, points: Floats, observations: Sequence[Observation]) -> None:
        """Take in observations that have values."""

    def propose(self, region: Region, running: Floats, log_chance: Score | None) -> Floats | None:
        """An admitted point, or None if there is none. `log_chance` is that of being feasible."""


class Fitted:
    def __init__(self, space: Space, model: Model) -> None:
        check_size(model, space.axes)
        self.space = space
        self.surrogate: Surrogate = (
            PairwiseSurrogate(space, model.memory)
            if isinstance(model, Pairwise)
            else PaperSurrogate(space, model)
        )
        self.feasibility = Feasibility(space)
        self.tried: set[int] = set()
        self.latest = np.empty((0, len(space)))
        self.count = self.count_valued = 0

    def catch_up(self, history: Sequence[Observation]) -> None:
        new = history[self.count :]
        if not new:
            return
        points = self.space.encode([observation.params for observation in new])
        self.tried.update(fingerprints(points))
        self.latest = np.vstack([self.latest, points[-_LATEST:]])[-_LATEST:]
        valued = [i for i, observation in enumerate(new) if observation.values]
        if valued:
            self.surrogate.observe(points[valued], [new[i] for i in valued])
        self.feasibility.observe(points, history)
        self.count = len(history)
        self.count_valued += len(valued)
