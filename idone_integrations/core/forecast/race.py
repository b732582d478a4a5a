"""The curves of running trials and of the best complete ones, where no framework keeps them."""

import math

from .leaders import LEADERS, Leaders
from .trend import FEWEST_REPORTS, Course


class Race:
    """A complete trial's result is its last report."""

    def __init__(self) -> None:
        self._running: dict[str, dict[float, float]] = {}
        self._best: list[Course] = []
        self._longest: Course | None = None
        self._leaders = Leaders()

    def report(self, trial: str, step: float, value: float) -> None:
        reports = self._running.setdefault(trial, {})
        while reports and next(reversed(reports)) >= step:
            reports.popitem()  # it has been restarted
        reports[step] = value

    def is_hopeless(self, trial: str, last_step: float | None) -> bool:
        if not (reports := self._running.get(trial)):
            return False
        return self._leaders.rule_out(Course.of(reports, block=self._leaders.block), last_step)

    def finish(self, trial: str, *, complete: bool) -> None:
        reports = self._running.pop(trial, None)
        if not (complete and reports and math.isfinite(reports[max(reports)])):
            return
        if len(course := Course.of(reports)) >= FEWEST_REPORTS:
            self._best = sorted([*self._best, course], key=lambda each: each.values[-1])[:LEADERS]
            self._longest = max(self._longest or course, course, key=lambda each: each.length)
            self._leaders = Leaders(self._best, self._longest)
