"""What the best complete curves say of one that is not complete."""

import math
import statistics
from collections.abc import Iterable, Sequence
from itertools import islice

import numpy as np
from scipy.special import stdtr

from .trend import FEWEST_REPORTS, Course

LEADERS = 5
_CHANCE_OF_FALSE_PROGRESS = 0.005
_SHORTEST_DESCENT = 6  # reports; fewer too often fall by luck
_UNSEEN_LENGTH = 1.25  # where lengths differ, a trial may be so many times as long as any yet
_LATEST_START = 0.5  # of the length: until then, a trial that speeds up is waited for
_MISS_DEVIATIONS = 2
_ASSUMED_MISS_SPREAD = 0.3  # of the mean; it counts as much as one more leader


class Leaders:
    """`courses` are those of complete, feasible trials, the best result first.

    `longest` is that of the complete trial with the most reports, however bad it was.
    """

    def __init__(self, courses: Iterable[Course] = (), longest: Course | None = None) -> None:
        usable = (course for course in courses if len(course) >= FEWEST_REPORTS)
        self._courses = list(islice(usable, LEADERS))
        self._lengths_seen = self._courses if longest is None else [*self._courses, longest]
        self.show_progress = bool(self._courses) and _show_progress(self._courses)
        self.block = self._courses[0].block if self._courses else 1  # for curves to compare

    def rule_out(self, course: Course, last_step: float | None = None) -> bool:
        """Whether the trial cannot hope to win, and should be stopped."""
        if not self.show_progress or course.length < FEWEST_REPORTS:
            return False
        best, length = self._courses[0], max(self._length_of(course, last_step), course.length)
        share = course.length / length
        # Its last report may be this one, and then stopping would only lose its result.
        if share == 1 or any(course.last_step == each.last_step for each in self._lengths_seen):
            return False
        # The result may be a curve's best report, and not its last.
        if course.least < best.least:
            return False
        if _has_diverged(course, best, share):
            return True
        if len(course) < FEWEST_REPORTS:
            return False
        if _keeps_up(course, best, share):
            return False
        if share < _LATEST_START and course.is_speeding_up():
            return False
        return course.trend(len(course)).hope(length) > self._bar() + self._miss(share)

    def forecast(self, course: Course) -> float | None:
        """The last report that it would have made. None if trends say nothing of that."""
        if not self.show_progress or len(course) < FEWEST_REPORTS:
            return None
        length = max(self._length_of(course, None), course.length)
        share = course.ages[-1] / length
        own = course.trend(len(course))
        own_promise = own.promise(length)
        trends = [(each, each.trend(each.count_by(share))) for each in self._courses]
        rest = statistics.median(trend.level - each.values[-1] for each, trend in trends)
        promise = statistics.median(trend.promise(each.length) for each, trend in trends)
        # It gains what the leaders did from here, but less if its line promises less.
        enough = min(promise, rest)
        return own.level - rest * (own_promise / enough if own_promise < enough else 1)

    def _length_of(self, course: Course, last_step: float | None) -> float:
        """The age at which it would end. If in doubt, the greater."""
        if last_step is not None:
            return course.age_at(last_step)
        by_steps = {course.age_at(each.last_step) for each in self._lengths_seen}
        by_strides = {each.length for each in self._lengths_seen}
        agreed = [max(lengths) for lengths in (by_steps, by_strides) if len(lengths) == 1]
        return max(agreed) if agreed else _UNSEEN_LENGTH * max(by_steps | by_strides)

    def _bar(self) -> float:
        """The best trial's last report, and more if the reports rank the trials otherwise."""
        ends = [each.values[-1] for each in self._courses]
        return ends[0] + (ends[0] - min(ends))

    def _miss(self, share: float) -> float:
        """How far a trial may end ahead of its hope, as by a warm-up or a late drop."""
        misses = [
            max(each.trend(each.count_by(share)).hope(each.length) - each.values[-1], 0)
            for each in self._courses
        ]
        mean = sum(misses) / len(misses)
        spread = math.hypot(_ASSUMED_MISS_SPREAD * mean, *(miss - mean for miss in misses))
        return max(*misses, mean + _MISS_DEVIATIONS * spread / math.sqrt(len(misses)))


def _keeps_up(course: Course, best: Course, share: float) -> bool:
    """It is where the best trial was by then, or ahead, and has not begun to overfit."""
    if not (then := best.count_by(share)):
        return True
    overfits = course.trend(len(course)).rises and best.trend(then).fall > 0
    return course.values[-1] <= best.values[then - 1] and not overfits


def _has_diverged(course: Course, best: Course, share: float) -> bool:
    """It has lacked several numbers in a row, over a stretch in which the best trial had them."""
    since = course.ages[-1] / course.length * share if len(course) else 0
    return best.count_by(share) - best.count_by(since) >= FEWEST_REPORTS


def _show_progress(courses: Sequence[Course]) -> bool:
    """Whether reports fall with age, at least until they overfit. Those of folds do not."""
    chances = []
    for course in courses:
        descent = max(int(np.argmin(course.values)) + 1, _SHORTEST_DESCENT)
        chances.append(min(_chance_of_fall(course, count) for count in (descent, len(course))))
    # Trials share their folds, so several curves are no more evidence than one.
    return statistics.median_low(chances) < _CHANCE_OF_FALSE_PROGRESS


def _chance_of_fall(course: Course, count: int) -> float:
    """That so many reports fall as they do by luck. Values show a steep fall, ranks a slow one."""
    ages, values = course.ages[:count], course.values[:count]
    levels, ranks = np.unique(values, return_inverse=True)
    if len(levels) == 1:
        return 1
    by_value = np.corrcoef(np.log(ages), values / np.abs(levels).max())[0, 1]
    r, freedom = min(by_value, np.corrcoef(ages, ranks)[0, 1]), len(ages) - 2
    return float(stdtr(freedom, r * math.sqrt(freedom / max(1 - r * r, 1e-12))))
