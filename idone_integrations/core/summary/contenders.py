"""The points that may be the best, in their order, and the chance of each.

Without reruns, noise cannot be told for sure from an exact objective that is rough. So the best
result stays first, unless the trials around it speak clearly against it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr

from ..arrays import Floats, Ints
from ..study.observation import Observation, TrialId
from ..study.study import Study
from .constraints import hold_to_constraints
from .estimates import Estimates
from .folds import FoldTable
from .table import TrialTable

_SCREENED_POINTS, _DRAWN_POINTS = 300, 30
_FEWEST_LISTED, _MOST_LISTED, _LEAST_LISTED_CHANCE = 5, 10, 0.05
_CLEAR_CHANCE = 0.6  # Another point must be so sure to be better than the best result's.
TIE_CHANCE = 0.1  # A point ties with the winner if it has this chance to be better.
# The model is surer of the order of close points than it proves to be. So for the chances, its
# errors are taken to be larger by this share, which fades with reruns.
_ORDER_INFLATION = 0.7
_NEAREST_RIVALS, _MOST_BRANCHES = 4, 4


@dataclass(frozen=True)
class Contender:
    """A tried point that may be the best one.

    Attributes:
        trial: Of its first run: Optuna's number, Tune's id, or the place among the told points.
        params: The parameters.
        value: What the point gives on average, in the objective's own units.
        low: With `high`, an interval that holds that average nine times in ten.
        high: The interval's upper end.
        chance_best: The chance that no other tried point is better.
        n_runs: How many complete trials have had this point.
    """

    trial: int | str
    params: dict[str, Any]
    value: float
    low: float
    high: float
    chance_best: float
    n_runs: int


class Ranking:
    """Lower is better. The arrays begin with the contenders in their order, and end with `extra`.

    Attributes:
        indices: Those of the points in the `PointTable`.
        values: What each point gives on average. `draws` has (draws, points) of that.
        optimism: What the folds take off the winner's own mean, or None without folds.
        count: The number of contenders.
        error: The deviation that blurs their order.
    """

    def __init__(self, table: TrialTable, extra: Sequence[Observation] = ()) -> None:
        table.require_an_eligible_trial()
        self.table, self.estimates = table, Estimates(table)
        self.model, self.by_point = self.estimates.model, self.estimates.by_point
        candidates = self._candidates()
        self.count, self.folds = len(candidates), FoldTable.of(table, self.by_point)
        further = (index for index in map(self.by_point.index_of, extra) if index is not None)
        self.indices: Ints = np.array([*dict.fromkeys([*candidates.tolist(), *further])])
        self.values, self.draws = self.estimates.of(self.indices)
        if divergence := self.estimates.divergence:
            costs, more = self.estimates.cost_of_divergence(
                divergence, self.indices, self.values, len(self.draws)
            )
            self.values, self.draws = self.values + costs, self.draws + more
        self.shows_noise = self._sort()
        self.optimism = self._allow_for_new_data(self.folds) if self.folds else None
        self.error = self._error_of_order()
        # One value, or two equal ones, say nothing of how far values vary.
        values_vary = np.ptp(self.by_point.means[self.by_point.is_complete])
        is_known = self.estimates.is_exact or len(self.draws) == 1 or self.folds
        self.is_bounded = bool(values_vary or self.by_point.repeats_differ or is_known)

    @property
    def chances(self) -> Floats:
        """Of each contender to be the best. They fall in the contenders' order."""
        values = self._own_values
        if not self.error:
            return np.asarray((values == values.min()) / (values == values.min()).sum())
        # Where the least of them lies, in errors from the best value. All have the same error.
        above = (values - values.min()).clip(max=50 * self.error)[:, None] / self.error
        above = above - np.linspace(-6, 6, 121)
        others_lose = log_ndtr(above).sum(axis=0) - log_ndtr(above)
        chances = np.exp(others_lose - above**2 / 2).sum(axis=1)
        if not self.shows_noise:  # Equal results share their chances.
            _, tie = np.unique(self.by_point.results[self.indices[: self.count]], False, True)
            chances = (np.bincount(tie, chances) / np.bincount(tie))[tie]
        return _falling(chances / chances.sum())

    def interval(self, share: float) -> Floats:
        """(2, points): the central interval that holds each point's true mean with this chance."""
        if not self.is_bounded:
            return np.outer([-np.inf, np.inf], np.ones(len(self.values)))
        low, high = interval_of(self.values, self.draws, share)
        if not (self.shows_noise or self.folds):  # The objective may be exact.
            results = self.by_point.results[self.indices]
            low, high = np.minimum(low, results), np.maximum(high, results)
        return np.array([low, high])

    def in_users_units(self) -> Floats:
        """(3, points): the values, and the low and the high ends of their 90% intervals."""
        factor = self.table.factor
        return np.vstack([factor * self.values, np.sort(factor * self.interval(0.9), axis=0)])

    def listed(self) -> list[int]:
        """The places of the likeliest, and of the first that ties in each other branch."""
        count = min(max((self.chances >= _LEAST_LISTED_CHANCE).sum(), _FEWEST_LISTED), self.count)
        tied = ((frozenset(self.trial_at(place).params), place) for place in self._tied()[::-1])
        of_branches = sorted(dict(tied).values())[:_MOST_BRANCHES]
        return sorted([*dict.fromkeys([*of_branches, *range(count)])][:_MOST_LISTED])

    def contenders(self) -> list[Contender]:
        study, chances, numbers = self.table.study, self.chances.tolist(), self.in_users_units()
        contenders = []
        for place in self.listed():
            (value, low, high), chance = numbers[:, place].tolist(), chances[place]
            trial = self.trial_at(place)
            name, params, runs = (
                study.id_of(trial),
                study.config_of(trial),
                self.table.runs_of(trial),
            )
            contenders.append(Contender(name, params, value, low, high, chance, len(runs)))
        return contenders

    def place_of(self, trial: Observation) -> int | None:
        places = np.flatnonzero(self.indices == self.by_point.index_of(trial))
        return int(places[0]) if len(places) else None

    def trial_at(self, place: int) -> Observation:
        return self.by_point.trial_of(self.indices[place])

    def ties(self) -> list[TrialId]:
        """The other points that may well be as good as the first."""
        return [self.table.study.id_of(self.trial_at(place)) for place in self._tied()[1:]]

    def _tied(self) -> list[int]:
        values = self.values[: self.count]
        is_tie = (values == values[0]) | (not self.is_bounded)
        if self.error:
            is_tie |= ndtr((values[0] - values) / (self.error * np.sqrt(2))) >= TIE_CHANCE
        return [int(place) for place in np.flatnonzero(is_tie)]

    def _candidates(self) -> Ints:
        """The luckiest, those that the model likes, and those that were rerun. The best first."""
        by_point = self.by_point
        eligible = np.flatnonzero(by_point.eligible)
        eligible = eligible[np.argsort(by_point.results[eligible], kind="stable")]
        eligible = eligible[:_SCREENED_POINTS]
        if by_point.is_rough[eligible[0]] or self.estimates.is_exact:
            return np.asarray(
                eligible[by_point.is_rough[eligible] <= by_point.is_rough[eligible[0]]]
            )
        eligible = eligible[~by_point.is_rough[eligible]]
        keys = by_point.means[eligible], self.model.posterior.mean(by_point.points[eligible])
        chosen = [np.argsort(key, kind="stable")[:_DRAWN_POINTS] for key in keys]
        rerun = np.flatnonzero(by_point.counts[eligible] > 1)[:_DRAWN_POINTS]
        return np.asarray(eligible[np.unique(np.concatenate([[0], *chosen, rerun]))])

    def _sort(self) -> bool:
        """By expected value if the study shows noise, and else by result. It returns which."""
        by_point, count = self.by_point, self.count
        values, results = self.values[:count], by_point.results[self.indices[:count]]
        order = np.lexsort((values, results))
        is_better = self.draws[:, values.argmin()] < self.draws[:, order[0]]
        is_inferred = self.estimates.scatters and self.estimates.trust == 1
        is_inferred &= not by_point.reruns_agree
        shows_noise = by_point.repeats_differ or (is_inferred and is_better.mean() > _CLEAR_CHANCE)
        if shows_noise:
            order = np.lexsort((results, values))
        order = np.append(order, np.arange(count, len(self.indices)))
        self.indices, self.values = self.indices[order], self.values[order]
        self.draws = self.draws[:, order]
        self._own_values = self.values[:count].copy()
        if not shows_noise:  # A better result is then no worse a point, and equal ones are alike.
            values, results = self.values[:count], results[order[:count]]
            firsts = results.searchsorted(results)
            self.values[:count] = np.maximum.accumulate(values[firsts])
        return bool(shows_noise)

    def _allow_for_new_data(self, folds: FoldTable) -> float | None:
        if (winner := int(self.indices[0])) not in folds.scores:
            self.folds = None
            return None
        own = folds.scores[winner].mean()
        optimism = folds.optimism(np.flatnonzero(self.by_point.eligible).tolist())
        optimism = max(optimism, float(self.values[0] - own))
        self.values = self.values + (own + optimism - self.values[0])
        errors = folds.errors(folds.error(winner))
        self.draws = np.maximum(self.values + errors[:, None], self.table.floor)
        return optimism

    def _error_of_order(self) -> float:
        winner, *rivals = self.indices[: min(self.count, 1 + _NEAREST_RIVALS)].tolist()
        if self.folds:
            errors = [self.folds.error(winner, i) for i in rivals if i in self.folds.scores]
            return float(np.median(errors or [0]) / np.sqrt(2))
        if len(self.draws) == 1 or not rivals:
            return 0.0
        gaps = self.draws[:, 1 : 1 + len(rivals)] - self.draws[:, :1]
        low, high = np.quantile(gaps, [(1 - _ONE_DEVIATION) / 2, (1 + _ONE_DEVIATION) / 2], axis=0)
        inflation = 1 + _ORDER_INFLATION / np.sqrt(self.by_point.counts[self.indices].max())
        return float(inflation * np.median(high - low) / 2 / np.sqrt(2))


def _falling(values: Floats) -> Floats:
    """The nearest sequence that never rises: isotonic regression, by its min-max formula."""
    sums, places = np.append(0, values.cumsum()), np.arange(len(values))
    lengths = places + 1 - places[:, None]
    means = np.where(lengths > 0, (sums[1:] - sums[:-1, None]) / np.maximum(lengths, 1), -np.inf)
    greatest = np.maximum.accumulate(means[:, ::-1], axis=1)[:, ::-1]
    return np.asarray(np.where(lengths > 0, greatest, np.inf).min(axis=0))


def interval_of(values: Floats, draws: Floats, share: float = 0.9) -> Floats:
    """The two ends of the central share of the draws, which take in the values."""
    low, high = np.quantile(draws, [(1 - share) / 2, (1 + share) / 2], axis=0, method="nearest")
    return np.array([np.minimum(low, values), np.maximum(high, values)])


_ONE_DEVIATION = 0.683  # This share of a normal distribution lies within it.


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


def recommend(study: Study, objective: int | str | None) -> Recommendation:
    table = TrialTable(study, objective)
    hold_to_constraints(table)
    ranks = Ranking(table)
    best, (low, high) = ranks.contenders()[0], ranks.interval(_ONE_DEVIATION)[:, 0].tolist()
    uncertainty = abs(table.factor) * (high - low) / 2 if np.isfinite(best.value) else 0
    return Recommendation(params=best.params, value=best.value, uncertainty=float(uncertainty))
