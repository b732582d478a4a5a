"""One learning curve, and the line that its latest reports follow."""

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats

FEWEST_REPORTS = 3  # that show a slope and a scatter
_MOST_BLOCKS = 100
_FITTED_SHARE = 0.3  # of a curve's age: the latest part, to which the line is fitted


class Trend(NamedTuple):
    """A line against the root of the age, for training gains ever less with each step."""

    age: float
    level: float
    fall: float  # for each unit of the root; negative if the curve rises
    fall_error: float
    scatter: float

    @property
    def rises(self) -> bool:
        return self.fall + self.fall_error < 0

    def promise(self, age: float) -> float:
        """What it may gain by that age, if the slope is one standard error steeper than it looks.

        A rising line counts as level, and the last report may be a lucky one.
        """
        way = max(math.sqrt(age) - math.sqrt(self.age), 0)
        return max(self.fall + self.fall_error, 0) * way + self.scatter

    def hope(self, age: float) -> float:
        return self.level - self.promise(age)


class Course:
    """A curve's finite reports, by age: 1 at the first report, and 1 more for each stride.

    So steps may start anywhere and be any distance apart, also from one trial to the next.
    """

    def __init__(self, steps: Sequence[float], values: Floats, block: int = 1) -> None:
        """Each `block` of reports counts as one, with their mean."""
        self._first_step, self.last_step, self.block = steps[0], steps[-1], block
        self._stride = steps[1] - steps[0] if len(steps) > 1 else 1
        self.length, self.least = self.age_at(self.last_step), float(np.fmin.reduce(values))
        blocks = values[: len(values) // block * block].reshape(-1, block)
        is_finite = np.isfinite(blocks)
        counts = is_finite.sum(axis=1)
        means = np.where(is_finite, blocks, 0) / np.maximum(counts, 1)[:, None]
        self.values: list[float] = means.sum(axis=1)[counts > 0].tolist()
        self.ages = [self.age_at(step) for step in compress(steps[block - 1 :: block], counts)]
        self._trends: dict[int, Trend] = {}

    @classmethod
    def of(cls, reports: Mapping[Any, float], sign: int = 1, block: int | None = None) -> "Course":
        """A long curve is read in blocks, for its single reports would show noise and no trend."""
        steps = sorted(reports)
        values = np.fromiter(map(reports.__getitem__, steps), float, len(steps))
        return cls(steps, sign * values, block or math.ceil(len(steps) / _MOST_BLOCKS))

    def __len__(self) -> int:
        return len(self.values)

    def age_at(self, step: float) -> float:
        return (step - self._first_step) / self._stride + 1

    def count_by(self, share: float) -> int:
        """How many reports it had made after that share of its length."""
        return bisect_right(self.ages, share * self.length + 1e-9)

    def trend(self, count: int) -> Trend:
        """As it was after so many reports, or as soon after as there was one."""
        count = max(count, FEWEST_REPORTS)
        if count not in self._trends:
            self._trends[count] = self._fit(count)
        return self._trends[count]

    def is_speeding_up(self) -> bool:
        """Whether its later half fell faster than the earlier, by more than noise."""
        ages, values = self.ages, self.values
        middle = min(max(bisect_right(ages, ages[-1] / 2), 1), len(self) - 2)
        pace = max(values[0] - values[middle], 0) / (ages[middle] - ages[0])
        at_that_pace = values[middle] - pace * (ages[-1] - ages[middle])
        return values[-1] < at_that_pace - self.trend(len(self)).scatter

    @np.errstate(all="ignore")  # reports that overflow give NaN, which stops no trial
    def _fit(self, count: int) -> Trend:
        earlier = bisect_right(self.ages, (1 - _FITTED_SHARE) * self.ages[count - 1])
        fitted = slice(min(earlier, count - FEWEST_REPORTS), count)
        first, last = self.values[0], self.values[count - 1]
        # The scatter of a curve that explodes would let it hope for anything.
        ceiling = first + (first - min(self.values[:count]))
        x, y = np.sqrt(self.ages[fitted]), np.minimum(self.values[fitted], ceiling)
        x_mean, y_mean = x.sum() / len(x), y.sum() / len(y)
        x, y = x - x_mean, y - y_mean
        slope = float(x @ y / (x @ x))
        scatter = math.hypot(*(y - slope * x).tolist()) / math.sqrt(len(x) - 2)
        level = min(float(y_mean + slope * x[-1]), last)
        return Trend(self.ages[count - 1], level, -slope, scatter / math.sqrt(x @ x), scatter)
