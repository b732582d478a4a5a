"""What the objective looks like. Each landscape is a function of the distance to an optimum."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Landscape:
    """By default a bowl on four floats, whose value is the squared distance to its centre."""

    noise: float = 0.0  # the standard deviation of a result
    cap: float = math.inf  # values above it are cut off, which makes a plateau
    rounding: float = 0.0  # results are multiples of it
    failing_margin: float = math.inf  # a trial fails this far above the optimum of one float
    irrelevant_floats: int = 0
    branches_by: type[int] | type[str] | None = None  # each has three of the floats to itself

    def height(self, squared_distance: float) -> float:
        return min(squared_distance, self.cap)

    def rounded(self, value: float) -> float:
        return self.rounding * round(value / self.rounding) if self.rounding else value


LANDSCAPES = {
    "bowl": Landscape(),
    "noisy": Landscape(noise=0.03),
    "plateau": Landscape(cap=0.1),
    "rounded": Landscape(rounding=0.02),
    "rounded-plateau": Landscape(cap=0.1, rounding=0.02),
    "cliff": Landscape(failing_margin=0.05),
    "irrelevant": Landscape(irrelevant_floats=10),
    "category-branches": Landscape(branches_by=str),
    "integer-branches": Landscape(branches_by=int),
}
