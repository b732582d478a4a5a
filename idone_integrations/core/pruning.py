"""Whether to stop a running trial, for the pruner and the scheduler alike."""

import math
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np

from .arrays import Floats
from .forecast.audit import Audit
from .forecast.clock import AGES, Clock
from .forecast.curve import Curve
from .forecast.divergence import has_diverged, has_numbers_beside
from .forecast.field import Field
from .forecast.leaders import GUESSED_LENGTH, FrontRunners, Leaders
from .forecast.network import Forecast, fitted_network
from .forecast.results import CANDIDATES, Finished
from .forecast.trend import Trend
from .forecast.view import View
from .space.layout import DeclaredLayout
from .study.observation import Ending, Observation, Origin, Outcome
from .study.stopped import LATEST_STOPPED
from .study.study import Study

_LATEST_COMPLETE = 11
# What going on must be worth. It is less early in a trial, which can still be stopped later, and it
# falls as the study grows, for new trials then seldom gain.
_PRICE, _EARLY_PATIENCE, _ASSUMED_TRAININGS = 0.5, 0.2, 12
# It is also less where the leaders fell suddenly and late, as by a drop of the learning rate, for
# a new trial would then take long to show its worth.
_USUAL_DROP, _DROP_PATIENCE = 0.05, 10
_WORTH_OF_RECORD = 0.4  # beyond its lasting gain, for the study may end before it is matched
_FEWEST_REPORTS = 3  # by which a trial is judged while none is complete
_MOST_AHEAD = 1.25  # times its rivals' age; beyond that they say too little of it


class StoppingPolicy:
    """`forecast` and `boldness` are for fitting the forecast, which needs other pruners' studies.

    `forgotten` counts the stopped trials that a checkpoint has dropped from the study.
    """

    def __init__(
        self,
        study: Study,
        forecast: Callable[[View], Forecast] | None = None,
        boldness: float = 1,
        forgotten: int = 0,
    ) -> None:
        self.study, self._forecast, self._boldness = study, forecast, boldness
        self._forgotten = forgotten
        self._standing: list[Observation] = []
        self.leaders: Leaders | None = None
        self._judged: tuple[Field, Audit] | None = None
        self._start_over()

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> "StoppingPolicy":
        study = Study(DeclaredLayout({}))
        for place, curve, result in plain["trials"]:
            ending = Ending.STOPPED if result is None else Ending.COMPLETE
            values = [] if result is None else [result]
            study.finish(place, Outcome({}, values, ending, curve=Curve.from_plain(curve)))
        return cls(study, forgotten=plain["count"] - len(study))

    def to_plain(self) -> dict[str, Any]:
        """The curves of the complete trials, with their results, and of the latest stopped ones."""
        self._catch_up()
        kept = [*filter(_finished, self.study.ended), *self._stopped]
        trials = [
            (trial.row, trial.curve.to_plain(), trial.values[0] if trial.complete else None)
            for trial in kept
            if trial.curve
        ]
        return {"trials": sorted(trials), "count": self._count}

    def should_stop(
        self,
        curve: Curve,
        rivals: Callable[[], Sequence[Curve]] = list,
        cap: float | None = None,
        compares: Callable[[Observation], bool] = lambda trial: True,
    ) -> bool:
        """`rivals` gives the other running trials, and `cap` is the last step that any may reach.

        Of the study's incumbents, the trial has to beat only those with which it `compares`.
        """
        self._catch_up()
        self._choose_leaders(compares)
        if (cap is not None and curve.end >= cap) or -math.inf in curve.values:
            return False
        if not math.isfinite(curve.values[-1, 0]):
            return self._has_diverged(curve, rivals, cap)
        if (leaders := self.leaders) is None:
            return self._trails(curve, rivals(), cap)
        if leaders.may_be_at_its_end(curve) or not leaders.exchange.reports_are_progress:
            return False
        field, audit = self._judged = self._judged or self._survey(leaders)
        row = leaders.clock.row(curve, 0)
        if not len(row) or AGES[len(row) - 1] < leaders.first_age or audit.spares(row):
            return False
        return self._is_not_worth_it(field, curve, row, cap, audit.spent)

    def _is_not_worth_it(
        self, field: Field, curve: Curve, row: Floats, cap: float | None, spent: float
    ) -> bool:
        length = field.leaders.length(field.leaders.clock.age(curve), cap)
        view = View(field, row, int(np.isfinite(curve.values).sum()), length)
        forecast = (self._forecast or fitted_network())(view)
        share = AGES[len(row) - 1] / length
        price = self._boldness * _PRICE * share**_EARLY_PATIENCE / (spent + _ASSUMED_TRAININGS)
        price /= 1 + _DROP_PATIENCE * max(field.leaders.late_drop - _USUAL_DROP, 0)
        return bool(forecast.gain + _WORTH_OF_RECORD * forecast.chance_to_win < price)

    def _trails(self, curve: Curve, rivals: Sequence[Curve], cap: float | None) -> bool:
        """While no trial is complete, it is compared with those that run beside it."""
        if not rivals:
            return False
        clock = Clock.of([curve, *rivals], complete=False)
        row, reaches = clock.row(curve, 0), [len(clock.row(rival, 0)) for rival in rivals]
        reach = min(len(row), max(reaches))
        if reach < _FEWEST_REPORTS or AGES[len(row) - 1] > _MOST_AHEAD * AGES[reach - 1] + 1:
            return False
        level_with_it = [rival for rival, its in zip(rivals, reaches, strict=True) if its >= reach]
        leaders = FrontRunners(level_with_it, clock, reach - 1)
        best = leaders.at(reach - 1).best
        # Reports that do not fall may be folds, or a freak's.
        if not best.level < min(best.first, Trend.of(row[:reach]).level):
            return False
        field = Field(leaders, self._stopped_curves(), self._count + len(rivals))
        return self._is_not_worth_it(field, curve, row[:reach], cap, field.trials + 1)

    def _has_diverged(
        self, curve: Curve, rivals: Callable[[], Sequence[Curve]], cap: float | None
    ) -> bool:
        """It takes another trial that had numbers at this stage."""
        # Even an anomalous trial shows at which steps there are numbers.
        latest = (self.study.ended[row] for row in self._latest)
        complete = [*filter(None, map(_finished, self._standing or latest))]
        if complete:
            leaders = self.leaders or Leaders(sorted(complete, key=lambda each: each.result))
            if leaders.may_be_at_its_end(curve):
                return False
            others = [each.curve for each in complete]
            age = leaders.clock.age(curve)
            length = leaders.length(age, cap)
        else:
            others, age, length = list(rivals()), len(curve.steps), GUESSED_LENGTH
        if not any(has_numbers_beside(other, curve) for other in others):
            return False
        return has_diverged(curve, [*others, *self._stopped_curves()], age, length)

    def _start_over(self) -> None:
        self._latest: deque[int] = deque(maxlen=_LATEST_COMPLETE)  # rows of complete trials
        self._stopped: deque[Observation] = deque(maxlen=LATEST_STOPPED)
        self._count, self._count_complete = self._forgotten, 0
        self._read, self._revisions = 0, len(self.study.revisions)
        self._judged = None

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
            self._count, self._judged = self._count + 1, None
        self._read = len(trials)

    def _choose_leaders(self, compares: Callable[[Observation], bool]) -> None:
        """The best incumbents, and the latest trials, which show how poorer curves end."""
        study, trials = self.study, self.study.ended
        best = (trial for trial in study.incumbents() if compares(trial) and _finished(trial))
        latest = (trials[row] for row in self._latest if not trials[row].is_freak)
        latest = (trial for trial in latest if study.is_eligible(trial) and compares(trial))
        by_row = {trial.row: trial for trial in (*islice(best, CANDIDATES), *latest)}
        standing = sorted(by_row.values(), key=lambda trial: (trial.values[0], trial.row))
        if [trial.row for trial in standing] != [trial.row for trial in self._standing]:
            self._standing, self._judged = standing, None
            self.leaders = Leaders([*filter(None, map(_finished, standing))]) if standing else None

    def _stopped_curves(self) -> list[Curve]:
        return [trial.curve for trial in self._stopped if trial.curve]

    def _survey(self, leaders: Leaders) -> tuple[Field, Audit]:
        field = Field(leaders, self._stopped_curves(), self._count)
        in_a_row = sum(trial.row > self._latest[-1] for trial in self._stopped)
        return field, Audit(field, self._count_complete, in_a_row)


def _has_own_curve(trial: Observation) -> bool:
    """A curve from another study may be of an easier task, which no trial here could match."""
    return trial.curve is not None and trial.origin is not Origin.OTHER_STUDY


def _finished(trial: Observation) -> Finished | None:
    if not (trial.curve and trial.complete and _has_own_curve(trial)):
        return None
    return finished if (finished := Finished(trial.curve, trial.values[0])).is_usable else None
