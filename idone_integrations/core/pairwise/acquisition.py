"""How much a candidate is worth trying: the improvement to expect of it, for its price."""

from collections.abc import Sequence

import numpy as np
from scipy.special import erfcx, ndtr

from ..arrays import Floats
from ..regression.dual_fit import Factor
from ..space.encoding import Space
from ..trials.observation import Observation
from .cost import CostModel

# Of what the trials in memory have cost. It is added to every price, so that a run of trials that
# cost next to nothing cannot keep the search from an optimum that is dear.
_LEAST_PRICE = 0.005
_THRIFT = 1.3  # the price's exponent: a cheap trial also teaches the model, which EI leaves out
_LEAST_SHARE = 0.05  # of a whole trial: what even a stopped one is taken to cost


def log_expected_improvement(gain: Floats, deviation: Floats) -> Floats:
    z = np.maximum(gain / deviation, -1e4)
    below = -np.abs(z)
    # h(z) = phi(z) + z Phi(z), written so that it does not underflow, and h(z) = z + h(-z).
    log_h = np.log(1 / np.sqrt(2 * np.pi) + below * erfcx(-below / np.sqrt(2)) / 2) - below**2 / 2
    log_h = np.where(z > 0, np.log(np.abs(z) + np.exp(log_h)), log_h)
    return np.asarray(np.log(deviation) + log_h)


class Price:
    """The same for all candidates, unless trials have costs or are stopped early."""

    def __init__(
        self, space: Space, factor: Factor, observations: Sequence[Observation], targets: Floats
    ) -> None:
        self._costs = CostModel.of(space, factor.units, observations)
        if self._costs is not None:
            self._residuals = factor.fit(self._costs.residuals, 0.0)
        complete = np.array([observation.complete for observation in observations])
        shares = [observation.share for observation in observations if observation.estimated]
        self._stopped_share = max(float(np.median(shares)), _LEAST_SHARE) if shares else 1.0
        self._to_survive = float(np.median(targets[complete])) if complete.any() else -np.inf

    def log(self, units: Floats, similarity: Floats, mean: Floats, deviation: Floats) -> Floats:
        price = np.zeros(len(units))
        if self._stopped_share < 1:
            # A gamble that fails is stopped early, so it costs less than a safe step.
            survival = ndtr((self._to_survive - mean) / deviation)
            price += np.log(self._stopped_share + (1 - self._stopped_share) * survival)
        if self._costs is not None:
            price += self._costs.log_cost(units) + self._residuals.mean(similarity)
            price = _THRIFT * np.logaddexp(price, self._costs.log_spent + np.log(_LEAST_PRICE))
        return price
