"""The point to use, once the search is over."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ._knobs import X
from .estimate import Estimate, Results


@dataclass(frozen=True, kw_only=True)
class Recommendation:
    """A tried point, with what it is estimated to be worth without noise.

    Attributes:
        params: The parameters.
        value: The estimate, in the objective's own units.
        uncertainty: The estimate's standard deviation; 0 if the results show no noise.
    """

    params: dict[str, Any]
    value: float
    uncertainty: float


def recommend(results: Results, estimate: Estimate | None = None) -> Recommendation:
    if not results.feasible.any():
        raise ValueError(
            f"None of the {len(results.values)} complete trials is feasible and allowed, so there "
            "is nothing to recommend. Run more trials, or loosen the constraints."
        )
    estimate = estimate or Estimate(results)
    row = estimate.rows[0]
    value, uncertainty = results.values[row], 0.0
    if estimate.noisy and np.isfinite(value):
        mean, deviation = estimate.predict(estimate.points)
        usable = (results.feasible & np.isfinite(results.values))[estimate.rows]
        # Of two that look alike, take the one that is better known.
        best = np.where(usable, mean + X.get("rk", .5) * deviation, np.inf).argmin()
        low, value, high = estimate.to_values(mean[best] + deviation[best] * np.array([-1, 0, 1]))
        row, uncertainty = estimate.rows[best], float(high - low) / 2
    params = dict(results.observations[row].params)
    return Recommendation(params=params, value=float(results.sign * value), uncertainty=uncertainty)
