"""From values to the targets of an answer's model, and back."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats


@dataclass(frozen=True)
class Scale:
    """Linear within `width` of the best value, and logarithmic beyond.

    The search's scale is steepest at the best value, and so makes light of the noise there.
    """

    best: float
    width: float

    def to_targets(self, values: Floats) -> Floats:
        return np.arcsinh((values - self.best) / self.width)

    def slopes(self, values: Floats) -> Floats:
        return np.asarray(1 / np.hypot(values - self.best, self.width))

    def to_values(self, targets: Floats, noise: Floats | float = 0.0) -> Floats:
        """The mean value, if the targets have a noise of that variance."""
        return np.asarray(self.best + self.width * np.sinh(targets) * np.exp(noise / 2))
