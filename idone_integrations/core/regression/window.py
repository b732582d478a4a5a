"""A bounded memory of observations, with a factor and a kernel that follow it."""

from collections.abc import Callable, Sequence

import numpy as np

from ..arrays import Floats, Ints
from ..trials.observation import Observation
from .dual_fit import Factor
from .likelihood import Evidence, KernelPrior

_LEARN_FROM = 64  # points; the evidence costs O(d n^2) a step
_BATCH = 1024


class Window:
    """Keeps `size` observations: the half that `priority` puts first, and the latest.

    `targets` gives the rows of numbers that the kernel is chosen to explain. `earlier` is the
    window that served before the space changed: what it learnt of the kernel is kept.
    """

    def __init__(
        self,
        prior: KernelPrior,
        size: int,
        priority: Callable[[Sequence[Observation]], Ints],
        targets: Callable[[Sequence[Observation]], Floats],
        earlier: "Window | None" = None,
    ) -> None:
        self.observations: list[Observation] = []
        self.points = self.units = np.empty((0, len(prior.unordered)))
        self._prior, self._size, self._priority, self._targets = prior, size, priority, targets
        self._logs = prior.centre
        self._factor: Factor | None = None
        self.count = self._learnt_at = 0
        if earlier is not None:
            self._logs = prior.carried_over(earlier._prior, earlier._logs)
            self._learnt_at = earlier._learnt_at

    def add(self, points: Floats, units: Floats, observations: Sequence[Observation]) -> None:
        for start in range(0, len(observations), _BATCH):
            batch = slice(start, start + _BATCH)
            self._add_batch(points[batch], units[batch], observations[batch])

    def factor(self, rng: np.random.Generator) -> Factor:
        """The kernel is chosen anew ever more rarely, and in between the factor is updated."""
        due = self.count >= self._learnt_at + min(max(self._learnt_at // 4, 2), 64)
        if due or not self._learnt_at:
            self._learn(rng)
            self._factor = None
        if self._factor is None:
            self._factor = Factor.of(self._prior.kernel(self._logs), self.units)
        return self._factor

    def _add_batch(
        self, points: Floats, units: Floats, observations: Sequence[Observation]
    ) -> None:
        self.count += len(observations)
        self.observations += observations
        self.points, self.units = np.vstack([self.points, points]), np.vstack([self.units, units])
        if self._factor is not None:
            self._factor = self._factor.extended(units) if len(units) <= 32 else None
        excess = len(self.observations) - self._size
        if excess <= 0:
            return
        evicted = np.sort(self._priority(self.observations)[self._size // 2 :])[:excess]
        self.points, self.units = (np.delete(a, evicted, axis=0) for a in (self.points, self.units))
        for index in evicted[::-1].tolist():
            del self.observations[index]
            if self._factor is not None:
                self._factor = self._factor.without(index)

    def _learn(self, rng: np.random.Generator) -> None:
        chosen = self._priority(self.observations)
        if len(chosen) > _LEARN_FROM:
            half = _LEARN_FROM // 2
            chosen = np.concatenate([chosen[:half], rng.choice(chosen[half:], half, replace=False)])
        targets = self._targets(self.observations)[:, chosen]
        targets = targets[np.ptp(targets, axis=1) > 0]
        if len(targets):
            evidence = Evidence(self._prior, self.units[chosen], targets)
            steps = 6 if self._learnt_at else 12  # the first climb starts from the prior
            self._logs = evidence.climb(self._logs, steps, stride=0.2)
        self._learnt_at = self.count
