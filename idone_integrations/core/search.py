"""Looking for the admitted point with the highest score."""

from collections.abc import Callable

import numpy as np

from ._knobs import X
from .arrays import Floats
from .region import Region

Score = Callable[[Floats], Floats]


def maximise(score: Score, region: Region, bases: Floats, radius: Floats, local: bool = False) -> Floats | None:
    """Mutate `bases`, then climb from the best candidate. None if the region is used up."""
    moves = region.moves
    candidates = region.admit(
        np.vstack(
            [
                moves.neighbours(bases[0], X.get("nb", 100), radius),
                moves.mutations(bases, X.get("mut", 100), radius),
                region.draw(0 if local else X.get("rand", 8)),
            ]
        )
    )
    if not len(candidates) and not len(candidates := region.find(32)):
        return None
    scores = score(candidates)
    best, best_score = candidates[scores.argmax()], scores.max()
    for _ in range(X.get("rounds", 2)):
        candidates = region.admit(moves.neighbours(best, X.get("nb", 100), radius)[1:])
        if not len(candidates) or (scores := score(candidates)).max() <= best_score:
            break
        best, best_score = candidates[scores.argmax()], scores.max()
    return best  # type: ignore[no-any-return]
