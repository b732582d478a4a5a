"""The default model: a fit in dual form, and the point of greatest expected improvement."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Floats, Ints
from ..candidates.maximise import Score, maximise
from ..candidates.region import Region
from ..regression.dual_fit import Factor, Fit
from ..regression.kernel import Kernel, axis_distances, kernel_units
from ..regression.likelihood import KernelPrior
from ..regression.window import Window
from ..space.encoding import MARGIN, Space
from ..trials.observation import Observation
from ..trials.targets import best_first, compress, ranking, scalarise, value_matrix
from .acquisition import Price, log_expected_improvement

_PESSIMISM = 0.5  # far from the data, expect this share of the way from the mean to the worst
_BOUND_PENALTY = 0.5  # on log EI: the deviation peaks on the bounds, and optima seldom lie there
_CAUTIOUS_FROM = 40  # trials: both set in gradually, for the first few must find the slopes
_FEW_LEVELS = 32  # up to here, the additive model gives each level a value of its own
_SPARSE = 3  # times more axes than a point has: climbing would pay for all, and gain on few
_EARLY = 64  # trials: until then the model knows little, and candidates are cheap to score
_FEW_AXES = 12  # up to here, mutations alone do nearly as well as climbing once it knows more


class PairwiseModel:
    def __init__(self, space: Space, memory: int, earlier: "PairwiseModel | None") -> None:
        self._space = space
        # Lengths that follow a few dozen trials too closely mislead the search.
        prior = KernelPrior.default(space, rate_spread=0.55)
        before = earlier._window if earlier else None
        self._window: Window = Window(prior, memory, ranking, _targets, before)
        self._unread: list[tuple[Floats, Sequence[Observation]]] = []
        self._history: Sequence[Observation] = ()
        self._has_interior = ~space.unordered & (space.levels > 3)

    def observe(self, points: Floats, observations: Sequence[Observation]) -> None:
        self._unread.append((points, observations))

    def revise(self, history: Sequence[Observation]) -> None:
        self._history = history

    def propose(
        self, region: Region, running: Floats, log_chance: Score | None, *, additive: bool = False
    ) -> Floats | None:
        """`additive` asks what each variable does by itself, level by level."""
        self._catch_up()
        space, window = self._space, self._window
        values = scalarise(value_matrix(window.observations), region.rng)
        violations = np.array([observation.violation for observation in window.observations])
        order = best_first(values[:, None], violations)
        region.guide = ranked = window.points[order]

        factor, targets = window.factor(region.rng), compress(values)
        if additive:
            factor = Factor.of(self._additive(factor.kernel), factor.units)
        level, caution = factor.level(targets), self._caution()
        price = Price(space, factor, window.observations, targets)
        fit = factor.fit(targets, level + caution * _PESSIMISM * (targets.max() - level))
        feasible = ranked[violations[order] == 0]
        lead, incumbent = self._incumbent(region, fit, feasible, targets[order])
        bases = ranked[[lead, *(row for row in range(min(len(ranked), 5)) if row != lead)]]
        fit = fit.awaiting(kernel_units(space, running))
        on_bounds = self._count_bounds(kernel_units(space, bases[:1]))
        penalty = caution * _BOUND_PENALTY * min(_EARLY / window.count, 1)

        def score(points: Floats) -> Floats:
            # Single precision halves the cost, and is far finer than the least noise.
            units = kernel_units(space, points)
            similarity = fit.similarity(units.astype(np.float32))
            mean, deviation = fit.mean(similarity), fit.deviation(similarity)
            scores = log_expected_improvement(incumbent - mean, deviation)
            scores -= price.log(units, similarity[:, : len(targets)], mean, deviation)
            # The best point may rightly be on many bounds, so leaving them earns only a little.
            scores -= penalty * np.maximum(self._count_bounds(units) - on_bounds, -2)
            return scores if log_chance is None else scores + log_chance(points)

        in_play = int(np.isfinite(bases[0, region.free]).sum())
        sparse = len(region.free) > _SPARSE * in_play
        climb = (window.count <= _EARLY or in_play > _FEW_AXES) and not sparse
        return maximise(score, region, bases, self._radius(window.units[order[:8]]), climb=climb)

    def _incumbent(
        self, region: Region, fit: Fit, feasible: Floats, targets: Floats
    ) -> tuple[int, float]:
        """The row and the target to improve on. Both arrays have the best first.

        What fixed values, new ranges or a rule put out of reach is no yardstick.
        """
        if not len(feasible):
            return 0, float(targets.max())
        if (row := region.first_within(feasible)) is not None:
            return row, float(targets[row])
        nearest = kernel_units(self._space, region.settle(feasible[:5]))
        return 0, float(fit.mean(fit.similarity(nearest)).min())

    def _catch_up(self) -> None:
        """In one batch, for the model is not needed while an excursion runs."""
        if self._unread:
            points = np.vstack([points for points, _ in self._unread])
            rows = [observation for _, observations in self._unread for observation in observations]
            self._window.add(points, kernel_units(self._space, points), rows)
            self._unread = []
        if self._history:
            self._window.observations = [self._history[o.row] for o in self._window.observations]

    def _additive(self, kernel: Kernel) -> Kernel:
        """A smooth joint model cannot see a better level of one variable beyond a worse one."""
        by_level = np.where(self._space.levels <= _FEW_LEVELS, self._space.levels, 0)
        rates, noise = np.maximum(kernel.rates, by_level), max(kernel.noise, 0.01)
        return replace(kernel, mix=np.array([1.0, 0, 0]), rates=rates, noise=noise)

    def _caution(self) -> float:
        """From 0 to 1. Little is needed where a pruner cuts the bad guesses short."""
        complete = np.mean([observation.complete for observation in self._window.observations])
        return float(min(self._window.count / _CAUTIOUS_FROM, 1) * complete**2)

    def _count_bounds(self, units: Floats) -> Ints:
        on_bound = np.abs(np.abs(units - 0.5) - 0.5) <= 2 * MARGIN
        return np.asarray((on_bound & self._has_interior).sum(axis=-1))

    def _radius(self, best_units: Floats) -> Floats:
        """Steps shrink on the axes where the best points agree."""
        distances = axis_distances(best_units[0], best_units, self._space.unordered)
        spread: Floats = np.sqrt(np.mean(distances**2, axis=0))
        return spread.clip(0.08, 0.4)


def _targets(observations: Sequence[Observation]) -> Floats:
    return np.array([compress(column) for column in value_matrix(observations).T])
