"""Points for the time before there is a model."""

import zlib
from functools import lru_cache
from typing import Any

import numpy as np

from ..arrays import Floats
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
# Ranges are drawn around plausible values, so the default start keeps to the middle of each.
_FIRST_TRIAL_WIDTH_UNITS, _START_WIDTH_UNITS = 0.2, 0.7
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
        row = [_quantile(options, name, number) for name in space.names]
        # The ends of a trade-off lie near the bounds.
        if not any(len(observation.values) > 1 for observation in fitted.history):
            row = [_centred(*each, options, number) for each in zip(row, space.axes, strict=True)]
        for point in region.admit(region.at_quantiles(np.array([row]))):
            return np.asarray(point)
    if not len(candidates := region.find(16)):
        return None
    units, others = kernel_units(space, candidates), kernel_units(space, region.guide)
    gaps = [np.square(axis_distances(u, others, space.unordered)).sum(axis=1) for u in units]
    scores = np.log(np.min(gaps, axis=1, initial=1e9) + 1e-12) + demands.log_weight(candidates)
    return np.asarray(candidates[scores.argmax()])


def first_value(name: str, axis: Axis, request: Request, options: Options, place: int) -> Any:
    """For a parameter that no trial has had, after `place` others. It needs no model."""
    first = _quantile(options, name, request.number)
    if place < _MOST_CENTRED_NEW_NAMES:
        first = _centred(first, axis, options, request.number)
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


def _quantile(options: Options, name: str, number: int) -> float:
    """One cell of a Latin hypercube.

    It depends on no other parameter and on no other trial, so workers need not agree on
    anything, and parameters may come to light one by one.
    """
    size = min(max(options.startup, 1), _LARGEST_DESIGN_TRIALS)
    design, row = divmod(number, size)
    key = zlib.crc32(str(name).encode(errors="replace"))
    rng = np.random.default_rng([options.seed, key, design, 1])
    return float((rng.permutation(size)[row] + rng.random(size)[row]) / size)


def _centred(quantile: float, axis: Axis, options: Options, number: int) -> float:
    is_default = traits_of(options.model).centres_start and options.n_startup_trials is None
    if not is_default or isinstance(axis, Choice):
        return quantile
    return 0.5 + (quantile - 0.5) * (_START_WIDTH_UNITS if number else _FIRST_TRIAL_WIDTH_UNITS)
