"""A study's curves, and the verdict on a running one, for the pruner and the scheduler."""

import math
from bisect import insort
from collections import deque
from collections.abc import Callable, Hashable, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats
from .audit import Audit
from .clock import AGES, Clock
from .curve import Curve
from .divergence import has_diverged, has_numbers_beside
from .field import Field
from .leaders import GUESSED_LENGTH, FrontRunners, Leaders
from .network import Forecast, fitted_network
from .results import CANDIDATES, Finished, count_freaks
from .trend import Trend
from .view import View

LATEST_STOPPED, _LATEST_COMPLETE = 128, 11
# What going on must be worth. It is less early in a trial, which can still be stopped later, and it
# falls as the study grows, for new trials then seldom gain.
_PRICE, _EARLY_PATIENCE, _ASSUMED_TRAININGS = 0.5, 0.2, 12
# It is also less where the leaders fell suddenly and late, as by a drop of the learning rate, for
# a new trial would then take long to show its worth.
_USUAL_DROP, _DROP_PATIENCE = 0.05, 10
_WORTH_OF_RECORD = 0.4  # beyond its lasting gain, for the study may end before it is matched
_FEWEST_REPORTS = 3  # by which a trial is judged while none is complete
_MOST_AHEAD = 1.25  # times its rivals' age; beyond that they say too little of it


class _Complete(NamedTuple):
    result: float
    place: int  # among the trials that have ended
    trial: Hashable
    finished: Finished


class Race:
    """The arguments are for fitting the forecast, which needs studies under other pruners."""

    def __init__(
        self, forecast: Callable[[View], Forecast] | None = None, boldness: float = 1
    ) -> None:
        self._forecast, self._boldness = forecast, boldness
        self._complete: list[_Complete] = []  # the best first
        self._latest: deque[_Complete] = deque(maxlen=_LATEST_COMPLETE)
        self._stopped: dict[int, Curve] = {}  # the latest, by place
        self._count = 0
        self._standing: list[_Complete] = []
        self.leaders: Leaders | None = None
        self._judged: tuple[Field, Audit] | None = None

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> "Race":
        race = cls()
        for place, curve, result in plain["trials"]:
            race._count = place
            if result is None:
                race.add_stopped(Curve.from_plain(curve))
            else:
                race.add_complete(None, Curve.from_plain(curve), result)
        race._count = plain["count"]
        return race

    def to_plain(self) -> dict[str, Any]:
        trials: list[tuple[int, Any, float | None]] = [
            *((each.place, each.finished.curve.to_plain(), each.result) for each in self._complete),
            *((place, curve.to_plain(), None) for place, curve in self._stopped.items()),
        ]
        return {"trials": sorted(trials), "count": self._count}

    def add_complete(self, trial: Hashable, curve: Curve, result: float) -> None:
        if (finished := Finished(curve, result)).is_usable:
            insort(self._complete, entry := _Complete(result, self._count, trial, finished))
            self._latest.append(entry)
            self._count, self._judged = self._count + 1, None

    def add_stopped(self, curve: Curve) -> None:
        self._stopped[self._count] = curve
        if len(self._stopped) > LATEST_STOPPED:
            del self._stopped[next(iter(self._stopped))]
        self._count, self._judged = self._count + 1, None

    def should_stop(
        self,
        curve: Curve,
        rivals: Callable[[], Sequence[Curve]] = list,
        cap: float | None = None,
        stands: Callable[[Hashable], bool] = lambda trial: True,
    ) -> bool:
        """`rivals` gives the other running trials, and `cap` is the last step that any may reach.

        A complete trial sets a standard only if it `stands`: a rule may have ruled it out since.
        """
        self._choose_leaders(stands)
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
        field = Field(leaders, list(self._stopped.values()), self._count + len(rivals))
        return self._is_not_worth_it(field, curve, row[:reach], cap, field.trials + 1)

    def _has_diverged(
        self, curve: Curve, rivals: Callable[[], Sequence[Curve]], cap: float | None
    ) -> bool:
        """It takes another trial that had numbers at this stage."""
        if self._standing:
            leaders = self.leaders or Leaders([each.finished for each in self._standing])
            if leaders.may_be_at_its_end(curve):
                return False
            others, age = [each.finished.curve for each in self._standing], leaders.clock.age(curve)
            length = leaders.length(age, cap)
        else:
            others, age, length = list(rivals()), len(curve.steps), GUESSED_LENGTH
        if not any(has_numbers_beside(other, curve) for other in others):
            return False
        return has_diverged(curve, [*others, *self._stopped.values()], age, length)

    def _choose_leaders(self, stands: Callable[[Hashable], bool]) -> None:
        best = islice((each for each in self._complete if stands(each.trial)), CANDIDATES)
        latest = (each for each in self._latest if stands(each.trial))
        standing = sorted({each.place: each for each in (*best, *latest)}.values())
        if standing != self._standing:
            ranked = [each.finished for each in standing]
            ranked = ranked[count_freaks(ranked) :]
            self._standing, self._judged = standing, None
            self.leaders = Leaders(ranked) if ranked else None

    def _survey(self, leaders: Leaders) -> tuple[Field, Audit]:
        field = Field(leaders, list(self._stopped.values()), self._count)
        in_a_row = sum(place > self._latest[-1].place for place in self._stopped)
        return field, Audit(field, len(self._complete), in_a_row)
