"""A study's trials as arrays, seen through one objective: trial by trial, and point by point."""

import math
from functools import cached_property

import numpy as np

from .. import checks
from ..arrays import Bools, Floats
from ..gp.targets import clip_infinities, draw_in_penalties, in_units, unit_of
from ..space.encoding import Space
from ..study.observation import Origin
from ..study.study import Study

START_TRIALS = 10  # Samplers spread about so many first trials over the space.


class TrialTable:
    """Arrays with an entry for each trial. In `values` lower is better, and NaN means none."""

    def __init__(self, study: Study, objective: int | None) -> None:
        count = len(study.signs)
        index = 0 if objective is None else checks.integer("objective", objective, minimum=0)
        if index >= count or (objective is None and count > 1):
            raise ValueError(
                f"objective is {objective}; expected the index of one of the {count} "
                f"objectives, from 0 to {count - 1}."
            )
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


_REPEATED_SHARE = 0.2  # Equal repeats at this share of the points are no accident of a cache.
_NOISE_RUNS = 50  # The noise is taken from so many of the best runs, as worse ones may differ.


class PointTable:
    """Arrays with an entry for each point that has a value: the eligible ones first, by mean."""

    def __init__(self, table: TrialTable) -> None:
        runs = _runs_by_point(table)
        values, is_penalty = without_penalties(table)
        repeated = [rows for rows in runs if len(rows) > 1 and table.complete[rows[0]]]
        self.has_repeats = bool(repeated)
        self.repeats_differ = any(np.ptp(values[rows]) for rows in repeated)
        self.repeats_agree = not self.repeats_differ and _are_no_cache(repeated, len(runs), table)
        # With noisy constraints, most of a point's runs must meet them.
        shares = np.array([table.eligible[rows].mean() for rows in runs])
        eligible = (shares > 0) & (shares >= min(shares.max(), 0.5))
        counted = runs if self.repeats_differ else [rows[:1] for rows in runs]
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
        # They are taken about each mean.
        self.squares: Floats = np.where(self.is_rough, 0, squares)
        # Each is the middle run's own value, which may be infinite.
        self.results: Floats = np.array([np.sort(table.values[r])[len(r) // 2] for r in runs])

    @property
    def noise(self) -> float | None:
        """The deviation between the runs of the best points that have several."""
        if not self.repeats_differ:
            return 0.0 if self.repeats_agree else None
        freedoms = np.cumsum(self.counts - 1)
        squares = np.cumsum(self.squares)
        last = np.argmax((freedoms >= min(freedoms[-1], _NOISE_RUNS)) & (squares > 0))
        return float(np.sqrt(squares[last] / max(freedoms[last], 1)))


def _runs_by_point(table: TrialTable) -> list[list[int]]:
    keys = table.space.fingerprints(table.points)
    complete: dict[int, list[int]] = {}
    stopped: dict[int, list[int]] = {}
    for row in np.flatnonzero(table.has_value).tolist():
        (complete if table.complete[row] else stopped).setdefault(keys[row], []).append(row)
    return list((complete | {k: rows for k, rows in stopped.items() if k not in complete}).values())


def _are_no_cache(repeated: list[list[int]], points: int, table: TrialTable) -> bool:
    """Whether they were run on purpose, or the space is used up, or many points have one."""
    on_purpose = any(table.is_rerun[rows[1:]].any() for rows in repeated)
    used_up = points >= math.prod(table.space.levels.tolist())
    return on_purpose or len(repeated) > (0 if used_up else _REPEATED_SHARE * points)
