"""What the best tried points give on average, and the chance of each to be the best.

Both come from joint draws of the posterior, which takes the winner's luck out of its value.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..gp.targets import LARGEST
from ..study.observation import TrialId
from ..study.study import Study
from .constraints import hold_to_constraints
from .model import SummaryModel, draws_of
from .table import TrialTable

_SCREENED_POINTS, _DRAWN_POINTS = 300, 30
_FEWEST_LISTED, _MOST_LISTED, _LEAST_LISTED_CHANCE = 5, 10, 0.05
_FEWEST_POINTS = 10  # With fewer, a value would be corrected by the prior alone.
# A point's value is the mean of its draws between these quantiles. The tails are too heavy to have
# a mean, and the good tail would flatter every noisy winner.
_AVERAGED_SHARES = 0.3, 0.85
_TIE_CHANCE = 0.1  # A point ties with the winner if it has this chance to be better.
# The model is surer of the order of close points than it proves to be. So for the chances, its
# errors are taken to be larger by this share, which fades with reruns.
_ORDER_INFLATION = 0.7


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
    """The points that may be the best, in their order. Lower is better."""

    def __init__(self, model: SummaryModel) -> None:
        model.table.require_an_eligible_trial()
        self._model, by_point = model, model.by_point
        indices = self._candidates()
        results = by_point.results[indices]
        is_usual = np.abs(results) < LARGEST
        if model.is_exact or not is_usual[0]:
            draws, values = results[None], results
        else:
            indices = indices[is_usual]
            draws = draws_of(model, indices)
            first, last = (round(share * len(draws)) for share in _AVERAGED_SHARES)
            values = np.sort(draws, axis=0)[first:last].mean(axis=0)
            if by_point.is_complete.sum() < _FEWEST_POINTS and not by_point.repeats_differ:
                values = by_point.results[indices]
        order = np.argsort(values, kind="stable")
        self.indices: Ints = indices[order]  # They index the `PointTable`.
        self.values: Floats = values[order]
        self._value_draws = draws[:, order]
        self._draws_for_order = self._value_draws
        if len(draws) > 1:
            inflation = 1 + _ORDER_INFLATION / np.sqrt(by_point.counts[self.indices].max())
            self._draws_for_order = self.values + inflation * (self._value_draws - self.values)
        is_best = self._draws_for_order == self._draws_for_order.min(axis=1, keepdims=True)
        self.chances: Floats = (is_best / is_best.sum(axis=1, keepdims=True)).mean(axis=0)
        # One value, or two equal ones, say nothing of how far values vary.
        values_vary = np.ptp(by_point.means[by_point.is_complete]) or by_point.repeats_differ
        self.is_bounded = bool(values_vary or model.is_exact or not is_usual[0])

    def interval(self, share: float) -> Floats:
        """(2, points): the central interval that holds each point's true mean with this chance."""
        if not self.is_bounded:
            return np.outer([-np.inf, np.inf], np.ones(len(self.values)))
        ends = np.quantile(
            self._value_draws, [(1 - share) / 2, (1 + share) / 2], 0, method="nearest"
        )
        return np.array([np.minimum(ends[0], self.values), np.maximum(ends[1], self.values)])

    def contenders(self) -> list[Contender]:
        places = np.arange(len(self.values))
        is_listed = (places < _FEWEST_LISTED) | (self.chances >= _LEAST_LISTED_CHANCE)
        return [self.contender(place) for place in places[is_listed][:_MOST_LISTED]]

    def contender(self, place: int) -> Contender:
        table, rows = self._model.table, self._model.by_point.runs[self.indices[place]]
        runs = (table.trials[row] for row in rows if table.eligible[row])
        trial = min(runs, key=lambda run: run.violation > 0)
        low, high = sorted(table.factor * end for end in self.interval(0.9)[:, place].tolist())
        value, chance = table.factor * float(self.values[place]), float(self.chances[place])
        name, params = table.study.id_of(trial), table.study.config_of(trial)
        return Contender(name, params, value, low, high, chance, len(rows))

    def ties(self) -> list[TrialId]:
        """The other points that may well be as good as the first."""
        table, runs = self._model.table, self._model.by_point.runs
        chances = (self._draws_for_order <= self._draws_for_order[:, :1]).mean(axis=0)
        tied = self.indices[(chances >= _TIE_CHANCE) | (not self.is_bounded)][1:]
        return [table.study.id_of(table.trials[runs[index][0]]) for index in tied]

    def _candidates(self) -> Ints:
        """The luckiest, those that the model likes, and those that were rerun. The best first."""
        model, by_point = self._model, self._model.by_point
        eligible = np.flatnonzero(by_point.eligible)
        eligible = eligible[np.argsort(by_point.results[eligible], kind="stable")][
            :_SCREENED_POINTS
        ]
        if model.is_exact or len(eligible) <= _DRAWN_POINTS:
            return eligible
        keys = by_point.means[eligible], model.posterior.mean(by_point.points[eligible])
        chosen = [np.argsort(key, kind="stable")[:_DRAWN_POINTS] for key in keys]
        rerun = np.flatnonzero(by_point.counts[eligible] > 1)[:_DRAWN_POINTS]
        return np.asarray(eligible[np.unique(np.concatenate([[0], *chosen, rerun]))])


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


def recommend(study: Study, objective: int | None) -> Recommendation:
    table = TrialTable(study, objective)
    hold_to_constraints(table)
    ranks = Ranking(SummaryModel(table))
    best, (low, high) = ranks.contender(0), ranks.interval(_ONE_DEVIATION)[:, 0].tolist()
    uncertainty = abs(table.factor) * (high - low) / 2 if np.isfinite(best.value) else 0
    return Recommendation(params=best.params, value=best.value, uncertainty=float(uncertainty))
