"""The paper's exploration step."""

import numpy as np
from numpy.typing import NDArray


def explore(
    levels: NDArray[np.int64], top: NDArray[np.int64], probability: float, rng: np.random.Generator
) -> NDArray[np.int64]:
    """Equation 6: move each variable one level with `probability`, staying within 0..top."""
    direction = np.where(rng.random(levels.shape) < 0.5, -1, 1)
    direction = np.where(levels <= 0, 1, np.where(levels >= top, -1, direction))
    moves = (rng.random(levels.shape) < probability) & (top > 0)
    return levels + direction * moves
