"""Whether to stop a running trial, for the pruner and the scheduler alike.

A trial goes on while its forecast promises more than a new trial would gain with the same steps.
On folds, it goes on while its chance to win is worth the folds that it has left.

On learning curves, two rules come before that. A trial whose reports are no numbers is stopped once
it is unlikely to come back, and after a long run of stops one trial is forced to complete.
"""

import math
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from .arrays import Floats, Ints
from .forecast.curves import AGES, Curve, TimeScale
from .forecast.folds import Folds, Race
from .forecast.incumbents import (
    Incumbents,
    Peers,
    RunningIncumbents,
    Trend,
    level_weights,
)
from .forecast.network import Features, Forecast, fitted_network
from .forecast.results import CANDIDATES, Finished
from .space.conditions import DeclaredLayout
from .study.estimates import LATEST_STOPPED, Group, race_of
from .study.observation import Observation, Origin
from .study.study import Study

_LATEST_COMPLETE = 11
# A trial goes on if it promises a gain of _PRICE / (trainings spent + _ASSUMED_TRAININGS) in the
# log of the regret. The price falls as the study grows, because new trials then seldom gain.
_PRICE, _ASSUMED_TRAININGS = 0.5, 12
# It is lower for a young trial, which can still be stopped later, by this power of its age.
_EARLY_PATIENCE = 0.2
# It is also lower where the incumbents improved suddenly and late, as when the learning rate drops,
# because a new trial would then take long to show its worth.
_USUAL_DROP, _DROP_PATIENCE = 0.05, 10
_WORTH_OF_RECORD = 0.4  # A new best counts extra, since the study may end before it is matched.
_FEWEST_REPORTS = 3  # While no trial is complete, a trial makes so many reports first.
# A trial this many times as old as the other running ones is not judged by them.
_MOST_AHEAD = 1.25
# After its first fold a trial needs a chance to win of _FOLD_PRICE / (trainings spent +
# _ASSUMED_TRAININGS), within these bounds. That is bold, since a new trial shows as much in one
# fold, and so a near tie is cheap to lose. Later it needs less, as fewer folds are left.
_FOLD_PRICE, _NEEDED_CHANCES = 8, (0.15, 0.5)
# Each look may stop a winner by mistake. So with more folds than this, they share that risk.
_MOST_LOOKS = 15
_MOST_FAILED_FOLDS = 1


class StoppingPolicy:
    """Reads a study's curves, and says whether a running trial should stop.

    Args:
        forecast: Takes the place of the fitted network, while that is being fitted.
        boldness: A factor on the price, which gives that fit a variety of studies.
        forgotten: The number of stopped trials that a checkpoint has dropped from the study.
    """

    def __init__(
        self,
        study: Study,
        forecast: Callable[[Features], Forecast] | None = None,
        boldness: float = 1,
        forgotten: int = 0,
    ) -> None:
        self.study, self._forecast, self._boldness = study, forecast, boldness
        self._forgotten = forgotten
        self._compared: list[Observation] = []
        self._group = Group()
        self.incumbents: Incumbents | None = None
        self._context: tuple[Peers, ForcedCompletion] | None = None
        self._start_over()

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> "StoppingPolicy":
        study = Study(DeclaredLayout({}))
        for place, curve, result in plain["trials"]:
            folds = (scores := plain.get("folds", {}).get(place)) and Folds.from_plain(scores)
            values = [] if result is None else [result]
            observation = Observation({}, tuple(values), stopped=result is None, row=len(study))
            study.add(replace(observation, curve=Curve.from_plain(curve), folds=folds), None)
        return cls(study, forgotten=plain["count"] - len(study))

    def to_plain(self) -> dict[str, Any]:
        """The curves of the complete trials, with their results, and of the latest stopped ones."""
        self._catch_up()
        kept = [
            *filter(_finished, filter(self.study.is_eligible, self.study.ended)),
            *self._stopped,
        ]
        trials = [
            (trial.row, trial.curve.to_plain(), trial.values[0] if trial.complete else None)
            for trial in kept
            if trial.curve
        ]
        folds = {trial.row: trial.folds.to_plain() for trial in kept if trial.folds}
        return {"trials": sorted(trials), "folds": folds, "count": self._count}

    def should_stop(
        self,
        curve: Curve,
        running: Callable[[], Sequence[Curve]] = list,
        cap: float | None = None,
        params: Mapping[str, Any] | None = None,
        compares: Callable[[Observation], bool] = lambda trial: True,
    ) -> bool:
        """`running` gives the other running trials, and `cap` is the last step that any may reach.

        Of the study's incumbents, the trial has to beat only those with which it `compares`, and
        whose reports are on the same scale as those of a trial with these `params`.
        """
        self._catch_up()
        group = self.study.forecasts.group_of(params or {}, self.study.layout.space)
        if group != self._group:
            self._group, self._context = group, None
        self._choose_incumbents(lambda trial: group.has(trial) and compares(trial))
        if (cap is not None and curve.end >= cap) or -math.inf in curve.values:
            return False
        if not math.isfinite(curve.values[-1, 0]):
            return self._has_diverged(curve, running)
        if (incumbents := self.incumbents) is None:
            return group.name is None and self._trails(curve, running(), cap)
        if incumbents.may_be_at_its_end(curve) or not incumbents.link.reports_are_progress:
            return False
        peers, forced = self._context = self._context or self._context_of(incumbents)
        row = incumbents.aligned_row(curve)
        if not len(row) or AGES[len(row) - 1] < incumbents.first_age or forced.applies_to(row):
            return False
        return self._is_not_worth_it(peers, curve, row, cap, forced.spent)

    def has_lost_race(
        self, folds: Folds, compares: Callable[[Observation], bool] = lambda trial: True
    ) -> bool:
        """Whether to stop a trial whose reports are these folds."""
        if (race := self.race(compares)) is None or len(folds) >= race.length:
            return False
        if race.count_failures(folds) > _MOST_FAILED_FOLDS:
            return True
        if np.isnan(folds.scores[-1]) or (forecast := race.forecast(folds)) is None:
            return False
        left, risk = 1 - (len(folds) - 1) / race.length, min(_MOST_LOOKS / race.length, 1)
        needed = _FOLD_PRICE / (self._count_folds / race.length + _ASSUMED_TRAININGS)
        return forecast.chance_to_win < float(np.clip(needed, *_NEEDED_CHANCES)) * left * risk

    def race(self, compares: Callable[[Observation], bool] = lambda trial: True) -> Race | None:
        self._catch_up()
        best = (t for t in self.study.incumbents() if compares(t) and _has_own_curve(t))
        return race_of(islice(best, CANDIDATES), reversed(self._stopped))

    def _is_not_worth_it(
        self, peers: Peers, curve: Curve, row: Floats, cap: float | None, spent: float
    ) -> bool:
        length = peers.incumbents.length(peers.incumbents.time_scale.age(curve), cap)
        inputs = Features(peers, row, int(np.isfinite(curve.values).sum()), length)
        forecast = (self._forecast or fitted_network())(inputs)
        share = AGES[len(row) - 1] / length
        price = self._boldness * _PRICE * share**_EARLY_PATIENCE / (spent + _ASSUMED_TRAININGS)
        price /= 1 + _DROP_PATIENCE * max(peers.incumbents.late_drop - _USUAL_DROP, 0)
        return bool(forecast.gain + _WORTH_OF_RECORD * forecast.chance_to_win < price)

    def _trails(self, curve: Curve, running: Sequence[Curve], cap: float | None) -> bool:
        """While no trial is complete, it is compared with those that run beside it."""
        if not running:
            return False
        time_scale = TimeScale.of([curve, *running], complete=False)
        row, reaches = (
            time_scale.row(curve, 0),
            [len(time_scale.row(other, 0)) for other in running],
        )
        reach = min(len(row), max(reaches))
        if reach < _FEWEST_REPORTS or AGES[len(row) - 1] > _MOST_AHEAD * AGES[reach - 1] + 1:
            return False
        level_with_it = [other for other, its in zip(running, reaches, strict=True) if its >= reach]
        incumbents = RunningIncumbents(level_with_it, time_scale, reach - 1)
        best = incumbents.at(reach - 1).best
        # Reports that do not fall may be folds, or come from an anomalous trial.
        if not best.level < min(best.first, Trend.of(row[:reach]).level):
            return False
        peers = Peers(incumbents, self._stopped_curves(), self._count + len(running))
        return self._is_not_worth_it(peers, curve, row[:reach], cap, peers.trials + 1)

    def _has_diverged(self, curve: Curve, running: Callable[[], Sequence[Curve]]) -> bool:
        """A curve without numbers has diverged only if another trial had some at this stage."""
        # Even an anomalous trial shows at which steps there are numbers.
        latest = (self.study.ended[row] for row in self._latest)
        complete = [*filter(None, map(_finished, self._compared or latest))]
        if complete:
            incumbents = self.incumbents or Incumbents(
                sorted(complete, key=lambda each: each.result)
            )
            if incumbents.may_be_at_its_end(curve):
                return False
            others = [each.curve for each in complete]
        else:
            others = list(running())
        if not any(has_numbers_beside(other, curve) for other in others):
            return False
        return has_diverged(curve, [*others, *self._stopped_curves()])

    def _start_over(self) -> None:
        # These are rows of complete trials.
        self._latest: deque[int] = deque(maxlen=_LATEST_COMPLETE)
        self._stopped: deque[Observation] = deque(maxlen=LATEST_STOPPED)
        self._count, self._count_complete, self._count_folds = self._forgotten, 0, 0
        self._read, self._revisions = 0, len(self.study.revisions)
        self._context = None

    def _catch_up(self) -> None:
        trials = self.study.ended
        if len(self.study.revisions) != self._revisions:
            self._start_over()
        for trial in trials[self._read :]:
            if _finished(trial):
                self._latest.append(trial.row)
                self._count_complete += 1
            elif trial.stopped and _has_own_curve(trial) and not trial.violation:
                self._stopped.append(trial)
            else:
                continue
            self._count, self._context = self._count + 1, None
            self._count_folds += len(trial.reported_folds or ())
        self._read = len(trials)

    def _choose_incumbents(self, compares: Callable[[Observation], bool]) -> None:
        """The best incumbents, and the latest trials, which show how poorer curves end."""
        study, trials = self.study, self.study.ended
        best = (trial for trial in study.incumbents() if compares(trial) and _finished(trial))
        latest = (trials[row] for row in self._latest if not trials[row].is_anomalous)
        latest = (trial for trial in latest if study.is_eligible(trial) and compares(trial))
        by_row = {trial.row: trial for trial in (*islice(best, CANDIDATES), *latest)}
        eligible = sorted(by_row.values(), key=lambda trial: (trial.values[0], trial.row))
        if [trial.row for trial in eligible] != [trial.row for trial in self._compared]:
            self._compared, self._context = eligible, None
            self.incumbents = (
                Incumbents([*filter(None, map(_finished, eligible))]) if eligible else None
            )

    def _stopped_curves(self) -> list[Curve]:
        return [trial.curve for trial in self._stopped if trial.curve and self._group.has(trial)]

    def _context_of(self, incumbents: Incumbents) -> tuple[Peers, "ForcedCompletion"]:
        peers = Peers(incumbents, self._stopped_curves(), self._count)
        in_a_row = sum(
            trial.row > self._latest[-1] for trial in self._stopped if self._group.has(trial)
        )
        return peers, ForcedCompletion(peers, self._count_complete, in_a_row)


def _has_own_curve(trial: Observation) -> bool:
    """A curve from another study may be of an easier task, which no trial here could match."""
    return trial.curve is not None and trial.origin is not Origin.OTHER_STUDY


def _finished(trial: Observation) -> Finished | None:
    if not (trial.curve and trial.complete and _has_own_curve(trial)):
        return None
    return finished if (finished := Finished(trial.curve, trial.values[0])).is_usable else None


# Between two complete trials, the stopped ones may take the steps of so many whole trainings: 5
# after the first, 1.4 after the tenth, and in the end a half. So each complete trial has a bounded
# cost.
_LEAST_TRAININGS, _EARLY_TRAININGS = 0.5, 40
_FEWEST_TRIALS, _MOST_TRIALS = 6, 64  # These bound the number of trials that are stopped in a row.


class ForcedCompletion:
    """Lets a trial complete after many have been stopped in a row, in case the task has changed.

    Pressure builds up with the `in_a_row` stops since the last complete trial. At a pressure of 1 a
    trial is exempt if it is ahead of all those, and at 2 any trial is.
    """

    def __init__(self, peers: Peers, complete: int, in_a_row: int) -> None:
        rows, length = peers.stopped_rows, float(np.median(peers.incumbents.ages))
        shares = np.minimum(AGES[np.maximum((~np.isnan(rows)).sum(axis=1), 1) - 1] / length, 1)
        usual_share = float(shares.sum()) / max(len(rows), 1)
        # It is counted in whole trainings.
        self.spent = complete + (peers.trials - complete) * usual_share
        split = len(rows) - in_a_row
        # Each counts with its last value in the columns that it did not reach.
        recent, columns = rows[split:], np.arange(rows.shape[1])
        reached = np.where(np.isnan(recent), 0, columns).max(axis=1, keepdims=True, initial=0)
        self._recent = np.take_along_axis(recent, np.minimum(columns, reached), axis=1)
        # Long runs of stops are usual, unless the task has changed: then the recent trials all
        # start behind the complete ones.
        best_start = np.fmin.reduce(recent[:, 0], initial=np.inf)
        matched = float(np.mean([row[0] >= best_start for row in peers.incumbents.rows]))
        trials = _FEWEST_TRIALS + (_MOST_TRIALS - _FEWEST_TRIALS) * matched**1.5
        trainings = _LEAST_TRAININGS + _EARLY_TRAININGS / (3 + complete) ** 1.5
        # The run may have begun with stops in the old task, whose starts would hide the change.
        worst_start = max(row[0] for row in peers.incumbents.rows)
        since_match = in_a_row - 1 - np.flatnonzero(recent[:, 0] <= worst_start).max(initial=-1)
        self._pressure = max(
            float(shares[split:].sum()) / trainings,
            in_a_row / trials,
            int(since_match) / _FEWEST_TRIALS,
        )

    def applies_to(self, row: Floats) -> bool:
        if self._pressure < 1 or len(row) > self._recent.shape[1]:
            return bool(self._pressure >= 1)
        weights = level_weights(len(row) - 1)
        ahead = (self._recent[:, : len(row)] @ weights < row @ weights).sum()
        return bool(ahead <= (self._pressure - 1) ** 2 * len(self._recent))


_IN_A_ROW = 3
_MARGIN = 1.5  # A gap must be so many times as long as any from which a trial has come back.


def has_diverged(curve: Curve, others: Sequence[Curve]) -> bool:
    """A metric may be measured only now and then, or have no value until a first episode ends."""
    own = _numbered(curve)
    lacking = len(curve.steps) - 1 - own.max(initial=-1)
    if lacking < _IN_A_ROW:
        return False
    numbered = [each for each in map(_numbered, others) if len(each)]
    if len(own):
        gaps = [np.diff(each).max(initial=1) - 1 for each in (own, *numbered)]
        return bool(lacking > _MARGIN * max(gaps))
    return bool(lacking > _MARGIN * max((each[0] for each in numbered), default=0))


def has_numbers_beside(other: Curve, curve: Curve) -> bool:
    """Whether the other had any as late as the curve's latest reports, or at its own end."""
    return bool(_numbered(other).max(initial=-2) >= min(len(curve.steps) - 2, len(other.steps) - 1))


def _numbered(curve: Curve) -> Ints:
    return np.flatnonzero(np.isfinite(curve.values[:, 0]))
