"""Points for the time before there is a model."""

import zlib
from functools import lru_cache
from typing import Any

import numpy as np

from ..arrays import Floats
from ..candidates.region import Region
from ..demands.demands import Demands
from ..models import traits_of
from ..regression.kernel import axis_distances, kernel_units
from ..space.axes import Axis, Choice, Float, Int
from ..space.encoding import Space, to_value
from .fitted import Fitted
from .options import Options
from .request import Request

_LARGEST_DESIGN_TRIALS = 256
_FEWEST_VALUES = 3  # that a model is fitted to
# An objective may go on asking for new names until it gets a value from the end of a range.
_MOST_CENTRED_NEW_NAMES = 12


def is_over(options: Options, fitted: Fitted, running: int) -> bool:
    enough_values = fitted.count_valued >= min(max(options.startup, 1), _FEWEST_VALUES)
    return enough_values and fitted.count + running >= options.startup


def propose(options: Options, fitted: Fitted, demands: Demands, number: int) -> Floats | None:
    """The trial's cell of a Latin hypercube or, failing that, a point far from all others."""
    region, space = demands.region, demands.region.space
    seeks_cheap = demands.costs is not None and not traits_of(options.model).centres_start
    if number < options.startup and not seeks_cheap:
        for point in region.admit(design(options, fitted, region, number)):
            return np.asarray(point)
    if not len(candidates := region.find(16)):
        return None
    units, others = kernel_units(space, candidates), kernel_units(space, region.guide)
    gaps = [np.square(axis_distances(u, others, space.unordered)).sum(axis=1) for u in units]
    scores = np.log(np.min(gaps, axis=1, initial=1e9) + 1e-12) + demands.log_weight(candidates)
    return np.asarray(candidates[scores.argmax()])


def design(options: Options, fitted: Fitted, region: Region, number: int) -> Floats:
    """(1, d)."""
    # The ends of a trade-off lie near the bounds.
    centred = not any(len(observation.values) > 1 for observation in fitted.history)
    axes = region.space.by_name.items()
    row = [_quantile(options, name, axis, number, centred=centred) for name, axis in axes]
    return region.at_quantiles(np.array([row]))


def first_value(name: str, axis: Axis, request: Request, options: Options, place: int) -> Any:
    """For a parameter that no trial has had, after `place` others. It needs no model."""
    if request.opening is not None:
        opening = options.knowledge.opening(request.opening, {name: axis})
        if opening and (request.rule is None or request.rule(request.fixed | opening)):
            return opening[name]
    first = _quantile(options, name, axis, request.number, centred=place < _MOST_CENTRED_NEW_NAMES)
    spare = np.empty(0)
    if request.rule is not None:
        spare = np.random.default_rng([options.seed, request.number]).random(256)
    space = Space({name: axis}) if isinstance(axis, Choice) else _space_of(axis)
    positions = space.off_bounds(space.from_quantiles(np.append(first, spare), 0), 0).tolist()
    for value in (to_value(axis, position) for position in dict.fromkeys(positions)):
        if request.rule is None or request.rule({**request.fixed, name: value}):
            return value
    return to_value(axis, positions[0])


@lru_cache(maxsize=64)
def _space_of(axis: Int | Float) -> Space:
    return Space({"": axis})


def _quantile(options: Options, name: str, axis: Axis, number: int, *, centred: bool) -> float:
    """One cell of a Latin hypercube.

    It depends on no other parameter and on no other trial, so workers need not agree on
    anything, and parameters may come to light one by one.
    """
    size = min(max(options.startup, 1), _LARGEST_DESIGN_TRIALS)
    design, row = divmod(number, size)
    key = zlib.crc32(str(name).encode(errors="replace"))
    rng = np.random.default_rng([options.seed, key, design, 1])
    share = float((rng.permutation(size)[row] + rng.random(size)[row]) / size)
    centred &= traits_of(options.model).centres_start and options.n_startup_trials is None
    return options.knowledge.start_quantile(share, name, axis, centred=centred, is_first=not number)
