"""How much a candidate is worth trying: the improvement to expect of it, for its price."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..demands.demands import Demands
from ..demands.improvement import log_expected_improvement
from ..regression.posterior import Posterior


@dataclass(frozen=True)
class ExpectedImprovement:
    """Its log, times the prior of the optimum and the chance of being feasible, over a price."""

    posterior: Posterior
    incumbents: Callable[[Floats], Floats | float]  # the target that each point has to beat
    weight_of_middle: float
    demands: Demands

    def __call__(self, points: Floats) -> Floats:
        mean, deviation = self.posterior.predict(points)
        return np.asarray(
            log_expected_improvement(self.incumbents(points) - mean, deviation)
            + self.weight_of_middle * self.demands.belief.log_middle(points)
            + self.demands.log_weight(points)
        )
