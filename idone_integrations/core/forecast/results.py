"""How the complete trials' results relate to their reports, and which results are anomalous."""

import math
from collections.abc import Callable, Sequence
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats
from .curves import LARGEST_REPORT, SINGLE_REPORTS, Curve

INCUMBENTS = 5
CANDIDATES = 2 * INCUMBENTS  # Among so many best trials, enough are left beside anomalous ones.
_ROUNDING_SHARE = 1e-4  # A result equals a report up to this share of the reports' range.
_STILL_SHARE = 0.01  # A curve is flat if it moves by this share of what the others do.
_FEWEST_STILL_REPORTS, _JUMP_RATIO = 3, 3


class Finished(NamedTuple):
    """A complete trial's curve, and its result in one objective."""

    curve: Curve
    result: float
    objective: int = 0

    @property
    def numbers(self) -> Floats:
        values = self.curve.values[:, self.objective]
        return np.asarray(values[np.abs(values) < LARGEST_REPORT])

    @property
    def is_usable(self) -> bool:
        return abs(self.result) < LARGEST_REPORT and len(self.numbers) > 0

    @property
    def has_a_report_as_result(self) -> bool:
        return self.has_result(self.numbers[-1]) or self.has_result(self.numbers.min())

    def has_result(self, value: float) -> bool:
        return bool(abs(self.result - value) <= _ROUNDING_SHARE * np.ptp(self.numbers))


class ResultLink:
    """Converts between results and the units of the reports. `ranked` has the best result first.

    A trial's *finish* is its result in those units. If the results are not among the reports, they
    are matched by rank: the best result to the best end of any curve, and so on.
    """

    def __init__(self, ranked: Sequence[Finished]) -> None:
        incumbents, curves = ranked[:INCUMBENTS], [trial.numbers for trial in ranked]
        self.results = np.array([trial.result for trial in ranked])
        by_last = all(trial.has_result(trial.numbers[-1]) for trial in incumbents)
        by_least = all(trial.has_result(trial.numbers.min()) for trial in incumbents)
        self.same_units, self.best_report_counts = by_last or by_least, by_least and not by_last
        self.finishes, agreement = self.results, 1.0
        if not self.same_units:
            ends = np.array([curve[-math.ceil(len(curve) / 8) :].mean() for curve in curves])
            bests = np.array([curve.min() for curve in curves])
            fits = [
                (concordance(each, self.results), -np.abs(each - self.results).sum())
                for each in (ends, bests)
            ]
            self.best_report_counts, agreement = bool(fits[1] > fits[0]), max(fits)[0]
            self.finishes = np.sort(bests if self.best_report_counts else ends)
        self.curves_improve = median(map(_gain, curves[:INCUMBENTS])) > 0
        agrees = self.same_units or agreement >= (0 if self.curves_improve else 0.4)
        self.reports_are_progress = agrees and not _are_parts(incumbents)

    def to_result(self, finish: float) -> float:
        return finish if self.same_units else same_rank(finish, self.finishes, self.results)

    def to_finish(self, result: float) -> float:
        return result if self.same_units else same_rank(result, self.results, self.finishes)


def count_anomalies(ranked: Sequence[Finished]) -> int:
    """How many of the best results were not earned by training, as when a bug makes the loss 0.

    An anomalous trial has a flat curve, jumps to exactly 0, or ends better than all its own
    reports, while the trials behind it do none of that. Several count only if they have the same
    result.
    """
    count = sum(trial.result == ranked[0].result for trial in ranked)
    best, behind = ranked[:count], ranked[count : count + INCUMBENTS]
    movement = median(np.ptp(trial.numbers) for trial in behind) if behind else 0
    results_are_reports = bool(behind) and all(trial.has_a_report_as_result for trial in behind)

    def is_odd(trial: Finished) -> bool:
        numbers = trial.numbers
        # The best report of a long curve is hidden in a block.
        is_unearned = trial.result < numbers.min() and not trial.has_a_report_as_result
        if results_are_reports and is_unearned and len(numbers) <= SINGLE_REPORTS:
            return True
        before_zeros = np.trim_zeros(numbers, "b")
        if behind and 0 < len(before_zeros) < len(numbers):
            # A coarse metric may well step to 0, but it also repeats its values.
            late_moves = np.abs(np.diff(before_zeros[len(before_zeros) // 2 :]))
            is_jump = late_moves.all() and before_zeros[-1] > _JUMP_RATIO * late_moves.max(
                initial=0
            )
            stays = len(numbers) - len(before_zeros) >= _FEWEST_STILL_REPORTS
            was_behind = before_zeros.min() > behind[-1].result
            return bool(behind[0].result > 0 and (is_jump or (stays and was_behind)))
        is_still = bool(np.ptp(numbers) <= _STILL_SHARE * movement)
        # A training may also be good from its first report, but it is then not far ahead.
        is_just_ahead = behind and 0 < behind[0].result - trial.result <= _STILL_SHARE * movement
        return is_still and not is_just_ahead and len(numbers) >= _FEWEST_STILL_REPORTS

    return count if all(map(is_odd, best)) and not any(map(is_odd, behind[:1])) else 0


def concordance(these: Floats, those: Floats) -> float:
    """Kendall's tau, drawn towards 0 as if two more pairs had been ties."""
    with np.errstate(all="ignore"):
        signs = np.sign(these[:, None] - these) * np.sign(those[:, None] - those)
    return float(np.nansum(signs) / (len(these) * (len(these) - 1) + 4))


def same_rank(value: float, these: Floats, those: Floats) -> float:
    """The one of `those` that has the value's rank among `these`. Both are sorted."""
    spans = float(those[-1] - those[0]), float(these[-1] - these[0])
    beyond = value - min(max(value, float(these[0])), float(these[-1]))
    return float(np.interp(value, these, those)) + beyond * (
        spans[0] / spans[1] if all(spans) else 1
    )


def _gain(numbers: Floats) -> float:
    """How far a curve falls from its first quarter to its best later stretch of that length."""
    width = math.ceil(len(numbers) / 4)
    means = np.convolve(numbers / width, np.ones(width), "valid")
    return float(means[0] - means[1:].min(initial=np.inf))


def _are_parts(incumbents: Sequence[Finished]) -> bool:
    """Whether results sum up the reports, which are then folds or instances."""
    moving = [trial for trial in incumbents if len(np.unique(trial.numbers)) > 2]

    def all_have(summary: Callable[[Floats], Any]) -> bool:
        return all(trial.has_result(float(summary(trial.numbers))) for trial in moving)

    if all_have(np.min):
        return False
    # The last report of a curve that overfits can be its median, its worst or its mean.
    if all_have(lambda numbers: numbers[-1]):
        return len(moving) > 1 and all_have(np.mean)
    return all_have(np.mean) or all_have(np.median) or all_have(np.max)


def run_backwards(trials: Sequence[Finished]) -> bool:
    """Whether higher reports are better, as when a study of an accuracy gets reports of a loss."""
    if any(t.has_a_report_as_result or t.has_result(t.numbers.mean()) for t in trials):
        return False
    rises, falls = (median(_gain(sign * t.numbers) for t in trials) for sign in (-1, 1))
    ends, results = np.array([(trial.numbers[-1], trial.result) for trial in trials]).T
    return rises > 0 >= falls and concordance(ends, results) <= 0.4
