"""How much a candidate is worth trying: the improvement to expect of it, for its price."""

from collections.abc import Sequence

import numpy as np
from scipy.special import erfcx, ndtr

from ..arrays import Floats
from ..trials.observation import Observation

_LEAST_SHARE_OF_TRIAL = 0.05  # what even a trial that is stopped at once is taken to cost


def log_expected_improvement(gain: Floats, deviation: Floats) -> Floats:
    z = np.maximum(gain / deviation, -1e4)
    below = -np.abs(z)
    # h(z) = phi(z) + z Phi(z), written so that it does not underflow, and h(z) = z + h(-z).
    log_h = np.log(1 / np.sqrt(2 * np.pi) + below * erfcx(-below / np.sqrt(2)) / 2) - below**2 / 2
    log_h = np.where(z > 0, np.log(np.abs(z) + np.exp(log_h)), log_h)
    return np.asarray(np.log(deviation) + log_h)


class Pruning:
    """A gamble that fails is stopped early, so under a pruner it costs less than a safe step."""

    def __init__(self, observations: Sequence[Observation], targets: Floats) -> None:
        complete = np.array([observation.complete for observation in observations])
        shares = [observation.share for observation in observations if observation.estimated]
        self._stopped_share = max(float(np.median(shares)), _LEAST_SHARE_OF_TRIAL) if shares else 1
        self._to_survive = float(np.median(targets[complete])) if complete.any() else -np.inf

    def expected_share(self, mean: Floats, deviation: Floats) -> Floats:
        """Of a whole trial, if those behind the median complete trial are stopped."""
        survival = ndtr((self._to_survive - mean) / deviation)
        return np.asarray(self._stopped_share + (1 - self._stopped_share) * survival)
