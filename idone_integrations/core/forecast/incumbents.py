"""Statistics of the curves that a running trial is compared with. They are the forecast's inputs.

`Trend` describes one curve so far. `Incumbents` says what the best complete trials had done at the
same age, and what they went on to do. `Peers` ranks a curve among the stopped trials as well.
"""

import math
from collections.abc import Sequence
from functools import cache
from statistics import median
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from .curves import AGES, Curve, TimeScale, column_at
from .results import INCUMBENTS, Finished, ResultLink, concordance, same_rank


class Trend(NamedTuple):
    """Lines through a row, against the root of the age, since training gains less and less.

    Attributes:
        level: The mean of the latest quarter.
        smoothed: The value at which the latest line ends.
        fall: The downward slope of that line. `fall_error` is its standard error.
        earlier_fall: The slope of a line through the stretch before.
        residual: The deviation of the reports about the latest line.
    """

    last: float
    level: float
    smoothed: float
    fall: float
    earlier_fall: float
    first: float
    least: float
    residual: float
    fall_error: float

    @classmethod
    def of(cls, row: Floats) -> "Trend":
        weights, residuals, spread = _weights(len(row) - 1)
        last, first = float(row[-1]), float(row[0])
        rises = row - last  # This way a large offset costs no precision.
        level, smoothed, fall, earlier_fall = (weights @ rises).tolist()
        residual = math.hypot(*(residuals @ rises[-residuals.shape[1] :]).tolist())
        least, error = float(row.min()), residual / spread
        return cls(
            last, last + level, last + smoothed, fall, earlier_fall, first, least, residual, error
        )

    def most_gain(self, root_age_left: float) -> float:
        """The most that it may yet gain, if it is one standard error steeper than it looks."""
        return max(self.fall + self.fall_error, 0) * root_age_left + self.residual


def limit_of(row: Floats) -> float:
    """Where it ends if its gains go on shrinking by the same factor: Aitken's extrapolation."""
    if len(row) < 3:
        return float(row[-1])
    stride = max(len(row) // 4, 1)
    first, middle, last = row[-1 - 2 * stride :: stride].tolist()
    factor = min(max((middle - last) / (first - middle), 0), 0.95) if first > middle else 0
    return float(last - (middle - last) * factor / (1 - factor))


def share_of_repeats(row: Floats) -> float:
    """The share of reports that repeat an earlier value, as a coarse metric's do."""
    return 1 - len(set(row.tolist())) / len(row)


def level_weights(column: int) -> Floats:
    return np.asarray(_weights(column)[0][0])


@cache
def _weights(column: int) -> tuple[Floats, Floats, float]:
    """The weights that give a `Trend`'s level, lines and residuals, which are linear in the row."""
    shares, roots = AGES[: column + 1] / AGES[column], np.sqrt(AGES[: column + 1])
    weights = np.zeros((4, column + 1))
    weights[0] = (shares > 0.75) / (shares > 0.75).sum()
    latest = slice(max(min(int(shares.searchsorted(0.65)), column - 2), 0), column + 1)
    start = max(min(int(shares.searchsorted(0.3)), latest.start - 1), 0)
    earlier = slice(start, min(max(latest.start + 1, start + 2), column + 1))
    lines = [np.vander(roots[part] - roots[part].mean(), 2) for part in (latest, earlier)]
    fits = [np.linalg.pinv(line) for line in lines]
    smoothing = lines[0] @ fits[0]
    weights[1, latest], weights[2, latest] = smoothing[-1], -fits[0][0]
    weights[3, earlier] = -fits[1][0]
    count = len(smoothing)
    residuals = (np.eye(count) - smoothing) * (count > 2) / math.sqrt(max(count - 2, 1))
    return weights, residuals, float(np.linalg.norm(lines[0][:, 0])) or 1.0


_UNSEEN_LENGTH = 1.25  # Where lengths differ, a trial may be so many times as long as any yet.
GUESSED_LENGTH, _GUESSED_SHARE = 20, 0.25  # These are assumed while no trial is complete.
_SHAPE_SHARES = np.array([0.1, 0.25, 0.5, 0.8, 1])
_LATE_SHARE = 0.4  # A drop is late after this share of the training.
_TAKE_OFF_MARGIN = 2  # A flat trial may run so many times as long as any that then took off.
_THIRD_DIFFERENCE = 3.0  # This is its median size, for noise with a deviation of 1.


class Stage(NamedTuple):
    """The incumbents at one age. A number is a median over them, unless it says otherwise.

    Attributes:
        ranked_smoothed: The smoothed values of all the complete trials, sorted.
        gain_left: What they had yet to gain. `gain_deviation` is its deviation among them.
        most_gain: What their trends allowed them to gain.
        surprise: The most that any gained beyond that.
        fall: The distance from their worst report so far to their finish.
        slope: That of the complete trials' finishes against their levels.
        concordance: The rank correlation of those levels with the results.
    """

    best: Trend
    worst_level: float
    ranked_smoothed: Floats
    gain_left: float
    most_gain: float
    gain_deviation: float
    surprise: float
    fall: float
    noise: float
    slope: float
    concordance: float


class Incumbents:
    """The curves of the eligible complete trials, with the best result first."""

    are_complete = True

    def __init__(self, ranked: Sequence[Finished]) -> None:
        curves = [trial.curve for trial in ranked]
        self.objective, self.link = ranked[0].objective, ResultLink(ranked)
        self.time_scale = TimeScale.of(curves, complete=self.are_complete)
        self.ages = [max(self.time_scale.age(curve), 1) for curve in curves]
        self.finishes: list[float] = self.link.finishes.tolist()
        rows = (self.time_scale.row(curve, self.objective) for curve in curves)
        self.rows = [
            row if len(row) else t.numbers[-1:] for row, t in zip(rows, ranked, strict=True)
        ]
        # The best trial may have resumed late, or have begun without numbers.
        is_number = np.isfinite(curves[0].values[:, self.objective])
        self.first_age = float(self.time_scale.ages(curves[0])[is_number.argmax()]) - 0.5
        self.top = max(float(row.max()) for row in self.rows[:INCUMBENTS])
        self.span = self.top - min(self.finishes[0], float(self.rows[0].min()))
        self._last_steps = {curve.end for curve in curves[:INCUMBENTS]}
        self._last_steps.add(curves[int(np.argmax(self.ages))].end)
        self.shape = np.median(list(map(_shape, self.rows[:3], self.finishes)), axis=0).tolist()
        self.late_drop = median(map(_late_drop, self.rows[:3])) if self.are_complete else 0.0
        self.repeats = median(map(share_of_repeats, self.rows[:INCUMBENTS]))
        self._records = -np.minimum.accumulate(self.rows[0])
        self._stages: dict[int, Stage] = {}

    def length(self, age: float, cap: float | None = None) -> float:
        """The age at which a trial of this age would end. A cap on its steps is only a bound."""
        longest, leading = max(self.ages), self.ages[:INCUMBENTS]
        if longest - min(self.ages) >= 1:
            widest = 1 if cap is None else max(leading) / min(leading)
            longest *= max(_UNSEEN_LENGTH, widest)
        return self._capped(longest if age <= longest else _UNSEEN_LENGTH * age, age, cap)

    def may_be_at_its_end(self, curve: Curve) -> bool:
        age = self.time_scale.age(curve)
        return curve.end in self._last_steps or age >= self.length(age)

    def aligned_row(self, curve: Curve) -> Floats:
        """Where curves begin flat, as an F1 score does at 0, they are compared from their take-off.

        It is empty for a trial that is still flat, until that is well past any complete trial's.
        """
        row = self.time_scale.row(curve, self.objective)
        take_offs = [_take_off(each) for each in self.rows if len(row) and each[0] == row[0]]
        if (latest := max(filter(math.isfinite, take_offs), default=0)) <= 2:
            return row
        age, own = AGES[len(row) - 1], _take_off(row)
        if math.isinf(own):
            return row if age >= _TAKE_OFF_MARGIN * latest else row[:0]
        delay = max(own - min(take_offs[0], latest), 0)
        ages = AGES[: column_at(age - delay) + 1] + delay
        return np.asarray(np.interp(ages, AGES[: len(row)], row))

    def result_by_rank(self, row: Floats) -> float:
        """The result with the rank of the row's last report, for reports that show no progress."""
        reports = np.sort([each[: len(row)][-1] for each in self.rows])
        return same_rank(float(row[-1]), reports, self.link.results)

    def age_to_reach(self, value: float) -> float:
        """The best trial's age when it reached the value, or twice its length if it never did."""
        records = self._records
        if -value > records[-1]:
            return 2 * self.ages[0]
        return float(np.interp(-value, records, AGES[: len(records)]))

    def at(self, column: int) -> Stage:
        if column not in self._stages:
            self._stages[column] = self._stage(column)
        return self._stages[column]

    def _capped(self, length: float, age: float, cap: float | None) -> float:
        is_known = cap is not None and self.time_scale.by_steps
        return max(min(length, self.time_scale.age_at(cap)), age) if cap and is_known else length

    def _stage(self, column: int) -> Stage:
        rows = [row[: column + 1] for row in self.rows]
        trends = list(map(Trend.of, rows))
        gains_left, most_gains, falls = [], [], []
        leading = zip(rows[:INCUMBENTS], trends, self.finishes, self.ages, strict=False)
        for row, trend, finish, age in leading:
            gains_left.append(trend.smoothed - finish)
            most_gains.append(trend.most_gain(max(math.sqrt(age) - math.sqrt(AGES[column]), 0)))
            falls.append(max(float(row.max()) - finish, 0))
        gain_left, levels = median(gains_left), np.array([trend.level for trend in trends])
        return Stage(
            best=trends[0],
            worst_level=float(levels[:INCUMBENTS].max()),
            ranked_smoothed=np.sort([trend.smoothed for trend in trends]),
            gain_left=gain_left,
            most_gain=median(most_gains),
            gain_deviation=math.hypot(*(each - gain_left for each in gains_left))
            / math.sqrt(max(len(gains_left) - 1, 1)),
            surprise=max(a - b for a, b in zip(gains_left, most_gains, strict=True)),
            fall=median(falls),
            noise=median(_noise(row, column) for row in self.rows[:INCUMBENTS]),
            slope=_slope_as_angle(levels, self.link.finishes),
            concordance=concordance(levels, self.link.results),
        )


class RunningIncumbents(Incumbents):
    """Running trials as they were at one column, which stand in while none is complete."""

    are_complete = False

    def __init__(self, curves: Sequence[Curve], time_scale: TimeScale, column: int) -> None:
        steps = time_scale.first_step + (AGES[: column + 1] - 1) * time_scale.stride
        rows = [time_scale.row(curve, 0)[: column + 1] for curve in curves]
        ranked = sorted(rows, key=lambda row: Trend.of(row).level)[:INCUMBENTS]
        super().__init__([Finished(Curve(steps, r[:, None], steps), r[-1]) for r in ranked])
        self.time_scale, self.rows, self.ages = time_scale, ranked, [AGES[column]] * len(ranked)

    def length(self, age: float, cap: float | None = None) -> float:
        return self._capped(max(GUESSED_LENGTH, age / _GUESSED_SHARE), age, cap)

    def may_be_at_its_end(self, curve: Curve) -> bool:
        return False


@np.errstate(all="ignore")
def _slope_as_angle(levels: Floats, finishes: Floats) -> float:
    """The slope of finishes against levels, squashed to [-1, 1]. A slope of 1 gives 0.5."""
    these, those = levels - levels.mean(), finishes - finishes.mean()
    slope = float(these @ those / (these @ these))
    return 0 if math.isnan(slope) else math.atan(slope) * 2 / math.pi


def _take_off(row: Floats) -> float:
    """The age at which it first left its first value."""
    return float(AGES[: len(row)].min(where=row != row[0], initial=np.inf))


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
    """The noise near a column, from third differences, which a smooth curve hardly has."""
    column = min(column, len(row) - 1)
    near: list[float] = row[max(column - 6, 0) : column + 10].tolist()
    thirds = zip(near, near[1:], near[2:], near[3:], strict=False)
    return median([abs(a - d + 3 * (c - b)) for a, b, c, d in thirds] or [0]) / _THIRD_DIFFERENCE


_TINY_SHARE = 1e-9  # A difference under this share of the incumbents' span is a rounding error.


class _Columns(NamedTuple):
    """Of the trials that got as far as one column, each in rising order."""

    lasts: Floats
    levels: Floats
    leasts: Floats


class Peers:
    """The incumbents and the latest `stopped` curves, in a study of so many `trials`."""

    def __init__(self, incumbents: Incumbents, stopped: Sequence[Curve], trials: int) -> None:
        self.incumbents, self.trials = incumbents, trials
        rows = [
            incumbents.time_scale.row(curve, incumbents.objective) for curve in stopped
        ] + incumbents.rows
        self._rows = np.full((len(rows), max(map(len, rows))), np.nan)
        for index, row in enumerate(rows):
            self._rows[index, : len(row)] = row
        self.stopped_rows = self._rows[: len(stopped)]
        self.tiny = _TINY_SHARE * (incumbents.span or abs(incumbents.finishes[0])) or 1e-300
        self._columns: dict[int, _Columns] = {}

    def __len__(self) -> int:
        return len(self._rows)

    def ranks(self, column: int) -> _Columns:
        if column >= self._rows.shape[1]:
            return _Columns(*np.empty((3, 0)))
        if column not in self._columns:
            reached = self._rows[~np.isnan(self._rows[:, column]), : column + 1]
            unsorted = reached[:, -1], reached @ level_weights(column), reached.min(axis=1)
            self._columns[column] = _Columns(*np.sort(unsorted))
        return self._columns[column]

    def log_rank(self, ordered: Floats, value: float) -> float:
        """The log of the share that is ahead. Trials that were stopped earlier count as behind."""
        ahead, level_or_ahead = ordered.searchsorted(
            (value - self.tiny, value + self.tiny)
        ).tolist()
        return math.log(((ahead + level_or_ahead) / 2 + 0.5) / (len(self) + 1))
