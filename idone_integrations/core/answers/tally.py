"""The trials' values gathered by point, so that repeats show the noise."""

import math

import numpy as np

from ..arrays import Bools, Floats
from .penalties import without_penalties
from .view import StudyView

_REPEATED_SHARE = 0.2  # of the points: so many equal repeats are no accident of a cache
_NOISE_RUNS = 50  # enough to know it to a tenth; worse points often have another noise


class Tally:
    """Arrays with an entry for each point that has a value: those that stand first, by mean."""

    def __init__(self, view: StudyView) -> None:
        runs = _runs_by_point(view)
        values, is_penalty = without_penalties(view)
        repeated = [rows for rows in runs if len(rows) > 1 and view.complete[rows[0]]]
        self.has_repeats = bool(repeated)
        self.repeats_differ = any(np.ptp(values[rows]) for rows in repeated)
        self.repeats_agree = not self.repeats_differ and _are_no_cache(repeated, len(runs), view)
        # With noisy constraints, most of a point's runs must meet them.
        shares = np.array([view.stands[rows].mean() for rows in runs])
        stands = (shares > 0) & (shares >= min(shares.max(), 0.5))
        counted = runs if self.repeats_differ else [rows[:1] for rows in runs]
        means = np.array([values[rows].mean() for rows in counted])
        is_complete = view.complete[[rows[0] for rows in runs]]
        order = np.lexsort((means, ~is_complete, ~stands))
        runs, counted = ([each[i] for i in order] for each in (runs, counted))

        self.runs = runs  # the view's rows
        self.points: Floats = view.points[[rows[0] for rows in runs]]
        self.stands: Bools = stands[order]
        self.means: Floats = means[order]
        self.is_complete: Bools = is_complete[order]
        # A forecast, or a penalty that was drawn in, shows where a trial stands but not its value.
        self.is_rough: Bools = ~self.is_complete | [is_penalty[rows].all() for rows in runs]
        self.counts: Floats = np.where(self.is_rough, 1.0, list(map(len, counted)))
        squares = [len(rows) * values[rows].var() for rows in counted]
        self.squares: Floats = np.where(self.is_rough, 0, squares)  # of the runs about their mean
        # The middle run's own value, which may be infinite.
        self.results: Floats = np.array([np.sort(view.values[r])[len(r) // 2] for r in runs])

    @property
    def noise(self) -> float | None:
        """The deviation between the runs of the best points that have several."""
        if not self.repeats_differ:
            return 0.0 if self.repeats_agree else None
        freedoms = np.cumsum(self.counts - 1)
        squares = np.cumsum(self.squares)
        last = np.argmax((freedoms >= min(freedoms[-1], _NOISE_RUNS)) & (squares > 0))
        return float(np.sqrt(squares[last] / max(freedoms[last], 1)))


def _runs_by_point(view: StudyView) -> list[list[int]]:
    keys = view.space.fingerprints(view.points)
    complete: dict[int, list[int]] = {}
    stopped: dict[int, list[int]] = {}
    for row in np.flatnonzero(view.has_value).tolist():
        (complete if view.complete[row] else stopped).setdefault(keys[row], []).append(row)
    return list((complete | {k: rows for k, rows in stopped.items() if k not in complete}).values())


def _are_no_cache(repeated: list[list[int]], points: int, view: StudyView) -> bool:
    """Whether they were run on purpose, or the space is used up, or many points have one."""
    on_purpose = any(view.is_rerun[rows[1:]].any() for rows in repeated)
    used_up = points >= math.prod(view.space.levels.tolist())
    return on_purpose or len(repeated) > (0 if used_up else _REPEATED_SHARE * points)
