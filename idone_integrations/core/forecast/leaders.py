"""What the best trials had done by a column, and what they went on to do."""

import math
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from .clock import AGES, Clock
from .curve import Curve
from .results import LEADERS, Exchange, Finished, concordance, same_rank
from .trend import Trend, share_of_repeats

_UNSEEN_LENGTH = 1.25  # where lengths differ, a trial may be so many times as long as any yet
GUESSED_LENGTH, _GUESSED_SHARE = 20, 0.25  # while no trial is complete
_SHAPE_SHARES = np.array([0.1, 0.25, 0.5, 0.8, 1])
_LATE_SHARE = 0.4  # of the length
_THIRD_DIFFERENCE = 3.0  # its median size, for noise with a deviation of 1


class Stage(NamedTuple):
    """The leaders at one column. Each number is a median over them, unless it says otherwise."""

    best: Trend
    worst_level: float
    ranked_nows: Floats  # of all the complete trials, sorted
    rest: float  # what they had yet to gain
    promise: float
    miss: float  # the deviation of their rests
    surprise: float  # the most that one gained beyond its promise
    fall: float  # from their worst report so far to their finish
    noise: float
    tilt: float  # the slope of the complete trials' finishes against their levels
    concordance: float  # of the complete trials' levels with their results


class Leaders:
    """Complete trials that stand today, with the best result first."""

    are_complete = True

    def __init__(self, ranked: Sequence[Finished]) -> None:
        curves = [trial.curve for trial in ranked]
        self.objective, self.exchange = ranked[0].objective, Exchange(ranked)
        self.clock = Clock.of(curves, complete=self.are_complete)
        self.ages = [max(self.clock.age(curve), 1) for curve in curves]
        self.finishes: list[float] = self.exchange.finishes.tolist()
        rows = (self.clock.row(curve, self.objective) for curve in curves)
        self.rows = [
            row if len(row) else t.numbers[-1:] for row, t in zip(rows, ranked, strict=True)
        ]
        # The best trial may have resumed late, or have begun without numbers.
        is_number = np.isfinite(curves[0].values[:, self.objective])
        self.first_age = float(self.clock.ages(curves[0])[is_number.argmax()]) - 0.5
        self.top = max(float(row.max()) for row in self.rows[:LEADERS])
        self.span = self.top - min(self.finishes[0], float(self.rows[0].min()))
        self._last_steps = {curve.end for curve in curves[:LEADERS]}
        self._last_steps.add(curves[int(np.argmax(self.ages))].end)
        self.shape = np.median(list(map(_shape, self.rows[:3], self.finishes)), axis=0).tolist()
        self.late_drop = median(map(_late_drop, self.rows[:3])) if self.are_complete else 0.0
        self.repeats = median(map(share_of_repeats, self.rows[:LEADERS]))
        self._records = -np.minimum.accumulate(self.rows[0])
        self._stages: dict[int, Stage] = {}

    def length(self, age: float, cap: float | None = None) -> float:
        """The age at which a trial of this age would end. A cap on its steps is only a bound."""
        longest, leading = max(self.ages), self.ages[:LEADERS]
        if longest - min(self.ages) >= 1:
            widest = 1 if cap is None else max(leading) / min(leading)
            longest *= max(_UNSEEN_LENGTH, widest)
        return self._capped(longest if age <= longest else _UNSEEN_LENGTH * age, age, cap)

    def may_be_at_its_end(self, curve: Curve) -> bool:
        age = self.clock.age(curve)
        return curve.end in self._last_steps or age >= self.length(age)

    def result_by_rank(self, row: Floats) -> float:
        """The one that has the rank of the row's last report, for reports that are no progress."""
        reports = np.sort([each[: len(row)][-1] for each in self.rows])
        return same_rank(float(row[-1]), reports, self.exchange.results)

    def age_to_reach(self, value: float) -> float:
        """The best trial's, or twice its length if it never got there."""
        records = self._records
        if -value > records[-1]:
            return 2 * self.ages[0]
        return float(np.interp(-value, records, AGES[: len(records)]))

    def at(self, column: int) -> Stage:
        if column not in self._stages:
            self._stages[column] = self._stage(column)
        return self._stages[column]

    def _capped(self, length: float, age: float, cap: float | None) -> float:
        is_known = cap is not None and self.clock.by_steps
        return max(min(length, self.clock.age_at(cap)), age) if cap and is_known else length

    def _stage(self, column: int) -> Stage:
        rows = [row[: column + 1] for row in self.rows]
        trends = list(map(Trend.of, rows))
        rests, promises, falls = [], [], []
        leading = zip(rows[:LEADERS], trends, self.finishes, self.ages, strict=False)
        for row, trend, finish, age in leading:
            rests.append(trend.now - finish)
            promises.append(trend.promise(max(math.sqrt(age) - math.sqrt(AGES[column]), 0)))
            falls.append(max(float(row.max()) - finish, 0))
        rest, levels = median(rests), np.array([trend.level for trend in trends])
        return Stage(
            best=trends[0],
            worst_level=float(levels[:LEADERS].max()),
            ranked_nows=np.sort([trend.now for trend in trends]),
            rest=rest,
            promise=median(promises),
            miss=math.hypot(*(each - rest for each in rests)) / math.sqrt(max(len(rests) - 1, 1)),
            surprise=max(a - b for a, b in zip(rests, promises, strict=True)),
            fall=median(falls),
            noise=median(_noise(row, column) for row in self.rows[:LEADERS]),
            tilt=_tilt(levels, self.exchange.finishes),
            concordance=concordance(levels, self.exchange.results),
        )


class FrontRunners(Leaders):
    """Running trials as they were at one column, which stand in while none is complete."""

    are_complete = False

    def __init__(self, curves: Sequence[Curve], clock: Clock, column: int) -> None:
        steps = clock.first_step + (AGES[: column + 1] - 1) * clock.stride
        rows = [clock.row(curve, 0)[: column + 1] for curve in curves]
        ranked = sorted(rows, key=lambda row: Trend.of(row).level)[:LEADERS]
        super().__init__([Finished(Curve(steps, r[:, None], steps), r[-1]) for r in ranked])
        self.clock, self.rows, self.ages = clock, ranked, [AGES[column]] * len(ranked)

    def length(self, age: float, cap: float | None = None) -> float:
        return self._capped(max(GUESSED_LENGTH, age / _GUESSED_SHARE), age, cap)

    def may_be_at_its_end(self, curve: Curve) -> bool:
        return False


@np.errstate(all="ignore")
def _tilt(levels: Floats, finishes: Floats) -> float:
    """From -1 to 1. It is 0.5 where finishes follow levels one to one."""
    these, those = levels - levels.mean(), finishes - finishes.mean()
    slope = float(these @ those / (these @ these))
    return 0 if math.isnan(slope) else math.atan(slope) * 2 / math.pi


def _shape(row: Floats, finish: float) -> list[float]:
    """How far it was from its finish at some shares of its length, and at its best."""
    columns = AGES[: len(row)].searchsorted(AGES[len(row) - 1] * _SHAPE_SHARES - 1e-9)
    gaps = np.append(row[columns], row.min()) - finish
    return list(np.arcsinh(30 * gaps / (np.ptp(np.append(row, finish)) or 1)))


def _late_drop(row: Floats) -> float:
    """The most that a late report gained beyond the one before and noise, over the row's range."""
    first = max(int(AGES.searchsorted(_LATE_SHARE * AGES[len(row) - 1])) - 2, 0)
    gains = -np.diff(np.minimum.accumulate(row)[first:])
    sudden = np.diff(gains).max(initial=0) - _noise(row, first + len(gains) // 3)
    return float(sudden / (np.ptp(row) or 1))


def _noise(row: Floats, column: int) -> float:
    """Near the column. Third differences leave out nearly all of a smooth curve."""
    column = min(column, len(row) - 1)
    near: list[float] = row[max(column - 6, 0) : column + 10].tolist()
    thirds = zip(near, near[1:], near[2:], near[3:], strict=False)
    return median([abs(a - d + 3 * (c - b)) for a, b, c, d in thirds] or [0]) / _THIRD_DIFFERENCE
