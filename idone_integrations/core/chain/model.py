"""Algorithm 3 with another way to explore: the next trial is the minimum of a posterior draw."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..candidates.maximise import Score, best_mutation, best_of, leap
from ..candidates.region import Region
from ..demands.demands import Demands
from ..demands.improvement import log_expected_improvement
from ..models import Advanced, PaperModel
from ..paper.exploration import explore
from ..paper.knots import Knots
from ..space.encoding import Space
from ..study.observation import Observation
from ..study.targets import targets_and_order
from .fit import RecursiveFit
from .functions import Chain
from .memory import MEMORY_TRIALS, Memory
from .rounds import Round

_NOISE_PER_REGULARIZATION, _LEAST_NOISE = 10, 1e-8
_SPREADS = 0.7 * 1.5 ** np.arange(5)  # of a draw, in the posterior's deviations
_PULL = 2  # towards the best trial, in a wide space; it is the paper's convex c_0, moved there
_EXPLORED_POINTS = 32
_PARENT_TRIALS, _STEP_UNITS = 4, 0.15
_DOUBT = 0.3  # of a draw, in the targets' deviations, when its gain is weighed against demands


class Draw(NamedTuple):
    weights: Floats
    levels: Ints  # of its minimum
    point: Floats  # (1, d)


class ChainModel:
    def __init__(self, space: Space, settings: PaperModel) -> None:
        self._settings = settings
        self._round: Round | None = None
        self._build(space)

    @property
    def observations(self) -> list[Observation]:
        return self._memory.observations

    def move_to(self, space: Space) -> None:
        observations = self.observations
        self._build(space)
        self._memory.observations = observations

    def propose(
        self, demands: Demands, history: Sequence[Observation], round_: Round
    ) -> Floats | None:
        memory = self._memory
        if round_ is not self._round:
            self._round = round_
            memory.forget()
        fit, round_.unread = memory.update(round_.unread, history), []
        targets, order = targets_and_order(memory.observations, demands.region.rng)
        region = demands.region.guided_by(memory.points[order])
        # Equation 6 would crowd many trials, or trials at once, around one point.
        widens = len(history) > MEMORY_TRIALS or len(demands.running) > 0
        draw = self._draw(fit, self._aim(fit, targets, region), region, widens=widens)
        candidates = region.admit(draw.point)
        if len(candidates) and demands.are_plain:
            return np.asarray(candidates[0])

        demands, drawn = replace(demands, region=region), fit.features @ draw.weights
        standing = order[demands.to_beat(memory.points, memory.observations)[order]]
        incumbent = drawn[standing[0]] if len(standing) else drawn.max()
        score = self._score(draw.weights, incumbent, demands)
        if not len(candidates):
            candidates = region.admit(self._explored(draw.levels, region))
        if (best := best_of(score, candidates)) and demands.are_plain:
            return best.point
        # The minimum knows nothing of conditions, rules, constraints or cost.
        leaders = memory.points[np.append(standing[:1], order)[:_PARENT_TRIALS]]
        rival = best_mutation(score, region, np.vstack([draw.point, leaders]), _STEP_UNITS)
        best = max(filter(None, [best, rival]), key=lambda each: each.score, default=None)
        return None if best is None else leap(score, region, best, _STEP_UNITS)

    def _build(self, space: Space) -> None:
        settings = self._settings
        self._knots = Knots(space, [settings.count_knots(axis) for axis in space.axes])
        self._chain = Chain(self._knots.top, space.unordered, linked=isinstance(settings, Advanced))
        noise = max(_NOISE_PER_REGULARIZATION * settings.regularization, _LEAST_NOISE)
        self._memory = Memory(space, self._knots, self._chain, noise)

    def _aim(self, fit: RecursiveFit, targets: Floats, region: Region) -> Floats:
        """The fitted weights, which in a wide space rise with the distance from the best trial."""
        weights, reach = fit.weights(targets), self._memory.reach
        if reach < 1:
            distances = self._chain.squared_distances(self._knots.levels(region.guide[:1])[0])
            weights += (1 - reach) * _PULL / np.sqrt(self._memory.variables) * distances
        return weights

    def _draw(self, fit: RecursiveFit, aim: Floats, region: Region, *, widens: bool) -> Draw:
        """If it `widens`, a draw whose minimum is taken is spread out further."""
        rng, fixed = region.rng, self._knots.levels(region.fixed[None])[0]
        error = self._memory.reach * fit.draw_error(rng)
        for spread in _SPREADS if widens else _SPREADS[:1]:
            weights = aim + spread * error
            levels = self._chain.minimum(weights, fixed)
            point = self._points(levels[None], rng)
            if not region.is_taken(point[0]):
                break
        return Draw(weights, levels, point)

    def _explored(self, levels: Ints, region: Region) -> Floats:
        """Equation 6. A category that moves takes any other value."""
        top, rng = self._knots.top, region.rng
        moved = explore(
            np.tile(levels, (_EXPLORED_POINTS, 1)), top, self._settings.exploration, rng
        )
        others = (levels + 1 + (rng.random(moved.shape) * top).astype(int)) % (top + 1)
        jumps = region.space.unordered & (moved != levels)
        return self._points(np.where(jumps, others, moved), rng)

    def _points(self, levels: Ints, rng: np.random.Generator) -> Floats:
        """A knot stands for all values that are nearest to it."""
        knots = self._knots
        return knots.points(levels + knots.coarse * rng.uniform(-0.5, 0.5, levels.shape))

    def _score(self, weights: Floats, incumbent: float, demands: Demands) -> Score:
        def score(points: Floats) -> Floats:
            gains = incumbent - self._chain.features(self._knots.levels(points)) @ weights
            return log_expected_improvement(gains, _DOUBT) + demands.log_weight(points)

        return score
