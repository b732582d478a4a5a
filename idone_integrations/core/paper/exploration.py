"""The paper's exploration step."""

import numpy as np

from ..arrays import Ints


def explore(levels: Ints, top: Ints, probability: float | None, rng: np.random.Generator) -> Ints:
    """Equation 6: move each variable one level with `probability`, by default 1 / d."""
    probability = 1 / len(top) if probability is None else probability
    direction = np.where(rng.random(levels.shape) < 0.5, -1, 1)
    direction = np.where(levels <= 0, 1, np.where(levels >= top, -1, direction))
    moves = (rng.random(levels.shape) < probability) & (top > 0)
    return np.where(moves, levels + direction, levels)
