"""Choosing one trial's point: from the start-up design or the model, and untried if possible."""

from collections.abc import Set

import numpy as np

from ..arrays import Floats
from ..candidates.region import PATIENCE_POINTS, Region
from ..candidates.rules import Rule
from ..candidates.structure import Structure
from ..space.layout import Layout
from . import openings, startup
from .fitted import Fitted
from .options import Options
from .request import Request

_MOST_RUNNING_TRIALS = 128  # the model keeps clear of so many; none at all is ever repeated
_NOTHING: Set[int] = frozenset()


class Chooser:
    """For one request. `running` has the points of the other running trials."""

    def __init__(
        self, options: Options, layout: Layout, fitted: Fitted, running: Floats, request: Request
    ) -> None:
        self._options, self._layout, self._fitted = options, layout, fitted
        self._running, self._request = running, request
        self._busy = set(layout.space.fingerprints(running))
        self.opening = request.opening

    def untried(self) -> Floats | None:
        if (point := self._opening()) is not None:
            return point
        return self._choose(self._fitted.tried.keys, self._busy, self._request.rule)

    def repeated(self) -> Floats:
        """A point that may have been tried: if possible, one that is not running now."""
        rule, avoids_running = self._request.rule, self._busy and not self._options.to_the_letter
        point = self._opening() if self._options.to_the_letter else None
        if avoids_running:
            point = self._choose(_NOTHING, self._busy, rule)
        if point is None:
            point = self._choose(_NOTHING, _NOTHING, rule)
        if point is None and not self._request.space_known:
            point = self._choose(_NOTHING, _NOTHING, None)
        if point is None:
            raise ValueError(self._nothing_allowed())
        return point

    def exhausted(self) -> bool:
        rule = self._request.rule
        if len(self._region(self._fitted.tried.keys, self._busy, rule).find()):
            return False
        if not len(self._region(_NOTHING, _NOTHING, rule).find()):
            raise ValueError(self._nothing_allowed())
        return True

    def situation(self) -> object:
        """Equal for two requests if they have the same untried points to choose from."""
        tried, request = self._fitted.tried.keys, self._request
        taken = len(tried) + sum(key not in tried for key in self._busy)
        return self._layout.version, taken, repr((request.fixed, request.ranges))

    def _opening(self) -> Floats | None:
        fitted, request, known = self._fitted, self._request, self._fitted.voices.openings
        # In a space that is still coming to light, it cannot be told which have been tried.
        may_open = request.space_known or self.opening is not None
        if not (len(known) and may_open) or fitted.count > openings.LAST_TRIAL:
            return None
        region = self._region(fitted.tried.keys, self._busy, request.rule)
        filling = startup.design(self._options, fitted, region, request.number)
        if self.opening is not None:
            return openings.point_of(known[self.opening], region, filling)
        given = fitted.given_openings
        if (found := openings.next_opening(known, region, filling, self._running, given)) is None:
            return None
        self.opening, point = found
        if not request.fixed:
            given.add(self.opening)
        return point

    def _choose(self, tried: Set[int], busy: Set[int], rule: Rule | None) -> Floats | None:
        fitted, region = self._fitted, self._region(tried, busy, rule)
        demands = fitted.demands(region, self._running[-_MOST_RUNNING_TRIALS:])
        if not startup.is_over(self._options, fitted, len(self._running)):
            return startup.propose(self._options, fitted, demands, self._request.number)
        return fitted.search.propose(demands, fitted.history)

    def _region(self, tried: Set[int], busy: Set[int], rule: Rule | None) -> Region:
        request, space = self._request, self._layout.space
        structure = Structure(
            space,
            self._layout.conditions,
            space.encode([request.fixed])[0] if request.fixed else np.full(len(space), np.nan),
            request.present,
            request.ranges,
            off_bounds=not self._options.to_the_letter,
        )
        rng = np.random.default_rng([self._options.seed, request.number, request.attempt])
        guide = np.vstack([self._fitted.latest[::-1], self._running[-_MOST_RUNNING_TRIALS:]])
        return Region(structure, rng, rule, (tried, busy), guide)

    def _nothing_allowed(self) -> str:
        given = f" that has {self._request.fixed}" if self._request.fixed else ""
        return (
            f"allowed returned false for every point{given} that was put to it (the whole space, "
            f"or {PATIENCE_POINTS:,} points of a larger one). Loosen the rule, or build it into "
            "the ranges."
        )
