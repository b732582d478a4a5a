"""How much a candidate is worth trying: the improvement to expect of it, for its price."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ..arrays import Floats
from ..demands.demands import Demands
from ..demands.improvement import log_expected_improvement
from ..regression.posterior import Posterior
from ..study.observation import Observation

_LEAST_SHARE_OF_TRIAL = 0.05  # what even a trial that is stopped at once is taken to cost


@dataclass(frozen=True)
class ExpectedImprovement:
    """Its log, times the prior of the optimum and the chance of being feasible, over a price."""

    posterior: Posterior
    incumbents: Callable[[Floats], Floats | float]  # the target that each point has to beat
    weight_of_middle: float
    expected_share: Callable[[Floats, Floats], Floats | float]
    demands: Demands

    def __call__(self, points: Floats) -> Floats:
        mean, deviation = self.posterior.predict(points)
        return np.asarray(
            log_expected_improvement(self.incumbents(points) - mean, deviation)
            + self.weight_of_middle * self.demands.belief.log_middle(points)
            + self.demands.log_weight(points, self.expected_share(mean, deviation))
        )


def share_under_pruner(
    observations: Sequence[Observation], targets: Floats
) -> Callable[[Floats, Floats], Floats | float]:
    """From a candidate's mean and deviation, the share of a whole trial that it is likely to run.

    The pruner is taken to stop those that are behind the median complete trial.
    """
    shares = [observation.share for observation in observations if observation.estimated]
    complete = targets[[observation.complete for observation in observations]]
    if not shares:
        return lambda _mean, _deviation: 1.0
    bar = np.median(complete) if len(complete) else -np.inf
    stopped = max(float(np.median(shares)), _LEAST_SHARE_OF_TRIAL)
    return lambda mean, deviation: stopped + (1 - stopped) * ndtr((bar - mean) / deviation)
