"""Maximising an acquisition function over a region: random mutations, and then local search.

Only points that a trial could have are scored, so nothing has to be rounded afterwards.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from .region import Region

Score = Callable[[Floats], Floats]

_MUTATED_CANDIDATES, _RANDOM_CANDIDATES = 88, 8
_CLIMBING_STEPS, _NEIGHBOURS = 5, 100


class Scored(NamedTuple):
    point: Floats
    score: float


def best_mutation(score: Score, region: Region, parents: Floats, step: float) -> Scored | None:
    """The best of many changes to `parents` by about `step` units. None if nothing is untried."""
    mutations = region.moves.mutations(parents, _MUTATED_CANDIDATES, step)
    candidates = region.admit(np.concatenate([mutations, region.draw(_RANDOM_CANDIDATES)]))
    return best_of(score, candidates if len(candidates) else region.find(32))


def best_of(score: Score, candidates: Floats) -> Scored | None:
    if not len(candidates):
        return None
    scores = score(candidates)
    return Scored(candidates[scores.argmax()], scores.max())


def hill_climb(score: Score, region: Region, best: Scored, step: float) -> Floats:
    """Change one variable at a time."""
    for _ in range(_CLIMBING_STEPS):
        if not (better := _better(score, region, _neighbours(region, best, step), best)):
            break
        best = better[0]
    return best.point


def coordinate_search(score: Score, region: Region, best: Scored, step: float) -> Floats:
    """Find the best change of each variable, and make the first few of them together."""
    if not (better := _better(score, region, _neighbours(region, best, step), best)):
        return best.point
    moves = np.array([each.point for each in better])
    changes = (moves != best.point) & ~np.isnan(moves)
    changed, first = changes.any(axis=0), changes.argmax(axis=0)
    is_made = changed & (first <= np.unique(first[changed])[1:, None])
    together = np.where(is_made, moves[first, np.arange(len(first))], best.point)
    return (_better(score, region, together, better[0]) or better)[0].point


def _neighbours(region: Region, best: Scored, step: float) -> Floats:
    return region.moves.neighbours(best.point, _NEIGHBOURS, step)


def _better(score: Score, region: Region, points: Floats, best: Scored) -> list[Scored]:
    """The admitted points that beat `best`, from the highest score down."""
    if not len(candidates := region.admit(points)):
        return []
    scores = score(candidates)
    order = np.argsort(-scores, kind="stable")[: np.count_nonzero(scores > best.score)]
    return list(map(Scored, candidates[order], scores[order].tolist()))
