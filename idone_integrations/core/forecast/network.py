"""The forecast of a trial's result from its learning curve so far.

A plain forecast lets the trial gain what the incumbents gained from the same age. A small neural
network, fitted beforehand to many studies' curves, corrects that and gives its deviation. This is
learning-curve extrapolation by regression, as in Baker and others (2018).

`python -m idone_integrations.benchmarks.fitting` fits the weights. Run it after any change to
`Features`.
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
from .curves import AGES
from .incumbents import Peers, Trend, limit_of, share_of_repeats
from .results import INCUMBENTS, same_rank

_LARGEST_RATIO = 200
# Reports are clipped so high, or a curve that explodes would seem noisy enough to win.
_CEILING_SPANS = 10


class Features:
    """The forecast's inputs, for a `row` of so many `reports` that would end at the age `length`.

    A *finish* is a trial's result in the units of its reports.

    Attributes:
        best_finish: That of the best complete trial.
        plain: This trial's, if it gains what the incumbents did, or less where it has slowed down.
        unit: What is forecast is the trial's *place*, arcsinh((finish - best_finish) / unit).
    """

    def __init__(self, peers: Peers, row: Floats, reports: int, length: float) -> None:
        incumbents, column = peers.incumbents, len(row) - 1
        self._peers, self._reports, self._length = peers, reports, length
        self._row = np.minimum(
            row, max(float(row[0]), incumbents.top) + _CEILING_SPANS * incumbents.span
        )
        self._own, self._stage = own, stage = Trend.of(self._row), incumbents.at(column)
        self._columns, self._age = peers.ranks(column), float(AGES[column])
        self._root_age_left = max(math.sqrt(length) - math.sqrt(self._age), 0)
        self._most_gain = own.most_gain(self._root_age_left)

        self.best_finish, self.plain, gain_deviation = (
            incumbents.finishes[0],
            own.smoothed - stage.gain_left,
            stage.gain_deviation,
        )
        if column > 1:  # From here on it has a slope and a residual of its own.
            if self._most_gain < (enough := min(stage.most_gain, stage.gain_left)):
                self.plain = own.smoothed - stage.gain_left * (self._most_gain / enough)
            gain_deviation = min(gain_deviation, self._most_gain)
        if incumbents.link.best_report_counts:
            self.plain = min(self.plain, own.least)
        noise = min(own.residual, stage.noise)
        self.unit = math.hypot(self.plain - self.best_finish, gain_deviation, noise, peers.tiny)

    @property
    def plain_place(self) -> float:
        return math.asinh((self.plain - self.best_finish) / self.unit)

    @property
    def attainable(self) -> tuple[float, float]:
        """The lowest and the highest finish that it can still get to at its own pace."""
        if len(self._row) < 3:
            return -math.inf, math.inf
        own = self._own
        rise = max(own.fall_error - own.fall, 0) * self._root_age_left + own.residual
        return self.plain - self._most_gain, max(self.plain, own.smoothed) + rise

    def features(self) -> Floats:
        levels, tiny = self._columns.levels, self._peers.tiny
        spread = float(levels[len(levels) // 2] - levels[0]) if len(levels) else 0.0
        ratios = [distance / (self.unit + tiny) for distance in self._distances(spread)]
        ratios += [part / (whole + tiny) for part, whole in self._proportions(spread)]
        squashed = np.arcsinh(np.array(ratios).clip(-_LARGEST_RATIO, _LARGEST_RATIO))
        return np.concatenate([self._situation(), self._ranks(), squashed])

    def _situation(self) -> list[float]:
        """How far the trial and the study have got, and what kind of curves they have."""
        peers, incumbents, share = self._peers, self._peers.incumbents, self._age / self._length
        return [
            max(math.log(share), -7) / 2,
            share,
            1 / self._reports,
            self._reports <= 2,
            1 / len(incumbents.finishes),
            math.log(min(peers.trials, 200)) / 2,
            len(self._columns.levels) / len(peers),
            min(math.log(self._length / incumbents.ages[0]), 2),
            incumbents.are_complete,
            incumbents.link.same_units,
            incumbents.link.best_report_counts,
            2 * self._stage.concordance,
            self._stage.slope,
            share_of_repeats(self._row),
            incumbents.repeats,
            math.log(incumbents.age_to_reach(self._own.last) / self._age),
            *incumbents.shape,
        ]

    def _ranks(self) -> list[float]:
        """The trial's ranks, and the incumbents' at this age, which show what early ranks say."""
        (lasts, levels, leasts), own, stage = self._columns, self._own, self._stage
        ranked = [(lasts, own.last), (leasts, own.least)]
        ranked += [(levels, level) for level in (own.level, stage.best.level, stage.worst_level)]
        among_complete = int(stage.ranked_smoothed.searchsorted(own.smoothed)) / len(
            stage.ranked_smoothed
        )
        return [*(self._peers.log_rank(*each) / 2 for each in ranked), among_complete]

    def _distances(self, spread: float) -> list[float]:
        """They are in the units of the reports. `spread` is from the best level to the median."""
        incumbents, own, stage, best_finish = (
            self._peers.incumbents,
            self._own,
            self._stage,
            self.best_finish,
        )
        by_rank = same_rank(own.smoothed, stage.ranked_smoothed, np.sort(incumbents.finishes))
        finishes = self.plain, own.smoothed, own.least, own.smoothed - self._most_gain, by_rank
        best = stage.best
        return [
            *(finish - best_finish for finish in finishes),
            own.smoothed - stage.gain_left - best_finish,
            own.smoothed - own.fall * self._root_age_left - best_finish,
            own.level - best.level,
            own.last - best.last,
            own.least - best.least,
            own.first - best.first,
            own.level - stage.worst_level,
            (own.fall - best.fall) * self._root_age_left,
            *(
                stage.gain_left,
                stage.most_gain,
                stage.gain_deviation,
                stage.surprise,
                stage.noise,
                stage.fall,
            ),
            limit_of(self._row) - best_finish,
            incumbents.finishes[-1] - best_finish,
            own.residual,
            own.first - own.smoothed,
            spread,
            incumbents.finishes[:INCUMBENTS][-1] - best_finish,
        ]

    def _proportions(self, spread: float) -> list[tuple[float, float]]:
        """The factors put the usual values where arcsinh bends."""
        own, stage, best = self._own, self._stage, self._stage.best
        gap, noise = own.level - best.level, math.hypot(stage.noise, own.residual)
        return [
            (gap, noise),
            (gap, spread),
            (3 * gap, stage.fall),
            (10 * (self._peers.incumbents.finishes[-1] - self.best_finish), stage.fall),
            (10 * (self.plain - self.best_finish), stage.fall),
            (3 * stage.gain_left, stage.fall),
            (10 * stage.noise, stage.fall),
            (own.residual, stage.noise),
            (own.first - own.smoothed, abs(best.first - best.smoothed) + noise),
            (own.fall, own.fall_error if len(self._row) > 2 else math.inf),
            *(
                (3 * (t.fall - t.earlier_fall), abs(t.fall) + abs(t.earlier_fall) + noise)
                for t in (own, best)
            ),
            (own.last - own.least, abs(own.first - own.least) + noise),
        ]


WEIGHTS = Path(__file__).with_name("weights.npz")
FURTHEST = 5.0  # Places are clipped to this, for the fit has seen none beyond.


class Forecast(NamedTuple):
    """A logistic distribution of the trial's place.

    `gain` is the expected fall in the log of the study's final regret, if the trial runs to its
    end.
    """

    inputs: Features
    middle: float
    scale: float
    gain: float

    @property
    def chance_to_win(self) -> float:
        return float(expit(-self.middle / self.scale))

    def finish(self, chance: float) -> float:
        """The quantile: with that chance it finishes at least so well."""
        place = self.middle + self.scale * math.log(chance / (1 - chance))
        return self.inputs.best_finish + self.inputs.unit * math.sinh(
            min(max(place, -FURTHEST), FURTHEST)
        )

    @property
    def likely_finish(self) -> float:
        """The median, kept within what is attainable, since a flat curve will not move far."""
        lowest, highest = self.inputs.attainable
        return min(max(self.finish(0.5), lowest), highest)


@dataclass(frozen=True)
class Network:
    layers: Sequence[Floats]  # The last row of each has the biases.

    @classmethod
    def read(cls, path: Path) -> "Network":
        with np.load(path) as stored:
            return cls([stored[name].astype(float) for name in stored.files])

    def write(self, path: Path) -> None:
        np.savez(path, *(layer.astype(np.float16) for layer in self.layers))

    def activations(self, features: Floats) -> list[Floats]:
        """Each layer's values. The last has the place's correction, log scale and log gain."""
        found = [features]
        for layer in self.layers:
            sums = found[-1] @ layer[:-1] + layer[-1]
            found.append(sums if layer is self.layers[-1] else np.tanh(sums))
        return found

    def __call__(self, inputs: Features) -> Forecast:
        correction, log_scale, log_gain = self.activations(inputs.features())[-1].tolist()
        return Forecast(
            inputs, inputs.plain_place + correction, math.exp(log_scale), math.exp(log_gain)
        )


@cache
def fitted_network() -> Network:
    return Network.read(WEIGHTS)
