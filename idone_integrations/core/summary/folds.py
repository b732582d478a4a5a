"""What fold scores say of new data: how far choosing flatters the winner, and how unsure a mean is.

The winner is chosen on a bootstrap sample of the folds and scored on the others (Tsamardinos and
others, 2018). Folds share training rows, so their mean is less sure than its standard error says
(Nadeau and Bengio, 2003).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from ..arrays import Floats
from ..forecast.folds import Scored, sign_of_scores
from .table import PointTable, TrialTable

_SAMPLES, _DRAWS, _MOST_POINTS, _FEWEST_FOLDS = 500, 1000, 100, 3
_DEPENDENCE = 0.5  # This share of their correction is made, which the benchmark shows to be enough.


@dataclass(frozen=True)
class FoldTable:
    """For some points of the `PointTable`, by index, a score on each fold in the results' units."""

    scores: dict[int, Floats]

    @classmethod
    def of(cls, table: TrialTable, by_point: PointTable) -> "FoldTable | None":
        """Of the points that have as many folds as the best. None if that has too few."""
        found: dict[int, list[Scored]] = {}
        for index in np.flatnonzero(~by_point.is_rough).tolist():
            runs = ((table.trials[row].folds, table.values[row]) for row in by_point.runs[index])
            if usable := [
                Scored(f, value) for f, value in runs if f and Scored(f, value).is_usable
            ]:
                found[index] = usable
        if 0 not in found or len(found[0][0].folds.numbers) < _FEWEST_FOLDS:
            return None
        slope, count = _slope([runs[0] for runs in found.values()]), len(found[0][0].folds)

        def in_units(run: Scored) -> Floats:
            scores = run.folds.at(np.sort(run.folds.names))
            return np.asarray(run.result + slope * np.nan_to_num(scores - np.nanmean(scores)))

        whole = {i: [run for run in runs if len(run.folds) == count] for i, runs in found.items()}
        scores = {i: np.mean([*map(in_units, runs)], axis=0) for i, runs in whole.items() if runs}
        return cls(scores) if slope else None

    @property
    def count(self) -> int:
        return len(self.scores[0])

    def optimism(self, indices: list[int]) -> float:
        """By how much the best mean of these points, which have the best first, is too good."""
        scores = np.array([self.scores[i] for i in indices if i in self.scores][:_MOST_POINTS])
        gaps = scores - scores[scores.mean(axis=1).argmin()]
        weights = np.random.default_rng(0).multinomial(
            self.count, [1 / self.count] * self.count, _SAMPLES
        )
        weights = weights[(weights == 0).any(axis=1)]
        chosen = np.einsum("sk,pk->sp", weights, gaps).argmin(axis=1)
        left_out = (gaps[chosen] * (weights == 0)).sum(axis=1) / (weights == 0).sum(axis=1)
        # Luck cannot be more than its lead over the others.
        return float(np.clip(left_out.mean(), 0, np.median(gaps.mean(axis=1))))

    def error(self, index: int, other: int | None = None) -> float:
        """The standard error of a point's mean, or of its paired difference from another's."""
        scores = self.scores[index] - (0 if other is None else self.scores[other])
        return float(scores.std(ddof=1)) * math.sqrt(
            1 / self.count + _DEPENDENCE / (self.count - 1)
        )

    def errors(self, deviation: float) -> Floats:
        """Draws of Student's t, evenly spread."""
        shares = (np.arange(_DRAWS) + 0.5) / _DRAWS
        return np.asarray(deviation * stdtrit(self.count - 1, shares))


def _slope(ranked: list[Scored]) -> float:
    """Of the results against the folds' means, near the best. It is 0 if that is unknown."""
    best = ranked[:10]
    if sign := best[0].folds.sign_in(best[0].result):
        return sign
    means, results = np.array([(run.folds.numbers.mean(), run.result) for run in best]).T
    return sign_of_scores(best) * float(np.ptp(results) / (np.ptp(means) or math.inf))
