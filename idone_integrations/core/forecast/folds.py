"""Trials that are scored on folds, seeds or cases, and the forecast of a trial's mean from a few.

A score is a trial's level, plus a fold's difficulty, plus noise. The best complete trials show the
difficulties, so a trial is compared with them fold by fold, as in racing (Maron and Moore, 1993).
The folds that it has run are a sample of all K: after k, its mean is known with a variance of
noise * (1/k - 1/K). Lower is better throughout.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtr

from ..arrays import Floats
from .results import INCUMBENTS, same_rank

# A result is the mean up to this share of its standard error, which allows for rounding. A learning
# curve's last or best report may come as near by chance, so a result that is a report must match.
_ROUNDED_SHARE, _EXACT_SHARE = 0.05, 1e-3
_FEWEST_FOR_A_TREND = 3  # So many trials show whether results rise or fall with the means.
_NEAREST_TRIALS = 4  # The noise is that of so many trials next to the best.
_LEAST_NOISE_SHARE = 0.1
_TINY, _LARGEST = 1e-300, 1e150  # A greater score could not be squared, and counts as infinite.


@dataclass(frozen=True, eq=False)
class Folds:
    """A trial's own score on each fold that it ran. One that failed is NaN.

    Attributes:
        were_reported: They came as the trial's steps, and not as an attribute at its end.
    """

    names: Floats  # (k,), in the order in which they ran
    scores: Floats  # (k,)
    were_reported: bool = True

    @classmethod
    def of(cls, scores: Mapping[Any, float], sign: int = 1) -> "Folds":
        return cls(np.fromiter(scores, float), sign * np.fromiter(scores.values(), float))

    @classmethod
    def from_plain(cls, plain: Sequence[Any]) -> "Folds":
        return cls(np.array(plain[0], float), np.array(plain[1], float))

    def to_plain(self) -> list[list[float]]:
        return [self.names.tolist(), self.scores.tolist()]

    def __len__(self) -> int:
        return len(self.names)

    @property
    def numbers(self) -> Floats:
        return np.asarray(self.scores[np.abs(self.scores) < _LARGEST])

    @property
    def mean(self) -> float:
        """Of those that did not fail."""
        known = self.scores[~np.isnan(self.scores)].tolist()
        return sum(known) / len(known) if known else math.nan

    @property
    def vary(self) -> bool:
        return len(self.numbers) > 1 and bool(np.ptp(self.numbers))

    def at(self, names: Floats) -> Floats:
        """NaN for a fold on which it has no finite score."""
        order = self.names.argsort()
        places = order[np.minimum(self.names.searchsorted(names, sorter=order), len(self) - 1)]
        scores = self.scores[places]
        return np.where((self.names[places] == names) & (np.abs(scores) < _LARGEST), scores, np.nan)

    def sign_in(self, result: float) -> int:
        """1 if the result is their mean, and -1 if it is minus that, or 1 minus that. Else 0."""
        if not len(numbers := self.numbers):
            return 0
        mean, error = numbers.mean(), numbers.std() / math.sqrt(len(numbers))
        for sign, offset in ((1, 0), (-1, 0), (-1, 1), (-1, -1)):
            share = _EXACT_SHARE if sign * (result - offset) in numbers else _ROUNDED_SHARE
            if abs(result - offset - sign * mean) <= share * error + 8 * np.spacing(abs(mean)):
                return sign
        return 0

    def without_last(self) -> "Folds":
        return replace(self, names=self.names[:-1], scores=self.scores[:-1])


class Scored(NamedTuple):
    """A complete trial's folds, and its result."""

    folds: Folds
    result: float

    @property
    def is_usable(self) -> bool:
        return abs(self.result) < _LARGEST and len(self.folds.numbers) > 0


def sign_of_scores(trials: Sequence[Scored]) -> int:
    """1 if the results rise with the folds' means, -1 if they fall, and 0 if that is unknown."""
    if len(signs := {folds.sign_in(result) for folds, result in trials}) == 1 and 0 not in signs:
        return signs.pop()
    if len(trials) < _FEWEST_FOR_A_TREND:
        return 0
    means, results = np.array([(folds.numbers.mean(), result) for folds, result in trials]).T
    return int(np.sign(np.sign(means - means.mean()) @ (results - results.mean())))


class MeanForecast(NamedTuple):
    """Of a trial's result: Student's t, and the chance that it beats the best complete trial's."""

    result: float
    deviation: float
    chance_to_win: float


class Race:
    """What the trials so far show of the folds. `ranked` has the best result first.

    Attributes:
        length: The number of folds of a whole trial.
    """

    @classmethod
    def of(cls, ranked: Sequence[Scored], stopped: Sequence[Folds]) -> "Race | None":
        sign = sign_of_scores(ranked)
        return cls(ranked, stopped, sign) if sign else None

    def __init__(self, ranked: Sequence[Scored], stopped: Sequence[Folds], sign: int) -> None:
        self._sign, incumbents = sign, [trial.folds for trial in ranked[:INCUMBENTS]]
        self.length = max(map(len, incumbents))
        means = np.array([sign * trial.folds.numbers.mean() for trial in ranked])
        # A result need not be the mean itself, so means are turned into results by their rank.
        self._best, self._means = float(means[0]), np.sort(means)
        self._results = np.array([trial.result for trial in ranked])
        self.best_result = ranked[0].result
        others = [*incumbents[1:], *stopped]
        self._noise, near_noise, self._freedom = self._noise_beside(incumbents[0], others)

        names = np.unique(np.concatenate([folds.names for folds in incumbents]))
        means = means[: len(incumbents), None]
        offsets = np.array([sign * folds.at(names) for folds in incumbents]) - means
        # A trial that is far behind finds other folds hard than the best does, so it counts less.
        squares = (means - self._best) ** 2
        weights = np.isfinite(offsets) * (1 - squares / (squares + near_noise + _TINY))
        counts = weights.sum(axis=0)
        names, known = names[counts > 0], counts > 0
        difficulties = np.nansum(weights * offsets, axis=0)[known] / counts[known]
        errors = near_noise / np.maximum(counts[known], 1)
        # They are shrunk by the share of them that is noise (James and Stein, 1961). For seeds that
        # every trial draws afresh, that is all.
        if self._freedom and (spread := _variance(difficulties)):
            difficulties *= max(1 - errors.mean() / spread, 0)
        self._difficulties, self._errors = Folds(names, difficulties), Folds(names, errors)

    def forecast(self, folds: Folds) -> MeanForecast | None:
        """None if it has no score yet."""
        if not len(folds.numbers) or math.isinf(folds.mean):
            result = self._sign * folds.mean
            return None if math.isnan(result) else MeanForecast(result, 0, float(result < 0))
        levels = self._sign * folds.at(folds.names)
        levels -= np.nan_to_num(self._difficulties.at(folds.names))
        levels = levels[np.isfinite(levels)]
        mean, count = float(levels.mean()), len(levels)
        noise = self._noise + float(np.nan_to_num(self._errors.at(folds.names)).mean())
        if freedom := self._freedom + count - 1:
            noise = (noise * self._freedom + count * float(levels.var())) / freedom
        deviation = math.sqrt(noise * max(1 / count - 1 / self.length, 0))
        lead = self._best - mean
        chance = stdtr(max(freedom, 1), lead / deviation) if deviation else lead > 0
        low, result, high = (
            same_rank(mean + step, self._means, self._results)
            for step in (-deviation, 0, deviation)
        )
        return MeanForecast(result, (high - low) / 2, float(chance))

    def count_failures(self, folds: Folds) -> int:
        """The folds on which it failed, though the incumbents did not."""
        return int((np.isnan(folds.scores) & np.isfinite(self._errors.at(folds.names))).sum())

    def _noise_beside(self, best: Folds, others: Sequence[Folds]) -> tuple[float, float, int]:
        """From differences to the best trial: two variances, and their degrees of freedom.

        A trial's gap is itself wider on some folds than on others. The first variance includes
        that, and the second, which is for trials level with the best, does not. Without another
        trial, the best one's own variance from fold to fold is a bound on both.
        """
        found = []
        for folds in others:
            paired = best.at(folds.names)
            differences = folds.at(folds.names) - np.nan_to_num(paired, nan=best.numbers.mean())
            if len(differences := differences[np.isfinite(differences)]) > 1:
                gap, variance = self._sign * differences.mean(), _variance(differences)
                both = np.array([variance, max(variance - gap**2, _LEAST_NOISE_SHARE * variance)])
                found.append((gap, len(differences) - 1, *both / (1 + np.isfinite(paired).mean())))
        if not found:
            return _variance(best.numbers), _variance(best.numbers), 0
        _, freedoms, *variances = np.array(sorted(found)[:_NEAREST_TRIALS]).T
        noise, near_noise = np.average(variances, axis=1, weights=freedoms).tolist()
        return noise, near_noise, int(freedoms.sum())


def _variance(values: Floats) -> float:
    return float(values.var(ddof=1)) if len(values) > 1 else 0.0
