"""Whether a trial that Tune ended was stopped early, or had run its course.

Tune does not say which, so the learning curves decide:

- A trial that is marked as done was stopped if a scheduler could have preferred another to it: one
  that was ahead of it at its end, and went on. But a trainable can set that mark too. So a trial
  that improved, and has the job's best result, has run its course, unless the job shows that a
  scheduler is at work.
- A trial that was cut off has run its course only if it is as long as the longest, and a trial of
  that length has ended in another way.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from functools import cache
from typing import NamedTuple

from ..forecast.curves import Curve, Report
from .observation import Ending, Observation

# Successive halving stops at least half of the trials at its first rung.
_FEWEST_AT_A_RUNG, _LEAST_SHARE_AT_A_RUNG = 3, 1 / 3


class OpenEnding(NamedTuple):
    """A trial that may yet turn out to have been stopped. If not, `values` are its result."""

    ending: Ending
    values: tuple[float, ...]


class Endings:
    """Trials are filed by their last steps, so that those of one length are never compared."""

    def __init__(self) -> None:
        self.undecided: dict[int, OpenEnding] = {}  # Its keys are rows.
        self._curves: dict[int, Curve] = {}
        self._curves_by_end: dict[float, list[Curve]] = defaultdict(list)
        # By last step, these are the done trials that no other has outrun so far.
        self._not_outrun: dict[float, set[int]] = defaultdict(set)
        self._outrun: set[int] = set()  # A trial that has ended has outrun these.
        self._outrun_at: Counter[float] = Counter()  # It counts those by their last step.
        self._cut_off: set[int] = set()
        self._longest, self._finished_at = -math.inf, set[float]()
        self._best: tuple[float, ...] = ()
        self._shows_a_scheduler = False

    def add(self, trial: Observation, open_ending: OpenEnding | None) -> None:
        if values := open_ending.values if open_ending else trial.values if trial.complete else ():
            self._best = tuple(map(min, self._best or values, values))
        if (curve := trial.curve) is None:
            return
        for end in [end for end in self._not_outrun if end < curve.end]:
            for row in list(self._not_outrun[end]):
                self._check(row, [curve])
        self._curves_by_end[curve.end].append(curve)
        self._longest = max(self._longest, curve.end)
        if values and not (open_ending and open_ending.ending is Ending.CUT_OFF):
            self._finished_at.add(curve.end)
        if open_ending is None:
            return
        self.undecided[trial.row], self._curves[trial.row] = open_ending, curve
        if open_ending.ending is Ending.CUT_OFF:
            self._cut_off.add(trial.row)
        else:
            self._not_outrun[curve.end].add(trial.row)
            longer = (curves for end, curves in self._curves_by_end.items() if end > curve.end)
            self._check(trial.row, (other for each in longer for other in reversed(each)))

    def stopped(self, running: Iterable[dict[int, Report]]) -> set[int]:
        """The `undecided` rows that count as stopped, given the running trials' reports.

        A restart can take those reports back. So only the verdicts that rest on ended trials are
        final: they are given once, and the trial is then no longer undecided.
        """
        rows = set(self._take_final_stops())
        if self._longest not in self._finished_at:
            rows |= self._cut_off
        return rows.union(self._outrun_by([steps for steps in running if steps]))

    def _check(self, row: int, longer: Iterable[Curve]) -> None:
        own = self._curves[row]
        if own.is_outrun(longer):
            self._not_outrun[own.end].remove(row)
            self._outrun.add(row)
            self._outrun_at[own.end] += 1
            self._shows_a_scheduler |= len(own.steps) == 1

    def _take_final_stops(self) -> list[int]:
        short = [row for row in self._cut_off if self._curves[row].end < self._longest]
        self._shows_a_scheduler |= bool(short)
        rows = short + [row for row in self._outrun if not self._may_have_ended_itself(row)]
        for row in rows:
            del self.undecided[row], self._curves[row]
            self._outrun.discard(row)
            self._cut_off.discard(row)
        return rows

    def _may_have_ended_itself(self, row: int) -> bool:
        ending, values = self.undecided[row]
        count = sum(map(len, self._curves_by_end.values()))
        rung = max(_FEWEST_AT_A_RUNG, _LEAST_SHARE_AT_A_RUNG * count)
        if self._shows_a_scheduler or max(self._outrun_at.values()) >= rung:
            return False
        is_best = any(own <= best for own, best in zip(values, self._best, strict=True))
        first, *_, last = self._curves[row].values[:, 0]
        return is_best and ending is Ending.DONE and bool(last < first)

    def _outrun_by(self, running: list[dict[int, Report]]) -> Iterator[int]:
        curve_of = cache(lambda index: Curve.of(running[index]))
        reached = [next(reversed(steps.keys())) for steps in running]
        for end, rows in self._not_outrun.items():
            as_far = [index for index, step in enumerate(reached) if step >= end]
            for row in rows if as_far else ():
                if any(curve_of(index).leads(self._curves[row]) for index in as_far):
                    yield row
