"""The trade-off between several objectives: the Pareto front of the points' expected values."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..gp.targets import clip_infinities, count_dominators
from ..study.observation import Observation
from ..study.study import Study
from .constraints import hold_to_constraints
from .contenders import TIE_CHANCE, Ranking
from .table import TrialTable

# A point that so few others dominate may be on the front, once luck is taken out.
_MOST_DOMINATORS, _MOST_POINTS = 3, 150
_NEGLIGIBLE_SHARE = 0.005  # An interval under this share of the front's range is no noise.
_CLOSE_CALLS, _LEAST_CLOSE_CHANCE = 2, 0.01


@dataclass(frozen=True)
class Tradeoff:
    """A tried point that is probably on the front. Each tuple has a number for each objective.

    Attributes:
        trial: The number or the id of its first run.
        params: The parameters.
        values: What the point gives on average.
        lows: With `highs`, intervals that hold those averages nine times in ten.
        highs: The intervals' upper ends.
        n_runs: How many complete trials have had this point.
    """

    trial: int | str
    params: dict[str, Any]
    values: tuple[float, ...]
    lows: tuple[float, ...]
    highs: tuple[float, ...]
    n_runs: int


class Front:
    """Its points stand in the order of the `main` objective, with the best first.

    Attributes:
        rankings: There is one for each objective.
        main: By default the first objective that is not exact, as a loss is beside a size.
        places: (objectives, points), in those rankings.
        chances: That of each point to be as good in the main objective as the first.
        compromise: The place on the front of the point to advise.
    """

    def __init__(self, study: Study, main: int | None, baseline: Observation | None) -> None:
        tables = [TrialTable(study, objective) for objective in range(len(study.signs))]
        tables[0].require_an_eligible_trial()
        self.constraints = hold_to_constraints(tables[0])
        for table in tables:
            table.eligible = tables[0].eligible
        near = _near_the_front(tables)
        self.rankings = [Ranking(table, [*near, *filter(None, [baseline])]) for table in tables]
        noisy = (i for i, ranks in enumerate(self.rankings) if not ranks.estimates.is_exact)
        self.main = next(noisy, 0) if main is None else main

        near += [ranks.trial_at(0) for ranks in self.rankings]
        found = (tuple(ranks.place_of(trial) for ranks in self.rankings) for trial in near)
        places = np.array([each for each in dict.fromkeys(found) if None not in each]).T
        values = np.array([r.values[its] for r, its in zip(self.rankings, places, strict=True)])
        kept = np.flatnonzero(count_dominators(values.T) == 0)
        kept = kept[values[self.main, kept].argsort(kind="stable")]
        self.places: Ints = places[:, kept]
        draws = self.rankings[self.main].draws[:, self.places[self.main]]
        self.chances: Floats = (draws <= draws[:, :1]).mean(axis=0)
        self.compromise = self._compromise(values[:, kept])

    @property
    def compromise_ties(self) -> bool:
        return bool(self.chances[self.compromise] >= TIE_CHANCE)

    def trial_at(self, place: int) -> Observation:
        return self.rankings[0].trial_at(self.places[0, place])

    def tradeoffs(self) -> list[Tradeoff]:
        columns = [
            r.in_users_units()[:, its] for r, its in zip(self.rankings, self.places, strict=True)
        ]
        first, tradeoffs = self.rankings[0], []
        for place, (values, lows, highs) in enumerate(np.transpose(columns).tolist()):
            trial, study = self.trial_at(place), first.table.study
            runs = len(first.table.runs_of(trial))
            name, params = study.id_of(trial), study.config_of(trial)
            tradeoffs.append(Tradeoff(name, params, (*values,), (*lows,), (*highs,), runs))
        return tradeoffs

    def deciding(self) -> list[Observation]:
        """The compromise, the point that it has to match, and the next that may match it too."""
        later = np.arange(len(self.chances)) > self.compromise
        close = np.flatnonzero(later & (self.chances >= _LEAST_CLOSE_CHANCE))[:_CLOSE_CALLS]
        return list(map(self.trial_at, dict.fromkeys([self.compromise, 0, *close.tolist()])))

    def _compromise(self, values: Floats) -> int:
        """The best in the other objectives of those that tie in the main one.

        Without noise none ties, and it is the knee: the nearest to the best in every objective.
        """
        values = np.array(list(map(clip_infinities, values)))
        spans = np.ptp(values, axis=1, keepdims=True)
        regrets = (values - values.min(axis=1, keepdims=True)) / np.where(spans, spans, 1)
        low, high = self.rankings[self.main].interval(0.9)[:, self.places[self.main, 0]].tolist()
        if high - low > _NEGLIGIBLE_SHARE * spans[self.main]:
            ties = self.chances >= TIE_CHANCE
            return int(np.where(ties, np.delete(regrets, self.main, 0).max(axis=0), 2).argmin())
        return int(regrets.max(axis=0).argmin())


def _near_the_front(tables: list[TrialTable]) -> list[Observation]:
    """One run of each such point. Those that were rerun are all among them."""
    table, rows = tables[0], np.flatnonzero(tables[0].eligible)
    dominators = count_dominators(np.column_stack([each.values[rows] for each in tables]))
    dominators[table.is_rerun[rows]] = 0
    order = dominators.argsort(kind="stable")[: max(_MOST_POINTS, int((dominators == 0).sum()))]
    near = rows[order[dominators[order] <= _MOST_DOMINATORS]]
    return list({table.keys[row]: table.trials[row] for row in near}.values())
