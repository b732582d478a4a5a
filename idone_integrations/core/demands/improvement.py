"""What is weighed against the demands: the improvement to expect of a trial."""

import numpy as np
from scipy.special import erfcx

from ..arrays import Floats


def log_expected_improvement(gain: Floats, deviation: Floats | float) -> Floats:
    z = np.maximum(gain / deviation, -1e4)
    below = -np.abs(z)
    # h(z) = phi(z) + z Phi(z), written so that it does not underflow, and h(z) = z + h(-z).
    log_h = np.log(1 / np.sqrt(2 * np.pi) + below * erfcx(-below / np.sqrt(2)) / 2) - below**2 / 2
    log_h = np.where(z > 0, np.log(np.abs(z) + np.exp(log_h)), log_h)
    return np.asarray(np.log(deviation) + log_h)
