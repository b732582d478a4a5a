"""Points for the time before there is a model."""

import zlib
from typing import Any

import numpy as np

from ..arrays import Floats
from ..candidates.maximise import Score
from ..candidates.region import Region
from ..regression.kernel import axis_distances, kernel_units
from ..space.axes import Axis
from ..space.encoding import Space, to_value
from .options import Options
from .request import Request

_LARGEST_DESIGN = 256


def design_quantile(seed: int, name: str, number: int, startup: int) -> float:
    """One cell of a Latin hypercube.

    It depends on no other parameter and on no other trial, so workers need not agree on
    anything, and parameters may come to light one by one.
    """
    size = min(max(startup, 1), _LARGEST_DESIGN)
    design, row = divmod(number, size)
    rng = np.random.default_rng([seed, zlib.crc32(str(name).encode(errors="replace")), design, 1])
    return float((rng.permutation(size)[row] + rng.random(size)[row]) / size)


def first_value(name: str, axis: Axis, request: Request, options: Options) -> Any:
    """For a parameter that no trial has had. It needs no model, and repeats nothing."""
    first = design_quantile(options.seed, name, request.number, options.startup)
    spare = np.random.default_rng([options.seed, request.number]).random(256)
    quantiles = np.array([first, *spare] if request.rule else [first])
    space = Space({name: axis})
    positions = space.off_bounds(space.from_quantiles(quantiles, 0), 0).tolist()
    for position in dict.fromkeys(positions):
        if request.rule and request.rule({**request.fixed, name: to_value(axis, position)}):
            return to_value(axis, position)
    return to_value(axis, positions[0])


def farthest(region: Region, others: Floats, log_chance: Score | None) -> Floats | None:
    """Of some random admitted points, the one farthest from `others`."""
    candidates = region.find(16)
    if not len(candidates):
        return None
    space = region.space
    units = kernel_units(space, others)
    distances = axis_distances(kernel_units(space, candidates)[:, None], units, space.unordered)
    gaps = np.square(distances).sum(axis=2).min(axis=1, initial=1e9)
    scores = np.log(gaps + 1e-12) + (0 if log_chance is None else log_chance(candidates))
    best: Floats = candidates[scores.argmax()]
    return best
