"""Algorithms 1 to 3 of Bliek, Verwer and de Weerdt (2019) as they are printed, for `paper=True`.

Each step fits a sum of ReLUs by recursive least squares, minimises it, and explores by a random
step. A variable is counted in levels, so its lower bound is 0 and its upper bound is `top`.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.linalg import cholesky, lapack
from scipy.optimize import minimize

from ..acquisition.context import AcquisitionContext
from ..acquisition.maximise import best_mutation, hill_climb
from ..acquisition.region import Region
from ..arrays import Floats, Ints
from ..gp import linalg
from ..gp.targets import clip_infinities, in_units, ranking, unit_of
from ..models import Advanced, PaperModel
from ..study.observation import Observation
from ..study.study import Study
from .piecewise import Knots


class Basis:
    """z_k(x) = sign_k * (x[first_k] - x[second_k] - kink_k), where x[d] is always 0."""

    def __init__(self, top: Ints, *, diagonals: bool) -> None:
        self.top, d = top, len(top)
        terms = [(i, d, 0, top[i]) for i in range(d)]  # Algorithm 1
        if diagonals:
            terms += [(i, i - 1, -top[i - 1], top[i]) for i in range(1, d)]  # Algorithm 2
        rows = [(d, d, 1, -1)]  # the bias
        for first, second, lowest, highest in terms:
            for kink in range(lowest, highest + 1):
                rows += [(first, second, 1, kink)] * int(kink < highest)
                rows += [(first, second, -1, kink)] * int(kink > lowest)
        self._first, self._second, self._sign, self._kink = np.array(rows).T

    def __len__(self) -> int:
        return len(self._sign)

    def initial_weights(self) -> Floats:
        """c_0 = [0, 1, ..., 1], which makes the model convex."""
        return np.minimum(np.arange(len(self)), 1.0)

    def features(self, levels: Floats) -> Floats:
        """(c, D): the ReLUs of equation 2. Those of an absent variable are 0."""
        return np.asarray(np.fmax(self._z(levels), 0))

    def relaxed_minimum(self, weights: Floats, start: Floats, fixed: Floats) -> Floats:
        """Equation 5: a local minimum by BFGS, with ReLU'(0) = 0.5. It is not yet rounded."""
        size = len(self.top) + 1

        def value_and_gradient(levels: Floats) -> tuple[float, Floats]:
            z = self._z(levels[None])[0]
            slopes = weights * self._sign * np.heaviside(z, 0.5)
            gradient = np.bincount(self._first, slopes, size)
            gradient -= np.bincount(self._second, slopes, size)
            return float(weights @ np.maximum(z, 0)), gradient[:-1].astype(float)

        free = np.isnan(fixed)
        bounds = np.column_stack([np.where(free, 0, fixed), np.where(free, self.top, fixed)])
        start = np.clip(start, *bounds.T)
        result = minimize(value_and_gradient, start, jac=True, method="L-BFGS-B", bounds=bounds)
        return np.asarray(result.x)

    def _z(self, levels: Floats) -> Floats:
        padded = np.column_stack([levels, np.zeros(len(levels))])
        first, second = padded.take(self._first, axis=1), padded.take(self._second, axis=1)
        return np.asarray(self._sign * (first - second - self._kink))  # z_k of equation 2


_BLOCK_ELEMENTS = 2**15  # So many are updated at a time, to stay in the processor's cache.


class RecursiveLeastSquares:
    """Several fits to the same features: `weights` has a row for each, starting from its c_0.

    The covariance is kept as a square root (Potter's form), so rounding cannot make it indefinite.
    """

    def __init__(self, initial_weights: Floats, regularization: float) -> None:
        self.weights = initial_weights.copy()
        self._regularization = regularization
        self.root = np.eye(initial_weights.shape[1]) / np.sqrt(regularization)

    def update(self, features: Floats, targets: Floats) -> None:
        projected = np.einsum("i,ij", features, self.root)
        gain = linalg.times(self.root, projected)
        spread = 1 + projected @ projected
        self.weights += np.outer(targets - linalg.times(self.weights, features), gain / spread)
        gain /= spread + np.sqrt(spread)
        rows = max(_BLOCK_ELEMENTS // len(gain), 1)
        for start in range(0, len(gain), rows):
            self.root[start : start + rows] -= gain[start : start + rows, None] * projected

    def start_from(self, batches: Iterable[tuple[Floats, Floats]]) -> None:
        """The state that updates with these first observations would reach, in one solve."""
        gram, moments = np.zeros_like(self.root), np.zeros_like(self.weights)
        for features, targets in batches:
            gram += features.T @ features
            moments += (targets - features @ self.weights.T).T @ features
        # A regularisation below the rounding error of the sums would not keep them definite.
        floor = 1e-14 * np.trace(gram)
        gram[np.diag_indices_from(gram)] += max(self._regularization, floor)
        self.root = np.ascontiguousarray(lapack.dtrtri(cholesky(gram))[0])
        self.weights += moments @ self.root @ self.root.T


def explore(levels: Ints, top: Ints, probability: float | None, rng: np.random.Generator) -> Ints:
    """Equation 6: move each variable one level with `probability`, by default 1 / d."""
    probability = 1 / len(top) if probability is None else probability
    direction = np.where(rng.random(levels.shape) < 0.5, -1, 1)
    direction = np.where(levels <= 0, 1, np.where(levels >= top, -1, direction))
    moves = (rng.random(levels.shape) < probability) & (top > 0)
    return np.where(moves, levels + direction, levels)


_VALUE_DEVIATION = 30.0  # This is about that of the paper's problems.
_EXPLORED_POINTS = 64
_VALUES_TO_SHOW_A_SCALE = 4  # Fewer huge values may be penalties.
_BATCH_TRIALS = 1024
_LOG_EVEN_CHANCE = np.log(0.5)


class PaperSearch:
    """Its recursive fit cannot take a value back, and holds for one space only."""

    def __init__(self, study: Study, model: PaperModel) -> None:
        self._study, self._model, space = study, model, study.layout.space
        self._knots = Knots(space, [model.count_knots(axis) for axis in space.axes])
        self._basis = Basis(self._knots.top, diagonals=isinstance(model, Advanced))
        self._fits: RecursiveLeastSquares | None = None
        self._waiting: list[tuple[Floats, Observation]] = []
        self._best: list[tuple[Floats, Observation]] = []
        self._last = np.zeros(len(space))
        self._extremes = np.empty((0, 0))  # They are each objective's lowest and highest value.
        self._origin: Floats = np.empty(0)
        self._units: Floats = np.empty(0)

    def update(self, observations: Sequence[Observation], /) -> None:
        if not observations:
            return
        points = self._study.points(observations)
        new = list(zip(points, observations, strict=True))
        self._last = points[-1]
        for start in range(0, len(new), _BATCH_TRIALS):
            pool = self._best + new[start : start + _BATCH_TRIALS]
            order = ranking([observation for _, observation in pool])
            self._best = [pool[i] for i in order[:5]]
        self._waiting += new
        self._fit_waiting()  # equation 4

    def remembers(self, _name: str) -> bool:
        return True

    def propose(self, context: AcquisitionContext) -> Floats | None:
        best = np.array([point for point, _ in self._best])
        region = context.region.imputing_from(np.vstack([best, context.region.known]))
        weights, log_chance = self.weights(region.rng), context.log_chance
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
        return None if start is None else hill_climb(score, region, start, step=0.1)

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
        values = values - self._origin  # A large constant would swallow the differences.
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
