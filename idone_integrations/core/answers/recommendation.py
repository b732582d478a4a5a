"""The point to use, once the search is over."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..study.study import Study
from .contenders import Standings
from .estimate import Estimate
from .view import StudyView

_ONE_DEVIATION = 0.683  # the share of a normal distribution that lies within it


@dataclass(frozen=True, kw_only=True)
class Recommendation:
    """A tried point, with what it is estimated to be worth without noise.

    Attributes:
        params: The parameters.
        value: The estimate, in the objective's own units.
        uncertainty: The estimate's standard deviation. It is 0 if the trials show that there is
            no noise, and infinite if they are too few to show anything.
    """

    params: dict[str, Any]
    value: float
    uncertainty: float


def recommend(study: Study, objective: int | None) -> Recommendation:
    view = StudyView(study, objective)
    standings = Standings(Estimate(view))
    best, (low, high) = standings.contender(0), standings.interval(_ONE_DEVIATION)[:, 0].tolist()
    uncertainty = abs(view.factor) * (high - low) / 2 if np.isfinite(best.value) else 0
    return Recommendation(params=best.params, value=best.value, uncertainty=float(uncertainty))
