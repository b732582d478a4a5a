"""What a candidate would cost, from the costs of the trials so far."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..regression import linalg
from ..regression.kernel import is_absent, kernel_units
from ..space.encoding import Space
from ..study.observation import Observation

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
        # The dual form, since the trials are bounded in number and the features are not.
        features -= means
        gram = linalg.product(features, features.T)
        dual = linalg.solve_regularised(gram, _REGULARISATION, targets - targets.mean())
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
