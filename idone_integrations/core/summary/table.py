"""A study's results as arrays, seen through one objective: trial by trial, and point by point.

A point's repeats may differ by noise. They may also agree because the objective is exact, or
because it looks its results up in a cache, and differ because it was changed.
"""

import math
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import checks
from ..arrays import Bools, Floats
from ..gp.targets import clip_infinities, draw_in_penalties, in_units, unit_of
from ..space.encoding import Space
from ..study.observation import Observation, Origin
from ..study.study import Study

START_TRIALS = 10  # Samplers spread about so many first trials over the space.


def index_of(study: Study, objective: int | str | None) -> int:
    count, names = len(study.signs), list(study.names)
    if objective is None and count == 1:
        return 0
    if isinstance(objective, str):
        if objective in names:
            return names.index(objective)
    elif objective is not None and checks.integer("objective", objective, minimum=0) < count:
        return int(objective)
    named = f", or one of the names {names}" if names else ", since they have no names"
    raise ValueError(
        f"objective is {objective!r}; expected the index of one of the {count} objectives, from 0 "
        f"to {count - 1}{named}."
    )


class TrialTable:
    """Arrays with an entry for each trial. In `values` lower is better, and NaN means none."""

    def __init__(self, study: Study, objective: int | str | None) -> None:
        count, index = len(study.signs), index_of(study, objective)
        self.study, self.objective = study, index
        self.trials = [trial for trial in study.trials if trial.row not in study.left_out]
        self.space: Space = study.layout.space
        self.complete: Bools = np.array([trial.complete for trial in self.trials], dtype=bool)
        self.stopped: Bools = np.array([trial.stopped for trial in self.trials], dtype=bool)
        self.failed: Bools = ~(self.complete | self.stopped)
        self.has_value: Bools = np.array([bool(trial.values) for trial in self.trials], dtype=bool)
        self.estimated: Bools = self.stopped & self.has_value
        self.is_rerun: Bools = np.array([t.origin is Origin.RERUN for t in self.trials], dtype=bool)
        if not self.complete.any():
            raise ValueError(self._none_is_complete())
        values = np.array([t.values[index] if t.values else np.nan for t in self.trials])
        unit = unit_of(values[self.complete])
        self.values: Floats = in_units(values, unit)
        self.factor = study.signs[index] * unit  # It turns `values` into the user's own.
        unnamed = "objective" if count == 1 else f"objective {index}"
        self.label = study.names[index] if study.names else unnamed
        self.eligible: Bools = np.array(list(map(study.is_eligible, self.trials)))

    @cached_property
    def points(self) -> Floats:
        return self.space.encode([trial.params for trial in self.trials])

    @cached_property
    def keys(self) -> NDArray[np.uint64]:
        """They are equal for the runs of one point."""
        return np.array(self.space.fingerprints(self.points), dtype=np.uint64)

    def key_of(self, trial: Observation) -> int:
        return self.space.fingerprints(self.space.encode([trial.params]))[0]

    def runs_of(self, trial: Observation) -> list[Observation]:
        """The complete trials that have its point."""
        rows = np.flatnonzero(self.complete & (self.keys == np.uint64(self.key_of(trial))))
        return [self.trials[row] for row in rows]

    @property
    def floor(self) -> float:
        """A value that no trial will pass: 0 for what looks like a loss, and 1 for a score."""
        values = self.values[self.complete]
        is_score = self.factor == -1 and values.min() >= -1 and values.max() <= 0
        return 0.0 if values.min() >= 0 else -1.0 if is_score else -np.inf

    def require_an_eligible_trial(self) -> None:
        if not self.eligible.any():
            raise ValueError(
                f"None of the {self.complete.sum()} complete trials is feasible, allowed and in "
                "the space, so there is nothing to recommend. Run more trials, or loosen the "
                "constraints."
            )

    def _none_is_complete(self) -> str:
        failed, stopped = self.failed.sum() + self.study.count_unseen_failures, self.stopped.sum()
        if not failed + stopped:
            return "No trial with parameters is complete yet; run some first."
        return f"No trial with parameters is complete: {failed} failed, and {stopped} were stopped."


def without_penalties(table: TrialTable) -> tuple[Floats, Bools]:
    """The values with penalties drawn in, and which those are. No forecast may be the best."""
    values = table.values.copy()
    values[table.has_value] = clip_infinities(values[table.has_value])
    best = values[table.complete].min()
    excess = np.maximum(values - best, 0)[table.has_value]
    # The first trials show what is usual, even when all the later ones crowd round an optimum.
    # Equal values count once, so that a penalty is unusual however many trials have it.
    first = np.unique(excess[excess > 0][:START_TRIALS])
    usual = first[(len(first) - 1) // 2] if len(first) else 0
    # The best feasible trial may lie far behind infeasible ones.
    usual = max(usual, values[table.eligible].min() - best if table.eligible.any() else 0)
    is_penalty = table.values > values  # It has been clipped.
    is_penalty[table.has_value] |= draw_in_penalties(excess, usual) < excess
    worst = np.max(values - best, where=table.has_value & ~is_penalty, initial=0) or abs(best) or 1
    return np.where(is_penalty, best + 1.5 * worst, np.maximum(values, best)), is_penalty


def rank_correlation(a: Floats, b: Floats) -> float:
    """Spearman's, in the standard deviations that it has by chance. It is 0 if one is constant."""
    a, b = ((x[:, None] > x).sum(axis=1) - (x[:, None] < x).sum(axis=1) * 1.0 for x in (a, b))
    return float(a @ b / (np.sqrt((a @ a) * (b @ b) / (len(a) - 1)) or 1))


# Values are equal up to rounding if they differ by less than both shares: of their own size, which
# allows for single precision, and of the range of all values.
_ROUNDING_OF_SIZE, _ROUNDING_OF_RANGE = 1e-6, 1e-5
_REPEATED_SHARE = 0.2  # Equal repeats at this share of the points are no accident of a cache.
_CACHED_SHARE = 0.2  # A repeat that took under this share of the first run's time did not train.
_LEAST_SECONDS = 0.005  # A quicker trial's time is mostly the framework's.
_NOISE_FREEDOM = 15  # The noise is taken from so many repeats of the best points.
_EQUAL_PAIRS_PER_CHANGE, _UNEQUAL_PAIRS_PER_CHANGE = 3, 2


class Change(NamedTuple):
    """An exact objective began to give other values at these `rows`, up to `size` apart."""

    rows: list[int]
    size: float


class PointTable:
    """Arrays with an entry for each point that has a value: the eligible ones first, by mean.

    Attributes:
        repeats_differ: Repeated runs have measured some noise.
        repeats_agree: They show that there is none, whatever the other trials look like.
        reruns_agree: `confirm` got the same values again, and took the time to compute them.
    """

    def __init__(self, table: TrialTable, left_out: Bools | None = None) -> None:
        values, is_penalty = without_penalties(table)
        self._table, self._values = table, values
        self._range = float(np.nanmax(values) - np.nanmin(values))
        runs = _runs_by_point(
            table, table.has_value if left_out is None else table.has_value & ~left_out
        )
        pairs = [pair for rows in runs if table.complete[rows[0]] for pair in pairwise(rows)]
        self.has_repeats, self.change = bool(pairs), self._find_change(pairs)
        self.repeats_differ = not self.change and not all(map(self._are_equal, pairs))
        self.repeats_agree = not self.repeats_differ and self._are_no_cache(pairs, len(runs))
        self.reruns_agree = not self.repeats_differ and any(
            table.is_rerun[later] and self._took_time(earlier, later) for earlier, later in pairs
        )

        # With noisy constraints, most of a point's runs must meet them.
        shares = np.array([table.eligible[rows].mean() for rows in runs])
        eligible = (shares > 0) & (shares >= min(shares.max(), 0.5))
        if self.change:
            runs = [sorted(rows, key=values.__getitem__) for rows in runs]
        counted = self._independent(runs)
        means = np.array([values[rows].mean() for rows in counted])
        is_complete = table.complete[[rows[0] for rows in runs]]
        order = np.lexsort((means, ~is_complete, ~eligible))
        runs, counted = ([each[i] for i in order] for each in (runs, counted))

        self.runs = runs  # Each point has its rows in the `TrialTable`.
        self.points: Floats = table.points[[rows[0] for rows in runs]]
        self.eligible: Bools = eligible[order]
        self.means: Floats = means[order]
        self.is_complete: Bools = is_complete[order]
        # A forecast, or a penalty that was drawn in, gives a trial's rank but not its value.
        self.is_rough: Bools = ~self.is_complete | [is_penalty[rows].all() for rows in runs]
        self.counts: Floats = np.where(self.is_rough, 1.0, list(map(len, counted)))
        squares = [len(rows) * values[rows].var() for rows in counted]
        self.squares: Floats = np.where(self.is_rough, 0, squares)  # They are about each mean.
        keys = table.keys[[rows[0] for rows in runs]].tolist()
        self._indices = {key: index for index, key in enumerate(keys) if self.is_complete[index]}
        # Each is the middle run's own value, which may be infinite.
        self.results: Floats = np.array([np.sort(table.values[r])[len(r) // 2] for r in counted])

    @property
    def noise(self) -> float | None:
        """The deviation between the runs of the best points that have several."""
        if not self.squares.any():
            return None
        freedoms, squares = np.cumsum(self.counts - 1), np.cumsum(self.squares)
        last = np.argmax((freedoms >= min(freedoms[-1], _NOISE_FREEDOM)) & (squares > 0))
        return float(np.sqrt(squares[last] / max(freedoms[last], 1)))

    def trial_of(self, index: int) -> Observation:
        """A point's first run, or its first that is eligible and feasible."""
        table = self._table
        row = min(
            self.runs[index], key=lambda r: (not table.eligible[r], table.trials[r].violation)
        )
        return table.trials[row]

    def index_of(self, trial: Observation) -> int | None:
        """None if no run of its point is complete."""
        return self._indices.get(self._table.key_of(trial))

    def _are_equal(self, rows: tuple[int, int]) -> bool:
        a, b = self._values[list(rows)].tolist()
        rounding = min(_ROUNDING_OF_SIZE * abs(a), _ROUNDING_OF_RANGE * self._range)
        return bool(abs(a - b) <= max(rounding, 8 * math.ulp(a)))

    def _independent(self, runs: list[list[int]]) -> list[list[int]]:
        """Each point's runs without those that only give an earlier value again."""
        if not self.repeats_differ:
            return [rows[:1] for rows in runs]
        firsts = self._values[[rows[0] for rows in runs if self._table.complete[rows[0]]]]
        if len(np.unique(firsts)) < len(firsts):  # Where points tie, runs may tie by chance.
            return runs
        return [list({self._values[row]: row for row in rows}.values()) for rows in runs]

    def _are_no_cache(self, pairs: list[tuple[int, int]], points: int) -> bool:
        """Of equal repeats. A cache would give the same bits, and the same in every objective."""
        table = self._table
        if any(table.trials[a].values != table.trials[b].values for a, b in pairs):
            return True
        unplanned = (pair for pair in pairs if not table.is_rerun[pair[1]])
        repeated = {table.keys[a] for a, b in unplanned if not self._was_looked_up(a, b)}
        used_up = points >= math.prod(table.space.levels.tolist())
        return len(repeated) > (0 if used_up else _REPEATED_SHARE * points)

    def _was_looked_up(self, earlier: int, later: int) -> bool:
        key, trials = self._table.keys[earlier], self._table.trials
        first, again = (
            trials[int((self._table.keys == key).argmax())].seconds,
            trials[later].seconds,
        )
        return bool(first and again is not None and again < _CACHED_SHARE * first)

    def _took_time(self, earlier: int, later: int) -> bool:
        seconds = self._table.trials[later].seconds or 0
        return seconds > _LEAST_SECONDS and not self._was_looked_up(earlier, later)

    def _find_change(self, pairs: list[tuple[int, int]]) -> Change | None:
        """A few moments, which every unequal pair of runs spans and no equal pair does."""
        equal = set(filter(self._are_equal, pairs))
        unequal = sorted(set(pairs) - equal, key=lambda pair: pair[1])
        may_be_first = np.ones(len(self._values), dtype=bool)
        for earlier, later in equal:
            may_be_first[earlier + 1 : later + 1] = False
        rows: list[int] = []
        for earlier, later in unequal:
            if not rows or rows[-1] <= earlier:
                if not len(free := np.flatnonzero(may_be_first[earlier + 1 : later + 1])):
                    return None
                rows.append(earlier + 1 + int(free[-1]))
        most = min(len(equal) / _EQUAL_PAIRS_PER_CHANGE, len(unequal) / _UNEQUAL_PAIRS_PER_CHANGE)
        if not 0 < len(rows) <= most:
            return None
        return Change(rows, max(float(np.ptp(self._values[list(pair)])) for pair in unequal))


def _runs_by_point(table: TrialTable, among: Bools) -> list[list[int]]:
    keys = table.keys.tolist()
    complete: dict[int, list[int]] = {}
    stopped: dict[int, list[int]] = {}
    for row in np.flatnonzero(among).tolist():
        (complete if table.complete[row] else stopped).setdefault(keys[row], []).append(row)
    return list((complete | {k: rows for k, rows in stopped.items() if k not in complete}).values())
