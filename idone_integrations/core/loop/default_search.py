"""The default search: the pairwise model, which in a long study takes turns with others.

A study that changes starts its schedule anew, so the pairwise model deals with every change first.
"""

from collections.abc import Sequence

import numpy as np

from ..arrays import Bools, Floats
from ..beliefs.knowledge import Knowledge
from ..chain.memory import MEMORY_TRIALS
from ..chain.model import ChainModel
from ..chain.rounds import Round
from ..demands.demands import Demands
from ..descents.descent import Descent, Trial
from ..models import Advanced, Basic, PaperModel
from ..pairwise.model import PairwiseModel
from ..pairwise.rivals import Rivals
from ..regression.kernel import kernel_units
from ..space.encoding import Space
from ..study.observation import Observation
from .schedule import FIRST_TURN_TRIALS, Schedule


class DefaultSearch:
    """`grown_at` is the row of the history in which the space last grew."""

    def __init__(self, space: Space, memory: int, grown_at: int, knowledge: Knowledge) -> None:
        self._space, self._grown_at, self._knowledge = space, grown_at, knowledge
        self.model = PairwiseModel(space, memory)
        self._rivals = Rivals()
        self._has_costs = False
        self._chain: ChainModel | None = None  # made at its first turn
        self._start_anew([])

    def move_to(self, space: Space, grown_at: int) -> bool:
        self._space, self._grown_at = space, grown_at
        self.model.move_to(space)
        kept = [trial.observation for trial in self._trials if trial.observation.row >= grown_at]
        points = space.encode([observation.params for observation in kept])
        self._start_anew(list(map(Trial, points, kernel_units(space, points), kept)))
        return True

    def remembers(self, name: str) -> bool:
        return self.model.remembers(name)

    def observe(self, points: Floats, observations: Sequence[Observation]) -> None:
        units = kernel_units(self._space, points)
        self.model.observe(points, units, observations)
        for trial in map(Trial, points, units, observations):
            if trial.observation.cost and not self._has_costs:
                self._has_costs = True
                self._start_anew([])
            # Several objectives have no one basin to descend.
            if trial.observation.row >= self._grown_at and len(trial.observation.values) == 1:
                self._trials.append(trial)
                self.schedule.add(trial)

    def propose(self, demands: Demands, history: Sequence[Observation]) -> Floats | None:
        if (point := self._rivals.propose(demands, history)) is not None:
            return point
        last_rival_row = self._rivals.branches.last_rival_row
        if self._trials and self._trials[0].observation.row <= last_rival_row:
            # A descent keeps to one branch, so it waits until no other needs trials.
            self._start_anew([t for t in self._trials if t.observation.row > last_rival_row])
        best = self.schedule.best
        if best and best.observation.sets_standard > history[best.observation.row].sets_standard:
            # It has turned out to be a stopped trial, or a freak.
            self._start_anew(
                [t._replace(observation=history[t.observation.row]) for t in self._trials]
            )
        turn = self.schedule.turn if self._schedule_holds(demands) else None
        if isinstance(turn, Descent) and (point := turn.propose(demands)) is not None:
            return point
        if isinstance(turn, Round):
            self._chain = self._chain or ChainModel(self._space, _chain_for(self._space))
            return self._chain.propose(demands, history, turn)
        return self.model.propose(demands, history)

    def _schedule_holds(self, demands: Demands) -> bool:
        """It does not if a fixed value, a range, a rule or a constraint rules out its best trial.

        That may be for this one trial. If it lasts for as long as the model's first turn, a new
        schedule starts from the trial with which it began.
        """
        best = self.schedule.best
        if best is None or not self.schedule.has_left_the_model or _still_stand([best], demands)[0]:
            return True
        if not _still_stand(self._trials[-FIRST_TURN_TRIALS:], demands).all():
            return False
        last_ruled_out = np.flatnonzero(~_still_stand(self._trials, demands)).max(initial=-1)
        self._start_anew(self._trials[last_ruled_out + 1 :])
        return True

    def _start_anew(self, trials: list[Trial]) -> None:
        self._trials, self.schedule = trials, Schedule(self._space, self._knowledge)
        self._chain = None
        for trial in trials:
            self.schedule.add(trial)


def _chain_for(space: Space) -> PaperModel:
    """With more variables than trials in memory, there is nothing left to learn links from."""
    return Basic() if len(space) > MEMORY_TRIALS else Advanced()


def _still_stand(trials: Sequence[Trial], demands: Demands) -> Bools:
    points = np.array([trial.point for trial in trials])
    return demands.still_stand(points, [trial.observation for trial in trials])
