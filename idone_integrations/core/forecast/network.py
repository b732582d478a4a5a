"""The forecast itself: a small network from a view to a distribution of the finish.

`python -m idone_integrations.benchmarks.fitting` makes its weights.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..arrays import Floats
from .view import View

WEIGHTS = Path(__file__).with_name("weights.npz")
FURTHEST = 5.0  # on the scale of the forecast; the fit knows nothing beyond


class Forecast(NamedTuple):
    """A logistic distribution of arcsinh((finish - bar) / unit)."""

    view: View
    middle: float
    scale: float
    gain: float  # to expect in the log of the study's final regret, if it runs to its end

    @property
    def chance_to_win(self) -> float:
        return float(expit(-self.middle / self.scale))

    def finish(self, chance: float) -> float:
        """The one that it reaches with that chance."""
        place = self.middle + self.scale * math.log(chance / (1 - chance))
        return self.view.bar + self.view.unit * math.sinh(min(max(place, -FURTHEST), FURTHEST))

    @property
    def likely_finish(self) -> float:
        """The median. For a curve that has settled, the plain finish is the finer answer."""
        lowest, highest = self.view.reach
        return min(max(self.finish(0.5), lowest), highest)


@dataclass(frozen=True)
class Network:
    layers: Sequence[Floats]  # the last row of each has the biases

    @classmethod
    def read(cls, path: Path) -> "Network":
        with np.load(path) as stored:
            return cls([stored[name].astype(float) for name in stored.files])

    def write(self, path: Path) -> None:
        np.savez(path, *(layer.astype(np.float16) for layer in self.layers))

    def activations(self, features: Floats) -> list[Floats]:
        """The last are a correction to the plain finish, the log scale and the log gain."""
        found = [features]
        for layer in self.layers:
            sums = found[-1] @ layer[:-1] + layer[-1]
            found.append(sums if layer is self.layers[-1] else np.tanh(sums))
        return found

    def __call__(self, view: View) -> Forecast:
        correction, log_scale, log_gain = self.activations(view.features())[-1].tolist()
        return Forecast(
            view, view.plain_place + correction, math.exp(log_scale), math.exp(log_gain)
        )


@cache
def fitted_network() -> Network:
    return Network.read(WEIGHTS)
