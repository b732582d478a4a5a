"""The trials that a Gaussian process is fitted to: a bounded subset of the study.

Its size keeps the cost of a step from growing. The Cholesky factor is updated as trials come and
go.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import pdist, squareform

from ..arrays import Bools, Floats, Ints
from ..space.encoding import Space
from ..study.observation import Observation
from ..study.study import Study
from .kernel import kernel_units
from .likelihood import Evidence, KernelPrior
from .posterior import KernelMatrix

_KERNEL_TRIALS = 64  # The kernel is learnt from so many, since a step of that costs O(d n^2).
_BATCH_TRIALS = 1024


def surplus(order: Ints, size: int, is_copy: Bools | None = None) -> Ints:
    """Which trials to drop from a memory of this size, whose trials stand from old to new.

    The half that `order` puts first stays, and so do the latest. Near copies go before any other.
    """
    is_copy = np.zeros(len(order), dtype=bool) if is_copy is None else is_copy
    leaving = [np.sort(order[is_copy]), np.sort(order[~is_copy][size // 2 :])]
    return np.sort(np.concatenate(leaving)[: max(len(order) - size, 0)])


@dataclass(frozen=True)
class Policy:
    """What a window keeps, and what its kernel is learnt from.

    Attributes:
        priority: Gives the order in which trials deserve to stay.
        targets: Gives the rows of numbers that the kernel should explain.
        near_copy_units: A trial this close on every axis to one with more priority is a near copy.
    """

    size: int
    priority: Callable[[Sequence[Observation]], Ints]
    targets: Callable[[Sequence[Observation]], Floats]
    prior: Callable[[Space], KernelPrior]
    most_trials_between_learning: int
    near_copy_units: float = 0.0


class Window:
    def __init__(self, study: Study, policy: Policy) -> None:
        self.observations: list[Observation] = []
        self._study, self._policy, self._space = study, policy, study.layout.space
        self._prior = policy.prior(self._space)
        self._logs = self._prior.centre
        self._matrix: KernelMatrix | None = None
        self._count = self._learnt_at = 0

    def add(self, new: Sequence[Observation]) -> None:
        self._follow_the_space()
        for start in range(0, len(new), _BATCH_TRIALS):
            self.observations += new[start : start + _BATCH_TRIALS]
            units = self._units()
            if self._matrix is not None:  # For many trials, a new factor is quicker.
                self._matrix = self._matrix.extended(units[-len(new) :]) if len(new) <= 32 else None
            self._evict(units)
        self._count += len(new)

    def matrix(self, rng: np.random.Generator) -> KernelMatrix:
        """The kernel is learnt anew from time to time, and in between the factor is updated."""
        self._follow_the_space()
        interval = min(max(self._learnt_at // 4, 2), self._policy.most_trials_between_learning)
        if not self._learnt_at or self._count >= self._learnt_at + interval:
            self._learn(rng)
            self._matrix = None
        if self._matrix is None:
            self._matrix = KernelMatrix.of(self._prior.kernel(self._logs), self._units())
        return self._matrix

    def _units(self) -> Floats:
        return kernel_units(self._space, self._study.points(self.observations))

    def _follow_the_space(self) -> None:
        """What was learnt of the kernel stays, for the names that are still there."""
        if (space := self._study.layout.space) is not self._space:
            prior = self._policy.prior(space)
            self._logs = prior.carried_over(self._prior, self._logs)
            self._space, self._prior, self._matrix = space, prior, None

    def _evict(self, units: Floats) -> None:
        if len(self.observations) <= self._policy.size:
            return
        order = self._policy.priority(self.observations)
        is_near = squareform(pdist(units[order], "chebyshev")) < self._policy.near_copy_units
        for index in surplus(order, self._policy.size, np.tril(is_near, -1).any(axis=1))[::-1]:
            del self.observations[index]
            if self._matrix is not None:
                self._matrix = self._matrix.without(int(index))

    def _learn(self, rng: np.random.Generator) -> None:
        chosen = self._policy.priority(self.observations)
        if len(chosen) > _KERNEL_TRIALS:
            half = _KERNEL_TRIALS // 2
            chosen = np.concatenate([chosen[:half], rng.choice(chosen[half:], half, replace=False)])
        targets = self._policy.targets(self.observations)[:, chosen]
        evidence = Evidence(self._policy.prior(self._space), self._units()[chosen], targets)
        steps = 6 if self._learnt_at else 12  # The first fit starts from the prior.
        self._logs = evidence.climb(self._logs, steps)
        self._learnt_at = self._count
