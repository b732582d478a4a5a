"""The curves of running trials and of the best complete ones, where no framework keeps them."""

import math

from ..forecast.leaders import LEADERS, Leaders
from ..forecast.trend import FEWEST_REPORTS, Course
from .curves import course_of
from .observation import TrialId


class Race:
    """A complete trial's result is its last report."""

    def __init__(self) -> None:
        self._running: dict[TrialId, dict[float, float]] = {}
        self._best: list[Course] = []
        self._longest: Course | None = None
        self._leaders = Leaders()

    def report(self, trial: TrialId, step: float, value: float) -> None:
        reports = self._running.setdefault(trial, {})
        while reports and next(reversed(reports)) >= step:
            reports.popitem()  # it has been restarted
        reports[step] = value

    def is_hopeless(self, trial: TrialId, last_step: float | None) -> bool:
        reports = self._running.get(trial)
        return bool(reports and self._leaders.rule_out(course_of(reports), last_step))

    def finish(self, trial: TrialId, *, complete: bool) -> None:
        reports = self._running.pop(trial, None)
        if not (complete and reports and math.isfinite(reports[max(reports)])):
            return
        if len(course := course_of(reports)) >= FEWEST_REPORTS:
            self._best = sorted([*self._best, course], key=lambda each: each.values[-1])[:LEADERS]
            self._longest = max(self._longest or course, course, key=lambda each: each.length)
            self._leaders = Leaders(self._best, self._longest)
