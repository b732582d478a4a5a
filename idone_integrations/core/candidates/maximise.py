"""Looking for the admitted point with the highest score."""

from collections.abc import Callable

import numpy as np

from ..arrays import Floats
from .region import Region

Score = Callable[[Floats], Floats]

_MUTATIONS, _DRAWS, _NEIGHBOURS, _ROUNDS = 88, 8, 100, 5


def maximise(
    score: Score, region: Region, bases: Floats, radius: Floats, *, climb: bool = True
) -> Floats | None:
    """Mutate `bases`, then climb from the best candidate. None if the region is used up."""
    moves = region.moves
    mutations = moves.mutations(bases, _MUTATIONS, radius)
    candidates = region.admit(np.concatenate([mutations, region.draw(_DRAWS)]))
    # A rule or a long history leaves few of them, and then the neighbours are worth a look.
    scarce = len(candidates) < _MUTATIONS // 4
    if not len(candidates) and not len(candidates := region.find(32)):
        return None
    scores = score(candidates)
    best: Floats = candidates[scores.argmax()]
    best_score = scores.max()
    for _ in range(_ROUNDS if climb or scarce else 0):
        candidates = region.admit(moves.neighbours(best, _NEIGHBOURS, radius))
        if not len(candidates) or (scores := score(candidates)).max() <= best_score:
            break
        best, best_score = candidates[scores.argmax()], scores.max()
    return best
