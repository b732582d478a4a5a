"""The point to use, once the search is over."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..trials.observation import Observation
from .estimate import Estimate
from .results import Results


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


def recommend(results: Results) -> Recommendation:
    return recommended_trial(results)[1]


def recommended_trial(results: Results) -> tuple[Observation, Recommendation]:
    if not results.feasible.any():
        raise ValueError(
            f"None of the {len(results.values)} complete trials is feasible, allowed and in the "
            "space, so there is nothing to recommend. Run more trials, or loosen the constraints."
        )
    estimate = Estimate(results)
    best = estimate.best_first()[0]
    row = estimate.rows[best]
    value, uncertainty = results.values[row], 0.0
    if estimate.noisy and np.isfinite(value):
        (low,), (value,), (high,) = estimate.interval(estimate.points[[best]], deviations=1)
        uncertainty = abs(results.factor) * float(high - low) / 2
    trial, value = results.observations[row], float(results.factor * value)
    return trial, Recommendation(params=dict(trial.params), value=value, uncertainty=uncertainty)
