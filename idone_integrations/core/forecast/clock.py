"""Putting curves side by side, whatever their steps count.

An *age* is 1 at a usual first report, and grows by 1 with each usual gap between reports. A *row*
has a curve's values at the ages in `AGES`, so that one column of several rows is one moment.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..arrays import Floats
from .curve import BLOCK_ENDS, LARGEST_REPORT, SINGLE_REPORTS, Curve

AGES = BLOCK_ENDS + 1.0
_ALIKE = 0.01  # in the logarithm of a length


@dataclass(frozen=True)
class Clock:
    """Trials may be of one length in steps, or in reports, as when the batch size is tuned.

    Until the complete trials show which, a trial has the lesser of its two ages.
    """

    first_step: float
    stride: float
    by_steps: bool = True
    by_reports: bool = True

    @classmethod
    def of(cls, curves: Sequence[Curve], *, complete: bool) -> "Clock":
        coarsest = max(
            curves, key=lambda each: (len(each.steps) > 1, _stride(each), -each.steps[0])
        )
        clock = cls(float(coarsest.steps[0]), _stride(coarsest))
        if not complete:
            return clock
        in_steps = np.ptp(np.log([max(clock.age_at(curve.end), 1) for curve in curves]))
        in_reports = np.ptp(np.log([_counts(curve)[-1] for curve in curves]))
        by_steps, by_reports = in_steps <= in_reports + _ALIKE, in_reports <= in_steps + _ALIKE
        return cls(clock.first_step, clock.stride, bool(by_steps), bool(by_reports))

    def age_at(self, step: float) -> float:
        return (step - self.first_step) / self.stride + 1

    def age(self, curve: Curve) -> float:
        return float(self.ages(curve)[-1])

    def ages(self, curve: Curve) -> Floats:
        return _ages(self, curve)

    def row(self, curve: Curve, objective: int) -> Floats:
        """Up to its latest number, with gaps bridged. It is empty if there is none."""
        return _row(self, curve, objective)


def column_at(age: float) -> int:
    """The last one by that age, or -1."""
    return int(AGES.searchsorted(age + 1e-9)) - 1


@lru_cache(maxsize=1024)
def _ages(clock: Clock, curve: Curve) -> Floats:
    if not clock.by_steps:
        return _counts(curve)
    by_steps = (curve.steps - clock.first_step) / clock.stride + 1
    return np.minimum(by_steps, _counts(curve)) if clock.by_reports else by_steps


@lru_cache(maxsize=1024)
def _row(clock: Clock, curve: Curve, objective: int) -> Floats:
    # A single report after blocks would show noise that they have averaged out.
    kept = slice(-1 if len(curve.steps) > SINGLE_REPORTS else None)
    ages, values = clock.ages(curve)[kept], curve.values[kept, objective]
    if not (has_number := np.abs(values) < LARGEST_REPORT).all():
        ages, values = ages[has_number], values[has_number]
    return np.interp(AGES[: column_at(ages[-1]) + 1], ages, values) if len(ages) else values


def _stride(curve: Curve) -> float:
    count = min(len(curve.steps), SINGLE_REPORTS) - 1
    return float(curve.steps[count] - curve.steps[0]) / count if count else 1.0


def _counts(curve: Curve) -> Floats:
    """How many reports it had made by each of its steps."""
    counts: Floats = AGES[: len(curve.steps)]
    if len(counts) <= SINGLE_REPORTS:
        return counts
    in_last_block = math.ceil((curve.steps[-1] - curve.steps[-2]) / _stride(curve) - 1e-9)
    return np.asarray(np.minimum(counts, counts[-2] + in_last_block))
