"""What a job yields after each step of training."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Step(NamedTuple):
    validation_loss: float
    measure_test_loss: Callable[[], float]  # call it before training goes on


def log_loss(logits: NDArray[Any], labels: NDArray[Any]) -> float:
    return float(np.logaddexp(0, (1 - 2 * labels) * logits).mean())
