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


def expected_share(
    observations: Sequence[Observation], targets: Floats, mean: Floats, deviation: Floats
) -> Floats | float:
    """Of a whole trial, if a pruner stops those that are behind the median complete one."""
    if not (shares := [observation.share for observation in observations if observation.estimated]):
        return 1.0
    complete = targets[[observation.complete for observation in observations]]
    survival = ndtr((np.median(complete) - mean) / deviation) if len(complete) else 0.0
    stopped_share = max(float(np.median(shares)), _LEAST_SHARE_OF_TRIAL)
    return stopped_share + (1 - stopped_share) * survival
