"""Which ranges end where the objective is still getting better."""

from collections.abc import Mapping
from typing import Literal

import numpy as np

from ..arrays import Floats
from ..space.axes import Axis, Int
from .estimate import Estimate
from .lines import Lines

Side = Literal["low", "high"]

_RUNGS, _FEWEST_RUNGS = 21, 3
_LEADERS = 5
_EDGE_UNITS, _INNER_UNITS, _FAR_UNITS = 0.15, 0.35, 0.7  # from the end of a range
_NEEDED_DEVIATIONS, _NEEDED_DEVIATIONS_IN_DOUBT = 2, 4
_LEAST_OF_EQUAL_SHARE = 0.3  # of the importance; with less, a parameter may do nothing
_LEAST_LAST_SLOPE = 0.2  # of the mean slope: with less, the bottom is in sight
_LEAST_GAIN_SHARE = 0.08  # of the way from a typical trial to the best
_LEAST_SHARE_OF_GREATEST = 0.4  # a range that ends far too soon pushes others to their ends too


def ranges_to_widen(
    estimate: Estimate, lines: Lines, importances: Mapping[str, float], typical_gap: float
) -> dict[str, Side]:
    """`typical_gap` is how far a trial of the study's start lies behind the best one."""
    if not estimate.explains_something:
        return {}
    space, winner = lines.space, lines.centre()
    gains: dict[tuple[str, Side], float] = {}
    for column in np.flatnonzero(~space.unordered & ~np.isnan(winner)).tolist():
        name, positions = space.names[column], lines.ladder(winner, column, _RUNGS)
        if len(positions) >= _FEWEST_RUNGS:
            may_be_idle = importances[name] < _LEAST_OF_EQUAL_SHARE / len(importances)
            gains[name, "low"] = _gain_beyond(estimate, lines, column, positions, may_be_idle)
            gains[name, "high"] = _gain_beyond(
                estimate, lines, column, positions[::-1], may_be_idle
            )
    greatest = max(gains.values(), default=0)
    least = max(_LEAST_GAIN_SHARE * typical_gap, _LEAST_SHARE_OF_GREATEST * greatest)
    return dict(end for end in sorted(gains, key=lambda end: -gains[end]) if gains[end] > least)


def _gain_beyond(
    estimate: Estimate, lines: Lines, column: int, inwards: Floats, may_be_idle: bool
) -> float:
    """0 unless the best trials lie at the first position, and a sure fall goes on up to it."""
    space, tally = lines.space, estimate.tally
    end, other_end = space.to_units(inwards[[0, -1]], column)

    def depth(positions: Floats) -> Floats:
        return np.asarray((space.to_units(positions, column) - end) / (other_end - end))

    leaders = tally.points[tally.stands & ~np.isnan(tally.points[:, column]), column][:_LEADERS]
    if min(np.median(depth(leaders)), *depth(lines.centre()[[column]])) > _EDGE_UNITS:
        return 0
    depths = depth(inwards)
    edge = max(int(np.abs(depths[:-1] - _EDGE_UNITS).argmin()), 1)
    inner = max(int(np.abs(depths - _INNER_UNITS).argmin()), edge + 1)
    far = max(int(np.abs(depths - _FAR_UNITS).argmin()), inner)
    means, covariance = estimate.posterior.joint(lines.along(column, inwards[: far + 1]))
    variances = np.maximum(covariance[0, 0] + covariance.diagonal() - 2 * covariance[0], 0)
    values = estimate.scale.to_values(means)
    last_slope, slope = (values[[edge, inner]] - values[0]) / depths[[edge, inner]]
    room, may_be_limit = _room_beyond(space.axes[column], *inwards[[0, -1]])
    needed = _NEEDED_DEVIATIONS_IN_DOUBT if may_be_idle or may_be_limit else _NEEDED_DEVIATIONS
    is_sure = (means - means[0] > needed * np.sqrt(variances))[inner:].any()
    goes_on = last_slope > _LEAST_LAST_SLOPE * slope
    return float(slope * min(room, _INNER_UNITS)) if is_sure and goes_on else 0


def _room_beyond(axis: Axis, end: float, other_end: float) -> tuple[float, bool]:
    """In ranges; and whether the end may be a limit, as 0 is, or a fraction's 1.

    A positive number is taken to stay positive, and a count to stay 1 or more.
    """
    is_count, is_linear = isinstance(axis, Int), not getattr(axis, "log", False)
    if 0 < end < other_end and (is_linear or (is_count and end == 1)):
        return (end - is_count) / (other_end - end), False
    return np.inf, (end == 0 and other_end != 1) or (is_linear and 0 < other_end < end == 1)
