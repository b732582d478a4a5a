"""Looking for the admitted point with the highest score."""

from collections.abc import Callable

import numpy as np

from ..arrays import Floats
from .region import Region

Score = Callable[[Floats], Floats]

_MUTATED_CANDIDATES, _RANDOM_CANDIDATES = 88, 8
_CLIMBING_ROUNDS, _NEIGHBOURS_PER_ROUND = 5, 100


def maximise(
    score: Score, region: Region, parents: Floats, step: float, *, climb: bool = True
) -> Floats | None:
    """Mutate `parents` by about `step` units, then climb. None if the region is used up."""
    mutations = region.moves.mutations(parents, _MUTATED_CANDIDATES, step)
    candidates = region.admit(np.concatenate([mutations, region.draw(_RANDOM_CANDIDATES)]))
    if not len(candidates) and not len(candidates := region.find(32)):
        return None
    scores = score(candidates)
    best, best_score = candidates[scores.argmax()], scores.max()
    for _ in range(_CLIMBING_ROUNDS if climb else 0):
        candidates = region.admit(region.moves.neighbours(best, _NEIGHBOURS_PER_ROUND, step))
        if not len(candidates) or (scores := score(candidates)).max() <= best_score:
            break
        best, best_score = candidates[scores.argmax()], scores.max()
    return np.asarray(best)
