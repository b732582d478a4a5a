"""The default surrogate: the model, and in a long study the excursions that take turns with it."""

from collections.abc import Sequence

from ..arrays import Floats
from ..candidates.maximise import Score
from ..candidates.region import Region
from ..regression.kernel import kernel_units
from ..space.encoding import Space
from ..trials.observation import Observation
from .model import PairwiseModel
from .turns import Turns

_ADDITIVE_SHARE = 0.7  # of the model's later turns


class PairwiseSurrogate:
    def __init__(self, space: Space, memory: int, earlier: "PairwiseSurrogate | None") -> None:
        self._space = space
        self._model: PairwiseModel = PairwiseModel(
            space, memory, earlier._model if earlier else None
        )
        self._turns = Turns(space)

    def observe(self, points: Floats, observations: Sequence[Observation]) -> None:
        self._model.observe(points, observations)
        self._turns.observe(points, kernel_units(self._space, points), observations)

    def revise(self, history: Sequence[Observation]) -> None:
        self._model.revise(history)

    def propose(self, region: Region, running: Floats, log_chance: Score | None) -> Floats | None:
        excursion = self._turns.excursion
        point = None if excursion is None else excursion.propose(region, log_chance)
        if point is not None:
            return point
        additive = self._turns.excursions > 0 and region.rng.random() < _ADDITIVE_SHARE
        return self._model.propose(region, running, log_chance, additive=additive)
