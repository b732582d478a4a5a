"""Telling whether a trial that was ended from outside was stopped early or had run its course.

Tune does not say which. A trial counts as stopped early if a scheduler could have preferred another
to it: one that was ahead of it at its end, and went on.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from functools import cache

from ..forecast.curve import Curve
from .ledger import Ledger
from .observation import Observation


class Interruptions:
    """Trials are filed by their last steps, so those of one length are never compared."""

    def __init__(self, ledger: Ledger, doubtful: dict[int, tuple[float, ...]]) -> None:
        self._ledger = ledger
        # The interrupted trials that no ended trial has outrun: their own last values, by row.
        self.doubtful = doubtful
        self._curves_by_end: dict[float, list[Curve]] = defaultdict(list)
        self._doubtful_by_end: dict[float, set[int]] = defaultdict(set)
        self._outrun_for_now = {row for row in doubtful if ledger.history[row].estimated}
        for ended in ledger.history:
            self._file(ended)

    def judge_by_ended(self, ended: Observation, *, interrupted: bool) -> None:
        """Compare a trial that has just ended with the earlier ones. These verdicts are final."""
        if (curve := ended.curve) is None:
            return
        for row in self._doubtful_that_end_by(math.nextafter(curve.end, -math.inf)):
            self._stop_if_outrun(self._ledger.history[row], [curve])
        if interrupted and ended.values:
            self.doubtful[ended.row] = ended.values
        self._file(ended)
        if ended.row in self.doubtful:
            longer = (curves for end, curves in self._curves_by_end.items() if end > curve.end)
            self._stop_if_outrun(ended, (rival for each in longer for rival in reversed(each)))

    def judge_by_unfinished(self) -> None:
        """Running trials show as much as ended ones, but a restart can take their reports back."""
        if not self.doubtful:
            return
        ledger = self._ledger
        reached = {trial: next(reversed(steps)) for trial, steps in ledger.reports.items() if steps}
        curve_of = cache(lambda trial: Curve.of(ledger.reports[trial]))
        within_reach = self._doubtful_that_end_by(max(reached.values(), default=-math.inf))
        rows, self._outrun_for_now = self._outrun_for_now.union(within_reach), set()
        for row in sorted(row for row in rows if row in self.doubtful):
            doubted, own = ledger.history[row], ledger.history[row].curve
            as_far = [trial for trial, step in reached.items() if own and step >= own.end]
            if outrun := any(own and curve_of(trial).leads(own) for trial in as_far):
                self._outrun_for_now.add(row)
            if outrun != doubted.estimated:
                values = self.doubtful[row]
                ledger.revise(replace(doubted, values=values, estimated=outrun, share=1.0))

    def _file(self, ended: Observation) -> None:
        if ended.curve is not None:
            self._curves_by_end[ended.curve.end].append(ended.curve)
            if ended.row in self.doubtful:
                self._doubtful_by_end[ended.curve.end].add(ended.row)

    def _doubtful_that_end_by(self, step: float) -> list[int]:
        return [row for end, rows in self._doubtful_by_end.items() if end <= step for row in rows]

    def _stop_if_outrun(self, doubted: Observation, longer: Iterable[Curve]) -> None:
        if (own := doubted.curve) and own.is_outrun(longer):
            del self.doubtful[doubted.row]
            self._doubtful_by_end[own.end].remove(doubted.row)
            self._ledger.revise(replace(doubted, estimated=True))
