"""Telling whether a trial that was ended from outside was stopped early or had run its course.

Tune does not say which. A trial counts as stopped early if a scheduler could have preferred another
to it: one that was ahead of it at its end, and went on.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import cache

from .curves import Curve
from .ledger import Ledger
from .observation import Observation


class Interruptions:
    def __init__(self, ledger: Ledger, doubtful: dict[int, tuple[float, ...]]) -> None:
        self._ledger = ledger
        # The interrupted trials that no ended trial has outrun: their own last values, by row.
        self.doubtful = doubtful

    def judge_by_ended(self, ended: Observation, *, interrupted: bool) -> None:
        """Compare a trial that has just ended with the earlier ones. These verdicts are final."""
        if ended.curve is None:
            return
        for row in list(self.doubtful):
            self._stop_if_outrun(self._ledger.history[row], [ended])
        if interrupted and ended.values:
            self.doubtful[ended.row] = ended.values
            self._stop_if_outrun(ended, reversed(self._ledger.history))

    def judge_by_unfinished(self) -> None:
        """Running trials show as much as ended ones, but a restart can take their reports back."""
        ledger = self._ledger
        reached = {trial: next(reversed(steps)) for trial, steps in ledger.reports.items() if steps}
        curve_of = cache(lambda trial: Curve.of(ledger.reports[trial]))
        for row, own_values in self.doubtful.items():
            doubted, own = ledger.history[row], ledger.history[row].curve
            as_far = [trial for trial, step in reached.items() if own and step >= own.end]
            outrun = any(own and curve_of(trial).leads(own) for trial in as_far)
            if outrun != doubted.estimated:
                ledger.revise(replace(doubted, values=own_values, estimated=outrun, share=1.0))

    def _stop_if_outrun(self, doubted: Observation, rivals: Iterable[Observation]) -> None:
        own, curves = doubted.curve, (rival.curve for rival in rivals if rival.curve)
        if own and any(curve.end > own.end and curve.leads(own) for curve in curves):
            del self.doubtful[doubted.row]
            self._ledger.revise(replace(doubted, estimated=True))
