"""Two samplers' scores in one cell."""

import math
from dataclasses import dataclass

from ...core.arrays import Floats


@dataclass(frozen=True)
class Comparison:
    """A seed gives both samplers the same objective, so their scores are compared in pairs."""

    ours: Floats
    theirs: Floats

    @property
    def gap(self) -> float:
        """Positive if the peer is ahead."""
        return float((self.ours - self.theirs).mean())

    @property
    def error(self) -> float:
        return float((self.ours - self.theirs).std(ddof=1)) / math.sqrt(len(self.ours))

    def is_behind_by(self, *, errors: float) -> bool:
        return self.gap > errors * self.error
