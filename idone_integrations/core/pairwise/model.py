"""The default model: a Gaussian process, and the point of greatest expected improvement."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Floats, Ints
from ..candidates.maximise import Score, best_mutation, leap
from ..demands.demands import Demands
from ..regression.dual_fit import Fit
from ..regression.kernel import kernel_units
from ..regression.likelihood import KernelPrior
from ..regression.posterior import Posterior
from ..regression.window import Policy, Window
from ..space.encoding import Space
from ..study.observation import Observation
from ..study.targets import ranking, targets_and_order, targets_by_objective
from .acquisition import ExpectedImprovement, share_under_pruner
from .fair_chances import FairChances

# The prior's deviation of each log length. Lengths that follow a few trials too closely mislead.
_LOG_LENGTH_DEVIATION = 0.55
_CLEAR_NOISE_SHARE = 0.04  # of the variance; with less, the prior of the optimum counts for less
_RELEARN_TRIALS = 8  # the kernel is never older, so that it follows a study that changes
_NEAR_COPY_UNITS = 0.02  # or a converged descent would fill the memory with one point
_PARENT_TRIALS = 5  # so many of the best are mutated into candidates
_STEP_UNITS = 0.15
_LEAST_SHARE_TO_LEAP = 1 / 3  # of all names in a trial; a leap pays for the absent ones too


class PairwiseModel:
    def __init__(self, space: Space, memory: int) -> None:
        self._space = space
        # 1 without a pruner. It falls with the share of steps that went to stopped trials, whose
        # values are rough estimates, and which show that bad guesses cost little.
        self._caution = 1.0
        policy = Policy(memory, ranking, targets_by_objective, _RELEARN_TRIALS, _NEAR_COPY_UNITS)
        self._window = Window(self._prior(), policy)
        self._unread: list[tuple[Floats, Floats, Observation]] = []

    def move_to(self, space: Space) -> None:
        self._space, unread, self._unread = space, [each for *_, each in self._unread], []
        self._window.move_to(space, self._prior())
        points = space.encode([observation.params for observation in unread])
        self.observe(points, kernel_units(space, points), unread)

    def observe(self, points: Floats, units: Floats, observations: Sequence[Observation]) -> None:
        self._unread += zip(points, units, observations, strict=True)

    def remembers(self, name: str) -> bool:
        known = [*self._window.observations, *(observation for *_, observation in self._unread)]
        return any(name in observation.params for observation in known)

    def propose(self, demands: Demands, history: Sequence[Observation]) -> Floats | None:
        self._catch_up(history)
        targets, order = targets_and_order(self._window.observations, demands.region.rng)
        fit = self._window.factor(demands.region.rng).fit(targets)
        chances = FairChances(self._space, demands.region.guide, self._window.points, targets)
        demands = replace(demands, region=demands.region.guided_by(self._window.points[order]))
        incumbent, parents = self._incumbent(demands, fit, targets, order)
        score = self._score(demands, fit, targets, incumbent, chances)
        if (best := best_mutation(score, demands.region, parents, _STEP_UNITS)) is None:
            return None
        if np.isfinite(parents[0]).mean() < _LEAST_SHARE_TO_LEAP:
            return best.point
        return leap(score, demands.region, best, _STEP_UNITS)

    def _catch_up(self, history: Sequence[Observation]) -> None:
        """In one batch, for the model is not needed while a descent runs."""
        window = self._window
        if self._unread:
            points, units, observations = zip(*self._unread, strict=True)
            window.add(np.array(points), np.array(units), observations)
            self._unread = []
        # Stopped trials may have new estimates.
        window.observations = [history[observation.row] for observation in window.observations]
        complete = sum(trial.complete for trial in window.observations)
        caution = (complete / sum(trial.share for trial in window.observations)) ** 2
        if caution != self._caution:
            self._caution = caution
            window.prior = self._prior()

    def _prior(self) -> KernelPrior:
        """A noise that is free to grow would explain away a lone good trial."""
        return KernelPrior.default(
            self._space, _LOG_LENGTH_DEVIATION, noise_spread=3 - 2 * self._caution
        )

    def _incumbent(
        self, demands: Demands, fit: Fit, targets: Floats, order: Ints
    ) -> tuple[float, Floats]:
        """The target to improve on, and the points to look around, the incumbent's first."""
        window, leaders = self._window, order[:_PARENT_TRIALS]
        standing = order[demands.to_beat(window.points, window.observations)[order]]
        if len(standing):
            parents = [standing[0], *leaders[leaders != standing[0]]]
            return float(targets[standing[0]]), window.points[parents]
        if all(observation.violation for observation in window.observations):
            return float(targets.max()), window.points[leaders]
        # The study has just changed: go by what the best trials would give if they ran today.
        nearest = kernel_units(self._space, demands.region.settle(window.points[leaders]))
        return float(fit.mean(fit.similarity(nearest)).min()), window.points[leaders]

    def _score(
        self, demands: Demands, fit: Fit, targets: Floats, incumbent: float, chances: FairChances
    ) -> Score:
        waiting = fit.awaiting(kernel_units(self._space, demands.running))
        return ExpectedImprovement(
            # Single precision halves the cost, and is far finer than the least noise.
            Posterior(self._space, [waiting], precision=np.float32),
            partial(chances.incumbents, best=incumbent),
            self._caution * min(fit.factor.kernel.noise / _CLEAR_NOISE_SHARE, 1),
            share_under_pruner(self._window.observations, targets),
            demands,
        )
