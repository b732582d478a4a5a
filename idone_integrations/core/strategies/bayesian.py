"""Bayesian optimisation: a Gaussian process, and the point of greatest expected improvement.

Running trials count as if they had returned the posterior mean, which is the Kriging believer
(Ginsbourger and others, 2010).

A choice or a branch with few trials has to improve only on its own best one. Against an incumbent
that has been tuned for many trials it would promise nothing, and so never be tuned.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import ndtr

from ..acquisition.context import AcquisitionContext, log_expected_improvement
from ..acquisition.maximise import Score, best_mutation, coordinate_search
from ..acquisition.priors import log_prior_of_middle
from ..arrays import Bools, Floats, Ints
from ..gp.kernel import kernel_units
from ..gp.likelihood import KernelPrior
from ..gp.posterior import KernelFit, Posterior
from ..gp.targets import forecast_variances, ranking, targets_and_order, targets_by_objective
from ..gp.window import Policy, Window
from ..space.encoding import Space
from ..study.observation import Observation
from ..study.study import Study

# Of n trials, about so many times sqrt(n) may be spent this way, a share that shrinks with n.
_BUDGET_PER_ROOT_OF_TRIALS = 4
_FEW_LEVELS = 8  # A number with no more levels may well be a category in disguise.


class BranchIncumbents:
    """`tried` has the recent points, with those of failed and of running trials."""

    def __init__(self, space: Space, tried: Floats, points: Floats, targets: Floats) -> None:
        budget = _BUDGET_PER_ROOT_OF_TRIALS * np.sqrt(len(tried))
        self._branch_columns = _neglected_parameters(tried, budget)
        self._level_columns, self._levels = _untried_levels(space, tried, budget)
        own_targets = np.where(self._membership(points), targets[:, None], targets.max())
        self._own_bests = own_targets.min(axis=0)

    def incumbents(self, candidates: Floats, best: float) -> Floats:
        """The target that each candidate has to improve on."""
        if not len(self._own_bests):
            return np.full(len(candidates), best)
        own_bests = np.where(self._membership(candidates), self._own_bests, best)
        return np.asarray(own_bests.max(axis=1, initial=best))

    def _membership(self, points: Floats) -> Bools:
        """(points, neglected parameters and untried levels)."""
        in_branch = ~np.isnan(points[:, self._branch_columns])
        return np.hstack([in_branch, points[:, self._level_columns] == self._levels])


def _neglected_parameters(tried: Floats, budget: float) -> Ints:
    """Those that under sqrt(n) trials have had, or under their share of the budget."""
    counts = (~np.isnan(tried)).sum(axis=0)
    branches = max(np.count_nonzero(counts < len(tried)) / 2, 1)  # Most have about two parameters.
    return np.flatnonzero(counts < round(min(np.sqrt(len(tried)), budget / branches)))


def _untried_levels(space: Space, tried: Floats, budget: float) -> tuple[Ints, Floats]:
    """Their columns and positions. There are none if the budget would not cover them all."""
    few = np.flatnonzero(space.levels <= np.where(space.unordered, budget, _FEW_LEVELS))
    rows, rungs = np.nonzero(np.arange(space.levels[few].max(initial=0)) < space.levels[few, None])
    columns = few[rows]
    levels = space.snap(space.low[columns] + rungs * space.step[columns], columns)
    untried = ~(tried[:, columns] == levels).any(axis=0)
    untried &= untried.sum() <= budget
    return columns[untried], levels[untried]


_LEAST_SHARE_OF_TRIAL = 0.05  # Even a trial that is stopped at once is taken to cost this.


@dataclass(frozen=True)
class ExpectedImprovement:
    """The acquisition function: log expected improvement, plus the logs of its weights.

    `incumbents` gives the target that each point has to beat.
    """

    posterior: Posterior
    incumbents: Callable[[Floats], Floats | float]
    weight_of_middle: float
    expected_share: Callable[[Floats, Floats], Floats | float]
    context: AcquisitionContext

    def __call__(self, points: Floats) -> Floats:
        mean, deviation = self.posterior.predict(points)
        return np.asarray(
            log_expected_improvement(self.incumbents(points) - mean, deviation)
            + self.weight_of_middle * log_prior_of_middle(self.posterior.space, points)
            + self.context.log_weight(points, self.expected_share(mean, deviation))
        )


def share_under_pruner(
    observations: Sequence[Observation], targets: Floats
) -> Callable[[Floats, Floats], Floats | float]:
    """From a candidate's mean and deviation, the share of a whole trial that it is likely to run.

    The pruner is taken to stop those that are behind the median complete trial.
    """
    shares = [observation.share for observation in observations if observation.estimated]
    complete = targets[[observation.complete for observation in observations]]
    if not shares:
        return lambda _mean, _deviation: 1.0
    threshold = np.median(complete) if len(complete) else -np.inf
    stopped = max(float(np.median(shares)), _LEAST_SHARE_OF_TRIAL)
    return lambda mean, deviation: stopped + (1 - stopped) * ndtr((threshold - mean) / deviation)


# This is the prior's deviation. Lengthscales that follow a few trials too closely mislead.
_LOG_LENGTHSCALE_DEVIATION = 0.55
# Where less of the variance is noise, the preference for the middle of the ranges counts for less.
_CLEAR_NOISE_SHARE = 0.04
_RELEARN_TRIALS = 8  # The kernel is never older, so that it follows a study that changes.
# Without this, a converged CMA-ES run would fill the memory with one point.
_NEAR_COPY_UNITS = 0.02
_PARENT_TRIALS = 5  # So many of the best are mutated into candidates.
_STEP_UNITS = 0.15


class BayesianSearch:
    def __init__(self, study: Study, memory: int) -> None:
        self._study = study
        # This is 1 without a pruner. It falls with the share of steps that went to stopped trials,
        # whose values are rough estimates, and which show that bad guesses cost little.
        self._caution = 1.0
        policy = Policy(
            memory, ranking, targets_by_objective, self._prior, _RELEARN_TRIALS, _NEAR_COPY_UNITS
        )
        self._window = Window(study, policy)
        self._unread: list[Observation] = []

    def update(self, new: Sequence[Observation]) -> None:
        """Trials are read at the next proposal, in one batch, for that may be long in coming."""
        self._unread += new

    def remembers(self, name: str) -> bool:
        return any(name in trial.params for trial in (*self._window.observations, *self._unread))

    def propose(self, context: AcquisitionContext) -> Floats | None:
        region, trials = context.region, self._catch_up(context.history)
        targets, order = targets_and_order(trials, region.rng)
        fit, points = self._window.matrix(region.rng).fit(targets), self._study.points(trials)
        if any(trial.deviation for trial in trials):
            variances = forecast_variances(trials, targets) / fit.prior_variance
            fit = fit.matrix.with_extra_noise(variances).fit(targets)
        own_incumbents = BranchIncumbents(region.space, region.known, points, targets)
        context = replace(context, region=(region := region.imputing_from(points[order])))
        incumbent, parents = self._incumbent(context, fit, targets, order)
        score = self._score(context, fit, targets, incumbent, own_incumbents)
        if (best := best_mutation(score, region, parents, _STEP_UNITS)) is None:
            return None
        return coordinate_search(score, region, best, _STEP_UNITS)

    def _catch_up(self, history: Sequence[Observation]) -> Sequence[Observation]:
        window, unread, self._unread = self._window, self._unread, []
        window.add(unread)
        # Stopped trials may have new forecasts.
        window.observations = [history[observation.row] for observation in window.observations]
        complete = sum(trial.complete for trial in window.observations)
        self._caution = (complete / sum(trial.share for trial in window.observations)) ** 2
        return window.observations

    def _prior(self, space: Space) -> KernelPrior:
        """A noise that is free to grow would explain away a lone good trial."""
        return KernelPrior.default(
            space, _LOG_LENGTHSCALE_DEVIATION, noise_spread=3 - 2 * self._caution
        )

    def _incumbent(
        self, context: AcquisitionContext, fit: KernelFit, targets: Floats, order: Ints
    ) -> tuple[float, Floats]:
        """The target to improve on, and the points to look around, the incumbent's first."""
        trials, best_few = self._window.observations, order[:_PARENT_TRIALS]
        points = self._study.points(trials)
        eligible = order[context.may_be_incumbent(trials)[order]]
        if len(eligible):
            parents = [eligible[0], *best_few[best_few != eligible[0]]]
            return float(targets[eligible[0]]), points[parents]
        if all(observation.violation for observation in trials):
            return float(targets.max()), points[best_few]
        # The study has just changed: go by what the best trials would give if they ran today.
        nearest = kernel_units(context.region.space, context.region.resolve(points[best_few]))
        return float(fit.mean(fit.similarity(nearest)).min()), points[best_few]

    def _score(
        self,
        context: AcquisitionContext,
        fit: KernelFit,
        targets: Floats,
        incumbent: float,
        own_incumbents: BranchIncumbents,
    ) -> Score:
        believer = fit.with_pending(kernel_units(context.region.space, context.running))
        return ExpectedImprovement(
            # Single precision halves the cost, and is far finer than the least noise.
            Posterior(context.region.space, [believer], precision=np.float32),
            partial(own_incumbents.incumbents, best=incumbent),
            self._caution * min(fit.matrix.kernel.noise / _CLEAR_NOISE_SHARE, 1),
            share_under_pruner(self._window.observations, targets),
            context,
        )
