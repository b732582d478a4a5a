"""What a candidate would cost, from the costs of the trials so far."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..regression import linalg
from ..regression.kernel import is_absent
from ..space.encoding import Space
from ..trials.observation import Observation

_RIDGE = 0.05
_ABSENCE, _CHOICE = 0.3, 0.5  # the effects expected of these, beside that of a whole range


class CostModel:
    """Log cost, linear in the units: most costs are products of sizes and counts.

    A stopped trial's cost is scaled up to the whole by the share of the reports that it gave. How
    far that is off, because of a fixed part for instance, is fitted too.
    """

    def __init__(self, space: Space, units: Floats, observations: Sequence[Observation]) -> None:
        self._space = space
        rows = [row for row, observation in enumerate(observations) if observation.cost]
        costs = np.array([observations[row].cost for row in rows], dtype=float)
        shortfall = -np.log([observations[row].share for row in rows])
        log_costs, features = np.log(costs) + shortfall, self._features(units[rows])
        self._seen = features.any(axis=0)
        features = np.column_stack([features[:, self._seen], shortfall])
        means = features.mean(axis=0)
        self._weights = _ridge(features - means, log_costs - log_costs.mean())
        self._offset = log_costs.mean() - means @ self._weights
        self.residuals = np.zeros(len(units))  # 0 for a trial without a cost
        self.residuals[rows] = log_costs - self._offset - linalg.times(features, self._weights)
        self.log_spent = float(np.logaddexp.reduce(np.log(costs)))

    @classmethod
    def of(
        cls, space: Space, units: Floats, observations: Sequence[Observation]
    ) -> "CostModel | None":
        priced = sum(observation.cost is not None for observation in observations)
        return cls(space, units, observations) if priced >= 2 else None

    def log_cost(self, units: Floats) -> Floats:
        features = self._features(units)[:, self._seen]
        return np.asarray(self._offset + linalg.times(features, self._weights[:-1]))

    def _features(self, units: Floats) -> Floats:
        space, absent = self._space, is_absent(units)
        parts = [np.where(absent, 0, units - 0.5)[:, ~space.unordered], _ABSENCE * absent]
        for column in np.flatnonzero(space.unordered):
            parts.append(_CHOICE * (units[:, [column]] == np.arange(space.levels[column])))
        return np.hstack(parts)


def _ridge(features: Floats, targets: Floats) -> Floats:
    """Ridge regression in dual form: the trials are bounded in number, and the features are not."""
    gram = linalg.product(features, features.T)
    return linalg.times(features.T, linalg.solve_regularised(gram, _RIDGE, targets))
