"""A study's results point by point, and what its repeated runs show.

Repeats may differ by noise. They may also agree because the objective is exact, or because it looks
its results up in a cache, and differ because it was changed.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats
from ..study.observation import Observation
from .table import TrialTable, without_penalties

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

    def __init__(self, table: TrialTable, left_out: Bools) -> None:
        values, is_penalty = without_penalties(table)
        self._table, self._values = table, values
        self._range = float(np.nanmax(values) - np.nanmin(values))
        runs = _runs_by_point(table, table.has_value & ~left_out)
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
