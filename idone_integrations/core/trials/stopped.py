"""What trials that were stopped early would probably have ended with."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..forecast.leaders import Leaders
from ..forecast.trend import Course
from .curves import Curve
from .observation import Observation


def with_estimates(
    stopped: Sequence[Observation], peers: Sequence[Observation]
) -> Iterator[Observation]:
    """The stopped trials, with values from the complete `peers`. All of them have curves.

    An early report itself would blame the parameters for the training that they never got.
    """
    objectives = [_Peers(peers, objective) for objective in range(len(stopped[0].values))]
    by_length = sorted((o.curve for o in peers or stopped if o.curve), key=lambda curve: curve.end)
    whole = by_length[len(peers) // 2 if peers else -1]
    for trial in stopped:
        if (curve := trial.curve) is not None:
            ends = [each.estimate(curve) for each in objectives]
            values = tuple(np.where(np.isnan(ends), trial.values, ends).tolist())
            is_ahead = all(each.is_beaten_by(curve) for each in objectives)
            yield replace(trial, values=values, share=curve.share_of(whole), is_ahead=is_ahead)


class _Peers:
    """The complete trials, as one objective sees them."""

    def __init__(self, peers: Sequence[Observation], objective: int) -> None:
        self._objective = objective
        ranked = sorted(peers, key=lambda peer: (peer.violation, peer.values[objective]))
        self._curves = [peer.curve for peer in ranked if peer.curve]
        self._results = np.array([peer.values[objective] for peer in ranked])
        self._last_reports = np.array([curve.values[-1, objective] for curve in self._curves])
        longest = max(self._curves, key=lambda curve: curve.end, default=None)
        courses = map(self._course, self._curves)
        self._leaders = Leaders(courses, self._course(longest) if longest else None)
        self._steps = set(self._curves[0].steps.tolist()) if peers else set()
        self._reports_by_step: dict[float, Floats] = {}

    def estimate(self, curve: Curve) -> float:
        """Where steps are progress, from the forecast, and otherwise from the last report."""
        last_report = float(curve.values[-1, self._objective])
        if not self._curves or not np.isfinite(last_report):
            return last_report
        count = self._count_comparable(curve)
        if (forecast := self._leaders.forecast(self._course(curve, count))) is not None:
            return _same_rank(forecast, self._last_reports, self._results)
        step, report = curve.steps[count - 1], curve.values[count - 1, self._objective]
        return _same_rank(report, self._reports_at(step), self._results)

    def is_beaten_by(self, curve: Curve) -> bool:
        """Whether it had already got further than the best complete trial did."""
        last_report = curve.values[-1, self._objective]
        return self._leaders.show_progress and bool(last_report < self._last_reports[0])

    def _count_comparable(self, curve: Curve) -> int:
        """Its last step may be one that longer curves were thinned of. The one before is not."""
        *earlier, last = curve.steps[-2:].tolist()
        return len(curve.steps) - (last not in self._steps and not self._steps.isdisjoint(earlier))

    def _reports_at(self, step: float) -> Floats:
        if step not in self._reports_by_step:
            reports = [curve.at(np.array(step))[self._objective] for curve in self._curves]
            self._reports_by_step[step] = np.array(reports)
        return self._reports_by_step[step]

    def _course(self, curve: Curve, count: int | None = None) -> Course:
        return Course(curve.steps[:count].tolist(), curve.values[:count, self._objective])


def _same_rank(report: float, reports: Floats, results: Floats) -> float:
    """The result that has the report's rank, for reports need not be in the objective's units."""
    usable = np.isfinite(reports) & np.isfinite(results)
    if not usable.any() or not np.isfinite(report):
        return report
    reports, results = np.sort(reports[usable]), np.sort(results[usable])
    result_span, report_span = float(np.ptp(results)), float(np.ptp(reports))
    slope = result_span / report_span if result_span and report_span else 1
    beyond = report - min(max(report, reports[0]), reports[-1])
    return float(np.interp(report, reports, results) + beyond * slope)
