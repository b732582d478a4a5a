"""Points for the time before there is a model."""

import zlib

import numpy as np

from .arrays import Floats
from .kernel import axis_distances, kernel_units
from .region import Region
from .search import Score

_LARGEST_DESIGN = 256


def design_quantile(seed: int, name: str, ticket: int, startup: int) -> float:
    """One cell of a Latin hypercube.

    It depends on no other parameter and on no other trial, so workers need not agree on
    anything, and parameters may come to light one by one.
    """
    size = min(max(startup, 1), _LARGEST_DESIGN)
    design, row = divmod(ticket, size)
    rng = np.random.default_rng([seed, zlib.crc32(name.encode(errors="replace")), design, 1])
    return float((rng.permutation(size)[row] + rng.random(size)[row]) / size)


def farthest(region: Region, others: Floats, log_chance: Score | None) -> Floats | None:
    """Of some random admitted points, the one farthest from `others`."""
    candidates = region.find(16)
    if not len(candidates):
        return None
    space = region.space
    units = kernel_units(space, others)
    gaps = [
        np.square(axis_distances(candidate, units, space.unordered)).sum(axis=1).min(initial=1e9)
        for candidate in kernel_units(space, candidates)
    ]
    scores = np.log(np.array(gaps) + 1e-12) + (0 if log_chance is None else log_chance(candidates))
    best: Floats = candidates[scores.argmax()]
    return best
