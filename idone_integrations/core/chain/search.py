"""`basic` and `advanced`: one round of the chain after another."""

from collections.abc import Sequence

from ..arrays import Floats
from ..demands.demands import Demands
from ..models import PaperModel
from ..space.encoding import Space
from ..study.observation import Observation
from .model import ChainModel
from .rounds import Round


class ChainSearch:
    """`grown_at` is the row of the history in which the space last grew."""

    def __init__(self, space: Space, settings: PaperModel, grown_at: int) -> None:
        self._model, self._round, self._grown_at = ChainModel(space, settings), Round(), grown_at

    def move_to(self, space: Space, grown_at: int) -> bool:
        self._model.move_to(space)
        self._grown_at = grown_at
        return True

    def observe(self, _points: Floats, observations: Sequence[Observation]) -> None:
        for observation in observations:
            if observation.row <= self._grown_at:  # there is more to find near the best trials
                self._round.wait_anew()
            self._round.add(observation)
            if self._round.is_over:
                self._round = Round(self._round.recent, afresh=True)

    def remembers(self, name: str) -> bool:
        return any(name in each.params for each in self._model.observations + self._round.unread)

    def propose(self, demands: Demands, history: Sequence[Observation]) -> Floats | None:
        return self._model.propose(demands, history, self._round)
