"""A bounded memory of observations, with a factor and a kernel that follow it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import pdist, squareform

from ..arrays import Floats, Ints
from ..space.encoding import Space
from ..study.observation import Observation
from .dual_fit import Factor
from .kernel import kernel_units
from .likelihood import Evidence, KernelPrior

_KERNEL_TRIALS = 64  # from which the kernel is learnt; the evidence costs O(d n^2) a step
_BATCH_TRIALS = 1024


@dataclass(frozen=True)
class Policy:
    """What a window keeps, and what its kernel is learnt from."""

    size: int  # in trials: the half that `priority` puts first, and the latest
    priority: Callable[[Sequence[Observation]], Ints]
    targets: Callable[[Sequence[Observation]], Floats]  # the rows that the kernel should explain
    most_trials_between_learning: int
    # A trial that is so close on every axis to one with more priority is the first to go.
    near_copy_units: float = 0.0


class Window:
    def __init__(self, prior: KernelPrior, policy: Policy) -> None:
        self.observations: list[Observation] = []
        self.points = self.units = np.empty((0, len(prior.unordered)))
        self.prior, self._policy, self._logs = prior, policy, prior.centre
        self._factor: Factor | None = None
        self.count = self._learnt_at = 0

    def move_to(self, space: Space, prior: KernelPrior) -> None:
        """The space has changed. The trials in memory stay, and what was learnt of the kernel."""
        self.points = space.encode([observation.params for observation in self.observations])
        self.units, self._factor = kernel_units(space, self.points), None
        self.prior, self._logs = prior, prior.carried_over(self.prior, self._logs)

    def add(self, points: Floats, units: Floats, observations: Sequence[Observation]) -> None:
        for start in range(0, len(observations), _BATCH_TRIALS):
            batch = slice(start, start + _BATCH_TRIALS)
            self.observations += observations[batch]
            self.points = np.vstack([self.points, points[batch]])
            self.units = np.vstack([self.units, units[batch]])
            if self._factor is not None:  # for many trials, a new factor is quicker
                self._factor = self._factor.extended(units) if len(units) <= 32 else None
            self._evict()
        self.count += len(observations)

    def factor(self, rng: np.random.Generator) -> Factor:
        """The kernel is learnt anew from time to time, and in between the factor is updated."""
        interval = min(max(self._learnt_at // 4, 2), self._policy.most_trials_between_learning)
        if not self._learnt_at or self.count >= self._learnt_at + interval:
            self._learn(rng)
            self._factor = None
        if self._factor is None:
            self._factor = Factor.of(self.prior.kernel(self._logs), self.units)
        return self._factor

    def _evict(self) -> None:
        if (excess := len(self.observations) - self._policy.size) <= 0:
            return
        evicted = np.sort(self._in_order_of_eviction()[:excess])
        self.points, self.units = (np.delete(a, evicted, axis=0) for a in (self.points, self.units))
        for index in evicted[::-1].tolist():
            del self.observations[index]
            if self._factor is not None:
                self._factor = self._factor.without(index)

    def _in_order_of_eviction(self) -> Ints:
        """Near copies, and then the trials outside the first half: the oldest first."""
        order = self._policy.priority(self.observations)
        is_near = squareform(pdist(self.units[order], "chebyshev")) < self._policy.near_copy_units
        is_copy = np.tril(is_near, -1).any(axis=1)
        outside = order[~is_copy][self._policy.size // 2 :]
        return np.concatenate([np.sort(order[is_copy]), np.sort(outside)])

    def _learn(self, rng: np.random.Generator) -> None:
        chosen = self._policy.priority(self.observations)
        if len(chosen) > _KERNEL_TRIALS:
            half = _KERNEL_TRIALS // 2
            chosen = np.concatenate([chosen[:half], rng.choice(chosen[half:], half, replace=False)])
        targets = self._policy.targets(self.observations)[:, chosen]
        evidence = Evidence(self.prior, self.units[chosen], targets)
        steps = 6 if self._learnt_at else 12  # the first climb starts from the prior
        self._logs = evidence.climb(self._logs, steps)
        self._learnt_at = self.count
