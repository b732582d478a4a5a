"""The paper's exploration step."""

import numpy as np

from ..arrays import Ints


def explore(levels: Ints, top: Ints, probability: float, rng: np.random.Generator) -> Ints:
    """Equation 6: move each variable one level with `probability`, staying within 0..top."""
    direction = np.where(rng.random(levels.shape) < 0.5, -1, 1)
    direction = np.where(levels <= 0, 1, np.where(levels >= top, -1, direction))
    moves = (rng.random(levels.shape) < probability) & (top > 0)
    return np.where(moves, levels + direction, levels)
