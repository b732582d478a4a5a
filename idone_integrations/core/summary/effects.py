"""What each parameter does, by the summary's model: its importance, and whether to widen its range.

An importance is Sobol's total effect (Jansen, 1999), but among the good trials, as in PED-ANOVA
(Watanabe and others, 2023): it says how much of a parameter's range spoils a good trial. How badly
the worst of that range does so counts for nothing.
"""

import math
from typing import Literal

import numpy as np

from ..acquisition.region import Structure
from ..arrays import Floats
from ..space.axes import Axis, Int
from .contenders import Ranking
from .model import SummaryModel


class Lines:
    """Lines through the best point, along which one parameter varies."""

    def __init__(self, model: SummaryModel, ranks: Ranking | None) -> None:
        """Without `ranks`, as when no trial is feasible, they go through the lowest value."""
        self.space, self._conditions = model.table.space, model.table.study.layout.conditions
        points = model.by_point.points
        self._best = points if ranks is None else np.vstack([points[ranks.indices], points])

    def varying(self) -> list[int]:
        return [c for c in range(len(self.space)) if self.space.levels[c] > 1 and self.coexist(c)]

    def coexist(self, *columns: int) -> bool:
        return bool((~np.isnan(self._best[:, columns])).all(axis=1).any())

    def centre(self, *columns: int) -> Floats:
        """The best point that has these parameters."""
        return np.asarray(self._best[np.isnan(self._best[:, list(columns)]).any(axis=1).argmin()])

    def ladder(self, centre: Floats, column: int, most: int) -> Floats:
        """Over the range that the parameter has in the centre's branch."""
        ladder = self.space.ladder(column, most)
        points = np.repeat(self.space.stretched(centre[None]), len(ladder), axis=0)
        points[:, column] = ladder
        own = np.unique(self.space.unstretched(points)[:, column])
        return own if len(own) > 1 else ladder

    def along(self, column: int, positions: Floats) -> Floats:
        points = np.tile(self.space.stretched(self.centre(column)[None]), (len(positions), 1))
        points[:, column] = positions
        points = self.space.unstretched(points)  # A new branch brings its own ranges.
        points[:, column] = positions
        return self.in_their_branches(points, [column])

    def in_their_branches(self, points: Floats, moved: list[int]) -> Floats:
        """A point that has moved into another branch takes the values of that one's best trial."""
        positions, usual = points[:, moved], np.isnan(self.centre(*moved))
        for condition in self._conditions:
            present = condition.present[condition.nearest(self.space, points)]
            for column, has_it in zip(condition.columns.tolist(), present.T, strict=True):
                if condition.parents:
                    points[np.isnan(points[:, column]), column] = self.centre(column)[column]
                    points[~has_it, column] = np.nan
        parents = [c for c in moved if any(c in each.parents for each in self._conditions)]
        for row in np.flatnonzero((np.isnan(points) != usual).any(axis=1)) if parents else ():
            alike = self._best[(self._best[:, parents] == points[row, parents]).all(axis=1)]
            if len(alike):
                points[row] = alike[0]
                points[row, moved] = np.where(np.isnan(alike[0, moved]), np.nan, positions[row])
        return points


_PREDICTIONS, _FEWEST_SAMPLES, _MOST_SAMPLES = 5000, 8, 512
# This share of the trials is good. A point is spoilt once it is behind that share of random ones.
_GOOD_SHARE, _SPOILT_SHARE = 0.2, 0.6


def importances(model: SummaryModel) -> dict[str, float]:
    """Shares that sum to 1, the greatest first. They are equal if the model explains nothing."""
    table, space = model.table, model.table.space
    is_known = np.asarray(~np.isnan(model.by_point.points).all(axis=0))
    columns = np.flatnonzero(is_known & (space.levels > 1))
    effects = np.zeros(len(space))
    if len(columns) > 1 and model.explains_something:
        effects[columns] = _total_effects(model, columns.tolist())
    if not effects.any():
        effects[columns if len(columns) else is_known] = 1
    order = [column for column in np.argsort(-effects, kind="stable") if is_known[column]]
    return {table.space.names[column]: float(effects[column] / effects.sum()) for column in order}


def _total_effects(model: SummaryModel, columns: list[int]) -> Floats:
    """Each parameter of a good trial is drawn anew. It has an effect only where a trial has it."""
    space, rng, by_point = model.table.space, np.random.default_rng(0), model.by_point
    count = int(np.clip(_PREDICTIONS // len(columns), _FEWEST_SAMPLES, _MOST_SAMPLES))
    strata = np.tile((np.arange(count)[:, None] + 0.5) / count, len(space))
    drawn = space.from_quantiles(rng.permuted(strata, axis=0))  # This is a Latin hypercube.
    conditions, free = model.table.study.layout.conditions, np.full(len(space), np.nan)
    structure = Structure(space, conditions, free, set(), {}, off_bounds=False)

    def predict(points: Floats) -> Floats:
        return model.posterior.mean(structure.resolve(space.unstretched(points), points[:0], rng))

    good = by_point.points[: math.ceil(_GOOD_SHARE * len(by_point.points))]
    good = space.stretched(good[np.arange(count) * len(good) // count])
    is_absent, good = np.isnan(good), np.where(np.isnan(good), drawn, good)
    means = []
    # Batches bound the memory. The kernel is quickest on points that differ little.
    for rows in np.array_split(np.arange(count), min(count, 1 + len(columns) ** 2 // 8)):
        points = np.repeat(good[rows, None], len(columns) + 1, axis=1)
        points[:, 1 + np.arange(len(columns)), columns] = drawn[rows][:, columns]
        means.append(predict(points.reshape(-1, len(space))).reshape(len(rows), -1))
    own, *moved = np.vstack(means).T
    spoilt = max(own.max(), np.quantile(predict(drawn), _SPOILT_SHARE))
    return np.asarray(
        ((np.minimum(moved, spoilt) - own) ** 2 * ~is_absent[:, columns].T).sum(axis=1)
    )


Side = Literal["low", "high"]

_LINE_POINTS, _FEWEST_LINE_POINTS = 21, 3
_BEST_TRIALS = 5
_EDGE_UNITS, _INNER_UNITS, _FAR_UNITS = 0.15, 0.35, 0.7  # They are from the end of a range.
_CLEARLY_FURTHER_UNITS, _FEWEST_AGAINST = 0.02, 2
_NEEDED_DEVIATIONS, _NEEDED_DEVIATIONS_AT_LIMIT = 2, 4
_LEAST_LAST_SLOPE = 0.2  # If the last slope is a smaller share of the mean one, the bottom is near.
_LEAST_COUNT = 2
# Widening must gain this share of the way from a typical trial to the best.
_LEAST_GAIN_SHARE = 0.08
# Lesser gains are left out, as one range that ends too soon pushes others to their ends.
_LEAST_SHARE_OF_GREATEST = 0.4


def ranges_to_widen(model: SummaryModel, lines: Lines, typical_gap: float) -> dict[str, Side]:
    """`typical_gap` is how far a trial of the study's start lies behind the best one."""
    if not model.explains_something:
        return {}
    space, winner = lines.space, lines.centre()
    gains: dict[tuple[str, Side], float] = {}
    for column in np.flatnonzero(~space.unordered & ~np.isnan(winner)).tolist():
        name, positions = space.names[column], lines.ladder(winner, column, _LINE_POINTS)
        if len(positions) >= _FEWEST_LINE_POINTS:
            gains[name, "low"] = _gain_beyond(model, lines, column, positions)
            gains[name, "high"] = _gain_beyond(model, lines, column, positions[::-1])
    greatest = max(gains.values(), default=0)
    least = max(_LEAST_GAIN_SHARE * typical_gap, _LEAST_SHARE_OF_GREATEST * greatest)
    return dict(end for end in sorted(gains, key=lambda end: -gains[end]) if gains[end] > least)


def _gain_beyond(model: SummaryModel, lines: Lines, column: int, inwards: Floats) -> float:
    """What extending the range beyond the first of the positions `inwards` would gain.

    It is 0 unless the best trials lie at that end, and the model is sure of a fall up to it.
    """
    space, by_point = lines.space, model.by_point
    end, other_end = space.to_units(inwards[[0, -1]], column)

    def depth(positions: Floats) -> Floats:
        return np.asarray((space.to_units(positions, column) - end) / (other_end - end))

    is_tried = (by_point.eligible | ~by_point.is_complete) & ~np.isnan(by_point.points[:, column])
    tried = depth(by_point.points[is_tried, column])  # The best come first.
    best_few = tried[:_BEST_TRIALS]
    if min(np.median(best_few), *depth(lines.centre()[[column]])) > _EDGE_UNITS:
        return 0
    # The model is not believed against trials that went further, and did worse.
    if (tried < best_few.min() - _CLEARLY_FURTHER_UNITS).sum() >= _FEWEST_AGAINST:
        return 0
    depths = depth(inwards)
    edge = max(int(np.abs(depths[:-1] - _EDGE_UNITS).argmin()), 1)
    inner = max(int(np.abs(depths - _INNER_UNITS).argmin()), edge + 1)
    far = max(int(np.abs(depths - _FAR_UNITS).argmin()), inner)
    means, covariance = model.posterior.joint(lines.along(column, inwards[: far + 1]))
    variances = np.maximum(covariance[0, 0] + covariance.diagonal() - 2 * covariance[0], 0)
    values = model.scale.to_values(means)
    last_slope, slope = (values[[edge, inner]] - values[0]) / depths[[edge, inner]]
    room, may_be_limit = _room_beyond(space.axes[column], *inwards[[0, -1]])
    needed = _NEEDED_DEVIATIONS_AT_LIMIT if may_be_limit else _NEEDED_DEVIATIONS
    is_sure = (means - means[0] > needed * np.sqrt(variances))[inner:].any()
    goes_on = last_slope > _LEAST_LAST_SLOPE * slope
    return float(slope * min(room, _INNER_UNITS)) if is_sure and goes_on else 0


def _room_beyond(axis: Axis, end: float, other_end: float) -> tuple[float, bool]:
    """How many ranges there is room for; and whether the end may be a natural limit, as 0 is.

    A positive number is taken to stay positive, and a count, as of leaves, to stay 2 or more.
    """
    is_count, is_linear = isinstance(axis, Int), not getattr(axis, "log", False)
    if 0 < end < other_end and (is_linear or (is_count and end <= _LEAST_COUNT)):
        return max(end - _LEAST_COUNT * is_count, 0) / (other_end - end), False
    return np.inf, (end == 0 and other_end != 1) or (is_linear and 0 < other_end < end == 1)
