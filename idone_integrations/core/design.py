"""The start of a study: the warm starts, and then a Latin hypercube (McKay and others, 1979).

Both follow from the seed, a trial's number and the study's trials, so workers share no state.
"""

import zlib
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from .acquisition.context import AcquisitionContext
from .acquisition.region import Region, Rule
from .arrays import Bools, Floats
from .gp.kernel import axis_distances, kernel_units
from .models import traits_of
from .options import Options
from .space.axes import Axis, Choice, Float, Int
from .space.encoding import Params, Space, to_value
from .study.observation import Observation


@dataclass(frozen=True)
class Request:
    """What a front end knows of the trial that it wants a point for.

    Attributes:
        number: With the seed and `attempt`, it decides all that is random.
        fixed: Values that hold if the trial has the parameter.
        present: Parameters that it is known to have.
        ranges: Ranges that it has asked for.
        space_known: If not, a region without a point gives no error and no warning.
        warm_start: The index of the one that the trial has been given.
    """

    number: int
    rule: Rule | None = None
    fixed: Params = field(default_factory=dict)
    present: Set[str] = frozenset()
    ranges: Mapping[str, Axis] = field(default_factory=dict)
    space_known: bool = True
    attempt: int = 0
    warm_start: int | None = None


_LARGEST_DESIGN_TRIALS = 256
_FEWEST_VALUES = 3  # A model is fitted to no fewer.
# An objective may go on asking for new names until it gets a value from the end of a range.
_MOST_CENTRED_NEW_NAMES = 12


def startup_is_over(options: Options, started: int, with_values: int) -> bool:
    enough_values = with_values >= min(max(options.startup, 1), _FEWEST_VALUES)
    return enough_values and started >= options.startup


def startup_point(options: Options, context: AcquisitionContext, number: int) -> Floats | None:
    """The trial's cell of a Latin hypercube or, failing that, a point far from all others."""
    region, space = context.region, context.region.space
    seeks_cheap = context.costs is not None and not traits_of(options.model).centres_start
    if number < options.startup and not seeks_cheap:
        for point in region.admit(design_point(options, context.history, region, number)):
            return np.asarray(point)
    if not len(candidates := region.find(16)):
        return None
    units, others = kernel_units(space, candidates), kernel_units(space, region.known)
    gaps = [np.square(axis_distances(u, others, space.unordered)).sum(axis=1) for u in units]
    scores = np.log(np.min(gaps, axis=1, initial=1e9) + 1e-12) + context.log_weight(candidates)
    return np.asarray(candidates[scores.argmax()])


def design_point(
    options: Options, history: Sequence[Observation], region: Region, number: int
) -> Floats:
    """(1, d), the trial's point in the Latin hypercube."""
    # The ends of a trade-off lie near the bounds.
    centred = not any(len(observation.values) > 1 for observation in history)
    axes = region.space.by_name.items()
    row = [_quantile(options, name, axis, number, centred=centred) for name, axis in axes]
    return region.at_quantiles(np.array([row]))


def first_value(name: str, axis: Axis, request: Request, options: Options, place: int) -> Any:
    """A value for a parameter that no trial has had, after `place` others. It needs no model."""
    if request.warm_start is not None:
        warm_start = options.knowledge.warm_start(request.warm_start, {name: axis})
        if warm_start and (request.rule is None or request.rule(request.fixed | warm_start)):
            return warm_start[name]
    first = _quantile(options, name, axis, request.number, centred=place < _MOST_CENTRED_NEW_NAMES)
    spare = np.empty(0)
    if request.rule is not None:
        spare = np.append(
            np.random.default_rng([options.seed, request.number]).random(1024), [0, 1]
        )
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


_FILLINGS = 16  # So many draws are tried for the parameters that a warm start does not name.


def next_warm_start(
    warm_starts: Floats,
    region: Region,
    filling: Floats,
    ended: Floats,
    running: Floats,
    given: Set[int],
) -> tuple[int, Floats] | None:
    """The index and the point of the first warm start that may run and has not been tried.

    `filling` is a point of the design, for the parameters that it does not name. Those that were
    `given` out count as tried, for they may have come back rounded.
    """
    for index, warm_start in enumerate(warm_starts):
        if index in given:
            continue
        points = _completed(warm_start, region, filling)
        has_it = region.space.off_bounds(warm_start) == points
        named = has_it[has_it.sum(axis=1).argmax()] & np.isnan(region.fixed)
        if named.any() and not _is_tried(warm_start[named], ended[:, named], running[:, named]):
            for point in region.admit(points[has_it[:, named].all(axis=1)], most=1):
                return index, _as_named(point, warm_start, named, region)
    return None


def point_of_warm_start(warm_start: Floats, region: Region, filling: Floats) -> Floats | None:
    """The point for a trial that has been given this warm start, and must be planned anew."""
    for point in region.admit(_completed(warm_start, region, filling), most=1):
        named = (region.space.off_bounds(warm_start) == point) & np.isnan(region.fixed)
        return _as_named(point, warm_start, named, region)
    return None


def _completed(warm_start: Floats, region: Region, filling: Floats) -> Floats:
    fillings = np.vstack([filling, region.draw(_FILLINGS)])
    return region.resolve(
        np.where(np.isnan(warm_start), fillings, region.space.off_bounds(warm_start))
    )


def _is_tried(positions: Floats, ended: Floats, running: Floats) -> bool:
    """A running trial may not have shown all of its values yet."""
    shown = np.where(np.isnan(running), positions, running)[~np.isnan(running).all(axis=1)]
    return bool(
        np.isclose(np.vstack([ended, shown]), positions, rtol=1e-5, atol=0).all(axis=1).any()
    )


def _as_named(point: Floats, warm_start: Floats, named: Bools, region: Region) -> Floats:
    """A search keeps off a float's bounds, but the user may have guessed one."""
    exact = np.where(named, warm_start, point)
    return exact if region.rule is None or region.rule(region.space.decode(exact)) else point
