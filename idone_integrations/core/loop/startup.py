"""Points for the time before there is a model."""

import zlib
from typing import Any

import numpy as np

from ..arrays import Floats
from ..candidates.maximise import Score
from ..candidates.region import Region
from ..pairwise.cost import CostModel
from ..regression.kernel import axis_distances, kernel_units
from ..space.axes import Axis, Choice
from ..space.encoding import Space, to_value
from .fitted import Fitted
from .options import Options
from .request import Request

_LARGEST_DESIGN = 256
# Ranges are drawn around plausible values, so a short start stays near the middle of each.
_FIRST_WIDTH, _WIDTH = 0.2, 0.7
# A cheap start goes on until it has cost as much as so many random trials, or has so many trials.
_CHEAP_BUDGET, _MOST_CHEAP = 3, 14


class Startup:
    """For one trial."""

    def __init__(self, options: Options, fitted: Fitted, region: Region, running: int) -> None:
        self._options, self._fitted, self._region = options, fitted, region
        self._begun = fitted.count + running
        self._costs = None
        if self._begun < max(options.startup, _MOST_CHEAP):
            units = kernel_units(region.space, fitted.latest)
            self._costs = CostModel.of(region.space, units, fitted.latest_observations)

    def is_over(self) -> bool:
        size, region = self._options.startup, self._region
        if self._begun < size or self._fitted.count_valued < min(max(size, 1), 3):
            return False
        if self._costs is None or not self._options.short_start:
            return True
        log_costs = self._costs.log_cost(kernel_units(region.space, region.settle(region.draw(64))))
        log_usual = np.logaddexp.reduce(log_costs) - np.log(len(log_costs))
        return bool(self._costs.log_spent > log_usual + np.log(_CHEAP_BUDGET))

    def propose(self, number: int, log_chance: Score | None) -> Floats | None:
        region, space = self._region, self._region.space
        if number < self._options.startup and self._costs is None:
            row = [_quantile(self._options, *named, number) for named in space.by_name.items()]
            for point in region.admit(region.at_quantiles(np.array([row]))):
                return np.asarray(point)
        candidates = region.find(16 if self._costs is None else 64)
        if not len(candidates):
            return None
        units, others = kernel_units(space, candidates), kernel_units(space, region.guide)
        gaps = [np.square(axis_distances(u, others, space.unordered)).sum(axis=1) for u in units]
        scores = np.log(np.min(gaps, axis=1, initial=1e9) + 1e-12)
        if log_chance is not None:
            scores += log_chance(candidates)
        if self._costs is not None:
            scores -= self._costs.log_cost(units)
        return np.asarray(candidates[scores.argmax()])


def first_value(name: str, axis: Axis, request: Request, options: Options) -> Any:
    """For a parameter that no trial has had. It needs no model, and repeats nothing."""
    first = _quantile(options, name, axis, request.number)
    quantiles = np.array([first])
    if request.rule:
        spare = np.random.default_rng([options.seed, request.number]).random(256)
        quantiles = np.append(first, spare)
    space = Space({name: axis})
    positions = space.off_bounds(space.from_quantiles(quantiles, 0), 0).tolist()
    for position in dict.fromkeys(positions):
        if request.rule and request.rule({**request.fixed, name: to_value(axis, position)}):
            return to_value(axis, position)
    return to_value(axis, positions[0])


def _quantile(options: Options, name: str, axis: Axis, number: int) -> float:
    """One cell of a Latin hypercube.

    It depends on no other parameter and on no other trial, so workers need not agree on
    anything, and parameters may come to light one by one.
    """
    size = min(max(options.startup, 1), _LARGEST_DESIGN)
    design, row = divmod(number, size)
    key = zlib.crc32(str(name).encode(errors="replace"))
    rng = np.random.default_rng([options.seed, key, design, 1])
    quantile = float((rng.permutation(size)[row] + rng.random(size)[row]) / size)
    if not options.short_start or isinstance(axis, Choice):
        return quantile
    return 0.5 + (quantile - 0.5) * (_WIDTH if number else _FIRST_WIDTH)
