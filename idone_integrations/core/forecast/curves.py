"""Learning curves, and a common time scale on which to compare them, whatever their steps count.

A trial's *age* is 1 at a usual first report, and grows by 1 with each usual gap between reports. A
*row* has a curve's values at the ages in `AGES`, so that one column of several rows is one moment
of training.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats

# The first reports are kept as they are. Later ones are averaged in blocks that grow by a tenth.
SINGLE_REPORTS = 64
BLOCK_ENDS = np.concatenate(
    [np.arange(SINGLE_REPORTS), (SINGLE_REPORTS * 1.1 ** np.arange(1, 200)).astype(np.int64)]
)
LARGEST_REPORT = 1e300  # Under this, differences do not overflow.


class Report(NamedTuple):
    # There is one for each objective, and perhaps a scheduler's own metric.
    values: Sequence[float]
    seconds: float = math.nan  # They count from the trial's start.


@dataclass(frozen=True, eq=False)
class Curve:
    """A trial's reports by step. A block of averaged reports has the step of its last one."""

    steps: Floats  # (k,), rising
    values: Floats  # (k, m or more)
    seconds: Floats  # (k,)

    @classmethod
    def of(cls, reports: Mapping[Any, Report]) -> "Curve":
        steps = sorted(reports)
        width = len(reports[steps[-1]].values)
        values = [[*reports[step].values, *[math.nan] * width][:width] for step in steps]
        seconds = [reports[step].seconds for step in steps]
        return _compressed(*(np.array(each, float) for each in (steps, values, seconds)))

    @classmethod
    def of_numbers(cls, reports: Mapping[Any, float], sign: int = 1) -> "Curve":
        steps, values = (np.fromiter(each, float) for each in (reports, reports.values()))
        order = steps.argsort(kind="stable")
        return _compressed(steps[order], sign * values[order, None], np.full(len(steps), np.nan))

    @classmethod
    def from_plain(cls, plain: Sequence[Any]) -> "Curve":
        return cls(*(np.array(each, float) for each in plain))

    @property
    def end(self) -> float:
        return float(self.steps[-1])

    def to_plain(self) -> list[Any]:
        return [self.steps.tolist(), self.values.tolist(), self.seconds.tolist()]

    def is_outrun(self, others: Iterable["Curve"]) -> bool:
        """Whether another was ahead of it at its end, and went on."""
        return any(other.end > self.end and other.leads(self) for other in others)

    def leads(self, other: "Curve") -> bool:
        """Whether a scheduler could have stopped `other`, where it ends, in favour of this one.

        Schedulers count in steps or in seconds, and compare the latest values or a running mean.
        """
        width = min(self.values.shape[1], other.values.shape[1])
        ours, theirs = self.values[:, :width], other.values[:, :width]
        best = np.fmin.reduce(theirs)
        by_step = max(int((self.steps <= other.end).sum()), 1)
        for count in {by_step, max(int((self.seconds <= other.seconds[-1]).sum()), by_step)}:
            latest_first = ours[:count][::-1]
            with np.errstate(all="ignore"):
                means = latest_first.cumsum(axis=0) / np.arange(1, count + 1)[:, None]
            if (latest_first[0] < theirs[-1]).any() or (means < best).any():
                return True
        return False


def _compressed(steps: Floats, values: Floats, seconds: Floats) -> Curve:
    if len(steps) <= SINGLE_REPORTS + 1:
        return Curve(steps, values, seconds)
    ends = np.append(BLOCK_ENDS[: BLOCK_ENDS.searchsorted(len(steps) - 1)], len(steps) - 1)
    starts, is_finite = np.append(0, ends[:-1] + 1), np.isfinite(values)
    counts = np.add.reduceat(is_finite, starts, dtype=np.int64)
    with np.errstate(all="ignore"):
        means = np.add.reduceat(np.where(is_finite, values, 0), starts) / counts
    means = np.where(counts > 0, means, values[ends])
    means[-1] = values[-1]
    return Curve(steps[ends], means, seconds[ends])


AGES = BLOCK_ENDS + 1.0
_ALIKE = 0.01  # Lengths are alike if their logarithms differ by less.


@dataclass(frozen=True)
class TimeScale:
    """Trials may be of one length in steps, or in reports, as when the batch size is tuned.

    Until the complete trials show which, a trial has the lesser of its two ages.
    """

    first_step: float
    stride: float
    by_steps: bool = True
    by_reports: bool = True

    @classmethod
    def of(cls, curves: Sequence[Curve], *, complete: bool) -> "TimeScale":
        coarsest = max(
            curves, key=lambda each: (len(each.steps) > 1, _stride(each), -each.steps[0])
        )
        time_scale = cls(float(coarsest.steps[0]), _stride(coarsest))
        if not complete:
            return time_scale
        in_steps = np.ptp(np.log([max(time_scale.age_at(curve.end), 1) for curve in curves]))
        in_reports = np.ptp(np.log([_counts(curve)[-1] for curve in curves]))
        by_steps, by_reports = in_steps <= in_reports + _ALIKE, in_reports <= in_steps + _ALIKE
        return cls(time_scale.first_step, time_scale.stride, bool(by_steps), bool(by_reports))

    def age_at(self, step: float) -> float:
        return (step - self.first_step) / self.stride + 1

    def age(self, curve: Curve) -> float:
        return float(self.ages(curve)[-1])

    def ages(self, curve: Curve) -> Floats:
        return _ages(self, curve)

    def row(self, curve: Curve, objective: int) -> Floats:
        """The row up to the curve's latest number, with gaps bridged. It may be empty."""
        return _row(self, curve, objective)


def column_at(age: float) -> int:
    """The last column that a curve of this age has, or -1."""
    return int(AGES.searchsorted(age + 1e-9)) - 1


@lru_cache(maxsize=1024)
def _ages(time_scale: TimeScale, curve: Curve) -> Floats:
    if not time_scale.by_steps:
        return _counts(curve)
    by_steps = (curve.steps - time_scale.first_step) / time_scale.stride + 1
    return np.minimum(by_steps, _counts(curve)) if time_scale.by_reports else by_steps


@lru_cache(maxsize=1024)
def _row(time_scale: TimeScale, curve: Curve, objective: int) -> Floats:
    # A single report after blocks would show noise that they have averaged out.
    kept = slice(-1 if len(curve.steps) > SINGLE_REPORTS else None)
    ages, values = time_scale.ages(curve)[kept], curve.values[kept, objective]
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
