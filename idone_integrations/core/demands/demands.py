"""One object for all that is asked of the next trial, so that every phase of a study heeds it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats
from ..beliefs.belief import Belief
from ..candidates.maximise import Score
from ..candidates.region import Region
from ..study.observation import Observation
from ..study.study import Study
from .cost import CostModel


@dataclass(frozen=True)
class Demands:
    region: Region
    running: Floats  # the points of the other running trials
    log_chance: Score | None  # of being feasible; None until a trial fails or has a constraint
    costs: CostModel | None
    study: Study
    must_complete: bool  # so a stopped trial is not the one to beat
    belief: Belief

    @property
    def are_plain(self) -> bool:
        """Whether every untried point of the axes is as welcome as any other."""
        is_ruled = self.region.rule is not None or self.region.structure.is_conditional
        is_weighed = self.log_chance or self.costs or self.belief.tables
        return not is_ruled and not is_weighed

    def log_weight(self, points: Floats, share: Floats | float = 1.0) -> Floats:
        """The chance of being feasible times the belief, over the price of `share` of a trial."""
        log_price = np.log(share) if self.costs is None else self.costs.log_price(points, share)
        log_chance = np.zeros(len(points)) if self.log_chance is None else self.log_chance(points)
        return np.asarray(log_chance + self.belief.log_weight(points) - log_price)

    def to_beat(self, points: Floats, observations: Sequence[Observation]) -> Bools:
        """Which finished trials may be the one to improve on."""
        count = [not o.violation and (o.complete or not self.must_complete) for o in observations]
        return np.asarray(self.still_stand(points, observations) & count)

    def still_stand(self, points: Floats, observations: Sequence[Observation]) -> Bools:
        """Which finished trials hold today, and lie in the region of this one proposal.

        The others still tell the model about the objective, but they are not the ones to beat.
        """
        holds = [self.study.objection(trial) is None for trial in observations]
        return np.asarray(self.region.contains(points) & holds)
