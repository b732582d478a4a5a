"""Algorithm 3 to the letter: fit, minimise, explore."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..candidates.maximise import best_mutation, climb
from ..candidates.region import Region
from ..demands.demands import Demands
from ..models import Advanced, PaperModel
from ..regression import linalg
from ..regression.primal_fit import RecursiveLeastSquares
from ..space.encoding import Space
from ..study.observation import Observation
from ..study.targets import clip_infinities, in_units, ranking, unit_of
from .basis import Basis
from .exploration import explore
from .knots import Knots

_VALUE_DEVIATION = 30.0  # about that of the paper's problems
_EXPLORED_POINTS = 64
_VALUES_TO_SHOW_A_SCALE = 4  # fewer huge ones may be penalties
_BATCH_TRIALS = 1024
_LOG_EVEN_CHANCE = np.log(0.5)


class LiteralSearch:
    def __init__(self, space: Space, model: PaperModel) -> None:
        self._space, self._model = space, model
        self._knots = Knots(space, [model.count_knots(axis) for axis in space.axes])
        self._basis = Basis(self._knots.top, diagonals=isinstance(model, Advanced))
        self._fits: RecursiveLeastSquares | None = None
        self._waiting: list[tuple[Floats, Observation]] = []
        self._best: list[tuple[Floats, Observation]] = []
        self._last = np.zeros(len(space))
        self._extremes = np.empty((0, 0))  # the lowest and highest value of each objective
        self._origin: Floats = np.empty(0)
        self._units: Floats = np.empty(0)

    def observe(self, points: Floats, observations: Sequence[Observation]) -> None:
        new = list(zip(points, observations, strict=True))
        self._last = points[-1]
        for start in range(0, len(new), _BATCH_TRIALS):
            pool = self._best + new[start : start + _BATCH_TRIALS]
            order = ranking([observation for _, observation in pool])
            self._best = [pool[i] for i in order[:5]]
        self._waiting += new
        self._fit_waiting()  # equation 4

    def move_to(self, _space: Space, _grown_at: int) -> bool:
        return False

    def remembers(self, _name: str) -> bool:
        return True

    def propose(self, demands: Demands, history: Sequence[Observation]) -> Floats | None:
        """The recursive fit cannot take a value back, so newer estimates in `history` go unused."""
        best = np.array([point for point, _ in self._best])
        region = demands.region.guided_by(np.vstack([best, demands.region.guide]))
        weights, log_chance = self.weights(region.rng), demands.log_chance
        # The minimisers know nothing of absent parameters.
        if not region.structure.is_conditional:
            explored = self._around_minimum(weights, region)
            candidates = region.admit(explored, most=1 if log_chance is None else 8)
            if log_chance is not None and len(candidates):
                candidates = candidates[log_chance(candidates) > _LOG_EVEN_CHANCE]
            if len(candidates):
                return np.asarray(candidates[0])
            best = np.vstack([explored[:1], best])

        def score(points: Floats) -> Floats:
            values = linalg.times(self._basis.features(self._knots.levels(points)), weights)
            # Searching without equation 6 would never leave the model's minimum.
            values += region.rng.normal(0, _VALUE_DEVIATION / 100, len(points))
            if log_chance is not None:
                shortfall = np.minimum(log_chance(points) - _LOG_EVEN_CHANCE, 0)
                values -= 100 * _VALUE_DEVIATION * shortfall
            return -values

        start = best_mutation(score, region, best, step=0.1)
        return None if start is None else climb(score, region, start, step=0.1)

    def weights(self, rng: np.random.Generator) -> Floats:
        """c of equation 4. It is linear in the values, so their origin can be put back."""
        if self._fits is None:
            return self._basis.initial_weights()
        from_prior, from_ones, *from_objectives = self._fits.weights
        count = len(from_objectives)
        shares = rng.dirichlet(np.ones(count)) if count > 1 else np.ones(1)
        raw = np.array(from_objectives) + np.outer(self._origin, from_ones)
        return np.asarray(from_prior + linalg.times(raw.T, shares))

    def _fit_waiting(self) -> None:
        """An infinite value counts as the most extreme finite one, and waits until there is one."""
        values = np.array([observation.values for _, observation in self._waiting])
        if self._fits is None:
            self._units = np.array([unit_of(column) for column in values.T])
            extreme = values.T[self._units != 1]
            if any(len(np.unique(column)) < _VALUES_TO_SHOW_A_SCALE for column in extreme):
                return
        values = in_units(values, self._units)
        known = np.vstack([self._extremes, values]) if len(self._extremes) else values
        if not (np.abs(known) < 1e150).any(axis=0).all():
            return
        known = np.column_stack([clip_infinities(column) for column in known.T])
        self._extremes = np.array([known.min(axis=0), known.max(axis=0)])
        values = known[-len(values) :]
        levels = self._knots.levels(np.array([point for point, _ in self._waiting]))
        self._waiting = []
        fresh = self._fits is None
        if self._fits is None:
            initial = np.zeros((2 + values.shape[1], len(self._basis)))
            initial[0] = self._basis.initial_weights()
            self._fits = RecursiveLeastSquares(initial, self._model.regularization)
            self._origin = values.min(axis=0)
        values = values - self._origin  # a large constant would swallow the differences
        targets = np.column_stack([np.zeros(len(values)), np.ones(len(values)), values])
        parts = np.split(np.arange(len(values)), range(_BATCH_TRIALS, len(values), _BATCH_TRIALS))
        batches = ((self._basis.features(levels[part]), targets[part]) for part in parts)
        if fresh and len(values) > 100:
            self._fits.start_from(batches)
            return
        for features, rows in batches:
            for row, target in zip(features, rows, strict=True):
                self._fits.update(row, target)

    def _around_minimum(self, weights: Floats, region: Region) -> Floats:
        knots = self._knots
        fixed = knots.levels(region.fixed[None])[0]
        start = np.nan_to_num(knots.levels(self._last[None])[0])
        minimum = np.rint(self._basis.relaxed_minimum(weights, start, fixed)).astype(int)
        levels = np.tile(minimum, (_EXPLORED_POINTS, 1))
        levels = explore(levels, knots.top, self._model.exploration, region.rng)
        return knots.points(levels.astype(float))
