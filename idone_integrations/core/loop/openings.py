"""Trying the prior's best guess and the sources' best points, each once.

The study's trials say which have been tried, so workers and restarts need no shared state.
"""

from collections.abc import Set

import numpy as np

from ..arrays import Bools, Floats
from ..candidates.region import Region

LAST_TRIAL = 100  # a longer study knows better
_FILLINGS = 16  # for the parameters that an opening does not name


def next_opening(
    openings: Floats, region: Region, filling: Floats, running: Floats, given: Set[int]
) -> tuple[int, Floats] | None:
    """The first that may run and has not been tried, and its point.

    The region's guide has all finished and running trials. `filling` is a point of the design.
    Those that were `given` out count as tried, for they may have come back rounded.
    """
    for index, opening in enumerate(openings):
        if index in given:
            continue
        points = _completed(opening, region, filling)
        has_it = region.space.off_bounds(opening) == points
        named = has_it[has_it.sum(axis=1).argmax()] & np.isnan(region.fixed)
        if named.any() and not _is_tried(opening[named], region.guide[:, named], running[:, named]):
            for point in region.admit(points[has_it[:, named].all(axis=1)], most=1):
                return index, _as_named(point, opening, named, region)
    return None


def point_of(opening: Floats, region: Region, filling: Floats) -> Floats | None:
    """For a trial that has been given this opening, and must be planned anew."""
    for point in region.admit(_completed(opening, region, filling), most=1):
        named = (region.space.off_bounds(opening) == point) & np.isnan(region.fixed)
        return _as_named(point, opening, named, region)
    return None


def _completed(opening: Floats, region: Region, filling: Floats) -> Floats:
    fillings = np.vstack([filling, region.draw(_FILLINGS)])
    return region.settle(np.where(np.isnan(opening), fillings, region.space.off_bounds(opening)))


def _is_tried(positions: Floats, known: Floats, running: Floats) -> bool:
    """A running trial may not have shown all of its values yet."""
    shown = np.where(np.isnan(running), positions, running)[~np.isnan(running).all(axis=1)]
    return bool(
        np.isclose(np.vstack([known, shown]), positions, rtol=1e-5, atol=0).all(axis=1).any()
    )


def _as_named(point: Floats, opening: Floats, named: Bools, region: Region) -> Floats:
    """A search keeps off a float's bounds, but the user may have guessed one."""
    exact = np.where(named, opening, point)
    return exact if region.rule is None or region.rule(region.space.decode(exact)) else point
