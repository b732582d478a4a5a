"""Expected improvement, and the weights that every strategy multiplies it by.

These are the chance of being feasible, the prior over the optimum, and one over the cost (Snoek and
others, 2012). The improvement is computed as its logarithm (Ament and others, 2023).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import erfcx

from ..arrays import Bools, Floats
from ..gp import linalg
from ..gp.kernel import is_absent, kernel_units
from ..gp.linalg import Cholesky
from ..gp.posterior import Fit
from ..space.encoding import Space
from ..study.observation import Observation
from ..study.study import Study
from .maximise import Score
from .priors import OptimumPrior
from .region import Region

LOG_LEAST_CHANCE = np.log(0.05)  # A point that is less likely to be feasible is out of reach.


def log_expected_improvement(gain: Floats, deviation: Floats | float) -> Floats:
    z = np.maximum(gain / deviation, -1e4)
    below = -np.abs(z)
    # h(z) = phi(z) + z Phi(z), written so that it does not underflow, and h(z) = z + h(-z).
    log_h = np.log(1 / np.sqrt(2 * np.pi) + below * erfcx(-below / np.sqrt(2)) / 2) - below**2 / 2
    log_h = np.where(z > 0, np.log(np.abs(z) + np.exp(log_h)), log_h)
    return np.asarray(np.log(deviation) + log_h)


_REGULARISATION = 0.05
# This share of what our own trials have cost is added to every price, so that a run of trials
# that cost next to nothing cannot keep the search from an optimum that is dear.
_PRICE_FLOOR_SHARE = 0.005


class CostModel:
    """Ridge regression of log cost on the units: most costs are products of sizes and counts.

    A stopped trial's cost is scaled up to the whole by the share of the reports that it gave. How
    far that is off, because of a fixed part for instance, is fitted too.
    """

    def __init__(self, space: Space, points: Floats, priced: Sequence[Observation]) -> None:
        self._space = space
        log_costs = np.log(np.array([observation.cost for observation in priced], dtype=float))
        shortfall = -np.log([observation.share for observation in priced])
        features = np.column_stack([self._features(points), shortfall])
        targets, means = log_costs + shortfall, features.mean(axis=0)
        # It is solved in the dual form, since the trials are bounded and the features are not.
        features -= means
        gram = linalg.product(features, features.T)
        cholesky = Cholesky.of(gram + _REGULARISATION * np.eye(len(gram)))
        dual = Fit.of(cholesky, targets, prior_mean=targets.mean()).weights
        self._weights = linalg.times(features.T, dual)
        self._offset = targets.mean() - means @ self._weights
        own = [not observation.imported for observation in priced]
        self._log_floor = np.logaddexp.reduce(log_costs[own]) + np.log(_PRICE_FLOOR_SHARE)

    def log_price(self, points: Floats, share: Floats | float) -> Floats:
        log_whole_cost = self._offset + linalg.times(self._features(points), self._weights[:-1])
        return np.asarray(np.logaddexp(log_whole_cost + np.log(share), self._log_floor))

    def _features(self, points: Floats) -> Floats:
        space, units = self._space, kernel_units(self._space, points)
        absent = is_absent(units)
        parts = [np.where(absent, 0, units - 0.5)[:, ~space.unordered], absent]
        for column in np.flatnonzero(space.unordered):
            parts.append(units[:, [column]] == np.arange(space.levels[column]))
        return np.hstack(parts)


@dataclass(frozen=True)
class AcquisitionContext:
    """All that a strategy must heed in one proposal, apart from the objective.

    Attributes:
        history: The study's trials, with the latest forecasts for the stopped ones.
        running: The points of the other running trials.
        log_chance: That of being feasible. It is None until a trial fails or has a constraint.
        must_complete: Whether this trial should avoid being stopped, and beat a complete one.
    """

    study: Study
    history: Sequence[Observation]
    region: Region
    running: Floats
    log_chance: Score | None
    costs: CostModel | None
    must_complete: bool
    prior: OptimumPrior

    @property
    def is_plain(self) -> bool:
        """Whether every untried point of the axes is as welcome as any other."""
        is_ruled = self.region.rule is not None or self.region.structure.is_conditional
        is_weighed = self.log_chance or self.costs or self.prior.weight
        return not is_ruled and not is_weighed

    def log_weight(self, points: Floats, share: Floats | float = 1.0) -> Floats:
        """The log of: the chance of being feasible, times the prior, over the cost of `share`."""
        log_price = np.log(share) if self.costs is None else self.costs.log_price(points, share)
        log_chance = np.zeros(len(points)) if self.log_chance is None else self.log_chance(points)
        return np.asarray(log_chance + self.prior.log_weight(points) - log_price)

    def may_be_incumbent(self, observations: Sequence[Observation]) -> Bools:
        """Which of the trials may be the one to improve on.

        One that met a noisy constraint by luck may not, unless there is no other.
        """
        count = [not o.violation and (o.complete or not self.must_complete) for o in observations]
        feasible: Bools = self.hold_today(observations) & count
        if self.log_chance is None or not self.study.first_rows:
            return feasible
        likely = feasible & (self.log_chance(self.study.points(observations)) > LOG_LEAST_CHANCE)
        return likely if likely.any() else feasible

    def hold_today(self, observations: Sequence[Observation]) -> Bools:
        """Which of the trials could run today, and within the region of this one proposal.

        The others still tell the model about the objective, but they are not the ones to beat.
        """
        holds = [self.study.objection(trial) is None for trial in observations]
        return np.asarray(self.region.contains(self.study.points(observations)) & holds)
