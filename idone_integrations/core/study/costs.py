"""Reading what a trial cost. A cost that cannot be used never costs the trial itself."""

import math
import warnings
from collections.abc import Callable
from typing import Any, Literal

from .. import checks

Cost = Literal["duration"] | Callable[[Any], float | None] | None


def check_cost(cost: Cost, of: str) -> Cost:
    if not (cost is None or callable(cost) or (isinstance(cost, str) and cost == "duration")):
        raise ValueError(f"cost must be 'duration' or a function of {of}, got {cost!r}.")
    return cost


class CostReader:
    """Warns about the first cost that it cannot use."""

    _warned = False

    def read(
        self, measure: Callable[[], Any], trial: str, *, quietly: bool = False
    ) -> float | None:
        try:
            if (measured := measure()) is None:
                return None
            if 0 < (cost := checks.number("cost", measured)) < math.inf:
                return cost
            problem = f"is {measured!r}, and not a positive, finite number"
        except Exception as error:  # imported trials lack whatever the function looks for
            problem = f"could not be had: {error!r}"
        if not (quietly or self._warned):
            self._warned = True
            warnings.warn(
                f"The cost of {trial} {problem}. Its result counts, without a cost.", stacklevel=3
            )
        return None
