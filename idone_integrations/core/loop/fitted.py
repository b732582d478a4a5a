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

    def revise(self, history: Sequence[Observation]) -> None:
        """Stopped trials may have new estimates."""

    def propose(self, region: Region, running: Floats, log_chance: Score | None) -> Floats | None:
        """An admitted point, or None if there is none. `log_chance` is that of being feasible."""


class Fitted:
    def __init__(self, space: Space, model: Model, earlier: "Fitted | None" = None) -> None:
        check_size(model, space.axes)
        self.space = space
        self.surrogate: Surrogate = _surrogate(space, model, earlier.surrogate if earlier else None)
        self.feasibility: Feasibility = Feasibility(space, earlier.feasibility if earlier else None)
        self.tried: set[int] = set()
        self.latest = np.empty((0, len(space)))
        self.latest_observations: Sequence[Observation] = ()
        self.count = self.count_valued = 0

    def catch_up(self, history: Sequence[Observation]) -> None:
        self.surrogate.revise(history)
        new = history[self.count :]
        if not new:
            return
        points = self.space.encode([observation.params for observation in new])
        # Without the parameters that the layout has let go of, a point stands for many.
        whole = [observation.params.keys() <= self.space.column.keys() for observation in new]
        self.tried.update(fingerprints(points[whole]))
        self.latest = np.vstack([self.latest, points[-_LATEST:]])[-_LATEST:]
        self.latest_observations = history[-_LATEST:]
        valued = [i for i, observation in enumerate(new) if observation.values]
        if valued:
            self.surrogate.observe(points[valued], [new[i] for i in valued])
        self.feasibility.observe(points, history)
        self.count = len(history)
        self.count_valued += len(valued)


def _surrogate(space: Space, model: Model, earlier: Surrogate | None) -> Surrogate:
    if not isinstance(model, Pairwise):
        return PaperSurrogate(space, model)
    return PairwiseSurrogate(
        space, model.memory, earlier if isinstance(earlier, PairwiseSurrogate) else None
    )
