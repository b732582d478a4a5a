"""What the best tried points give on average, and the chance of each to be the best."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..regression.averaging import Explanation
from ..study.observation import TrialId
from ..study.targets import LARGEST
from .estimate import Estimate

_DRAWS = 4000
_SCREENED_POINTS, _DRAWN_POINTS = 300, 30
_FEWEST_LISTED, _MOST_LISTED, _LEAST_LISTED_CHANCE = 5, 10, 0.05
_FEWEST_POINTS = 10  # with fewer, a value would be corrected by the prior alone
# The draws whose mean is a point's value. The tails have no mean, and the good one holds the
# chance that its luck is no luck, which would flatter every noisy winner.
_AVERAGED_SHARES = 0.3, 0.85
_TIE_CHANCE = 0.1  # of being better than the winner
# Training has a floor and no ceiling, so a point is worse than it looks more often than better.
_BAD_SIDE_STRETCH = 1.3
# The model is surer of the order of close points than it proves to be. So for the chances, its
# errors are taken to be larger by this share, which fades with reruns.
_ORDER_DOUBT = 0.7
_MOST_FREEDOM = 6  # noise differs from point to point, so its size is never well known
_MOST_TARGET_MARGIN = 3  # beyond the targets seen; the scale's inverse grows exponentially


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


class Standings:
    """The points that may be the best, in their order. Lower is better."""

    def __init__(self, estimate: Estimate) -> None:
        estimate.view.require_a_standing_trial()
        self._estimate, tally = estimate, estimate.tally
        indices = self._candidates()
        results = tally.results[indices]
        is_usual = np.abs(results) < LARGEST
        if estimate.is_exact or not is_usual[0]:
            worths, values = results[None], results
        else:
            indices = indices[is_usual]
            worths = np.vstack(list(self._all_draws(indices)))
            first, last = (round(share * len(worths)) for share in _AVERAGED_SHARES)
            values = np.sort(worths, axis=0)[first:last].mean(axis=0)
            if tally.is_complete.sum() < _FEWEST_POINTS and not tally.repeats_differ:
                values = tally.results[indices]
        order = np.argsort(values, kind="stable")
        self.indices: Ints = indices[order]  # into the tally
        self.values: Floats = values[order]
        self._worths = worths[:, order]
        self._races = self._worths
        if len(worths) > 1:
            doubt = 1 + _ORDER_DOUBT / np.sqrt(tally.counts[self.indices].max())
            self._races = self.values + doubt * (self._worths - self.values)
        is_best = self._races == self._races.min(axis=1, keepdims=True)
        self.chances: Floats = (is_best / is_best.sum(axis=1, keepdims=True)).mean(axis=0)
        # One value, or two equal ones, say nothing of how far values scatter.
        has_scatter = np.ptp(tally.means[tally.is_complete]) or tally.repeats_differ
        self.is_bounded = bool(has_scatter or estimate.is_exact or not is_usual[0])

    def interval(self, share: float) -> Floats:
        """(2, points): the central one that holds the worth with this chance."""
        if not self.is_bounded:
            return np.outer([-np.inf, np.inf], np.ones(len(self.values)))
        ends = np.quantile(self._worths, [(1 - share) / 2, (1 + share) / 2], 0, method="nearest")
        return np.array([np.minimum(ends[0], self.values), np.maximum(ends[1], self.values)])

    def contenders(self) -> list[Contender]:
        places = np.arange(len(self.values))
        is_listed = (places < _FEWEST_LISTED) | (self.chances >= _LEAST_LISTED_CHANCE)
        return [self.contender(place) for place in places[is_listed][:_MOST_LISTED]]

    def contender(self, place: int) -> Contender:
        view, rows = self._estimate.view, self._estimate.tally.runs[self.indices[place]]
        trial = view.trials[next(row for row in rows if view.stands[row])]
        low, high = sorted(view.factor * end for end in self.interval(0.9)[:, place].tolist())
        value, chance = view.factor * float(self.values[place]), float(self.chances[place])
        name, params = view.study.id_of(trial), view.study.config_of(trial)
        return Contender(name, params, value, low, high, chance, len(rows))

    def ties(self) -> list[TrialId]:
        """The other points that may well be as good as the first."""
        view, runs = self._estimate.view, self._estimate.tally.runs
        chances = (self._races <= self._races[:, :1]).mean(axis=0)
        tied = self.indices[(chances >= _TIE_CHANCE) | (not self.is_bounded)][1:]
        return [view.study.id_of(view.trials[runs[index][0]]) for index in tied]

    def _candidates(self) -> Ints:
        """The luckiest, those that the model likes, and those that were rerun. The best first."""
        estimate, tally = self._estimate, self._estimate.tally
        standing = np.flatnonzero(tally.stands)
        standing = standing[np.argsort(tally.results[standing], kind="stable")][:_SCREENED_POINTS]
        if estimate.is_exact or len(standing) <= _DRAWN_POINTS:
            return standing
        keys = tally.means[standing], estimate.posterior.mean(tally.points[standing])
        chosen = [np.argsort(key, kind="stable")[:_DRAWN_POINTS] for key in keys]
        rerun = np.flatnonzero(tally.counts[standing] > 1)[:_DRAWN_POINTS]
        return np.asarray(standing[np.unique(np.concatenate([[0], *chosen, rerun]))])

    def _all_draws(self, indices: Ints) -> Iterator[Floats]:
        rng, joints = np.random.default_rng(0), dict[int, tuple[Floats, Floats]]()
        for each in self._estimate.explanations:
            if (key := id(each.fit.factor)) not in joints:  # many share one, and it is slow
                joints[key] = each.fit.joint(self._estimate.data.units[indices])
            yield self._draws(each, indices, joints[key], rng)

    def _draws(
        self,
        explanation: Explanation,
        indices: Ints,
        joint: tuple[Floats, Floats],
        rng: np.random.Generator,
    ) -> Floats:
        """(draws, points), as many as the explanation's chance is worth."""
        fit, data, count = explanation.fit, self._estimate.data, round(explanation.chance * _DRAWS)
        mean, covariance = joint
        # A point keeps the share of its own residual that is roughness.
        noise = explanation.noise / data.weights[indices]
        own = explanation.roughness / (explanation.roughness + noise)
        mean = mean + own * (data.targets[indices] - mean)
        covariance = covariance * np.outer(1 - own, 1 - own) + np.diag(own * noise)
        factor = np.linalg.cholesky(covariance + 1e-9 * np.eye(len(mean)))
        errors = np.einsum("dk,pk->dp", rng.normal(size=(count, len(mean))), factor)
        freedom = min(max(explanation.freedom, 1), _MOST_FREEDOM)
        errors *= np.sqrt(fit.prior_variance * freedom / rng.chisquare(freedom, (count, 1)))
        errors[errors > 0] *= _BAD_SIDE_STRETCH
        margin = _MOST_TARGET_MARGIN
        targets = np.clip(mean + errors, -margin, data.targets.max() + margin)
        return self._estimate.scale.to_values(targets, np.minimum(fit.prior_variance * noise, 1))
