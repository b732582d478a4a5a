"""A curve among all the others, as numbers that have no units.

The weights are fitted to these very features: after a change here, fit them anew.
"""

import math

import numpy as np

from ..arrays import Floats
from .clock import AGES
from .field import Field
from .results import LEADERS, same_rank
from .trend import Trend, limit_of, share_of_repeats

_LARGEST_RATIO = 200
_CEILING_SPANS = 10  # the scatter of a curve that explodes would let it hope for anything


class View:
    """Of a row that was made from so many `reports`, and would end at the age `length`.

    Attributes:
        bar: The best trial's finish.
        plain: Its own finish if it gains what the leaders did, or less where it has slowed down.
        unit: The forecast is of its *place*, which is arcsinh((finish - bar) / unit).
    """

    def __init__(self, field: Field, row: Floats, reports: int, length: float) -> None:
        leaders, column = field.leaders, len(row) - 1
        self._field, self._reports, self._length = field, reports, length
        self._row = np.minimum(row, max(float(row[0]), leaders.top) + _CEILING_SPANS * leaders.span)
        self._own, self._stage = own, stage = Trend.of(self._row), leaders.at(column)
        self._standings, self._age = field.standings(column), float(AGES[column])
        self._way = max(math.sqrt(length) - math.sqrt(self._age), 0)
        self._promise = own.promise(self._way)

        self.bar, self.plain, miss = leaders.finishes[0], own.now - stage.rest, stage.miss
        if column > 1:  # it has a slope and a scatter of its own
            if self._promise < (enough := min(stage.promise, stage.rest)):
                self.plain = own.now - stage.rest * (self._promise / enough)
            miss = min(miss, self._promise)
        if leaders.exchange.best_report_counts:
            self.plain = min(self.plain, own.least)
        noise = min(own.scatter, stage.noise)
        self.unit = math.hypot(self.plain - self.bar, miss, noise, field.tiny)

    @property
    def plain_place(self) -> float:
        return math.asinh((self.plain - self.bar) / self.unit)

    @property
    def reach(self) -> tuple[float, float]:
        """The lowest and the highest finish that it can still get to at its own pace."""
        if len(self._row) < 3:
            return -math.inf, math.inf
        own = self._own
        rise = max(own.fall_error - own.fall, 0) * self._way + own.scatter
        return self.plain - self._promise, max(self.plain, own.now) + rise

    def features(self) -> Floats:
        levels, tiny = self._standings.levels, self._field.tiny
        crowd = float(levels[len(levels) // 2] - levels[0]) if len(levels) else 0.0
        ratios = [distance / (self.unit + tiny) for distance in self._distances(crowd)]
        ratios += [part / (whole + tiny) for part, whole in self._proportions(crowd)]
        squashed = np.arcsinh(np.array(ratios).clip(-_LARGEST_RATIO, _LARGEST_RATIO))
        return np.concatenate([self._situation(), self._ranks(), squashed])

    def _situation(self) -> list[float]:
        """How far the trial and the study have got, and what kind of curves they have."""
        field, leaders, share = self._field, self._field.leaders, self._age / self._length
        return [
            max(math.log(share), -7) / 2,
            share,
            1 / self._reports,
            self._reports <= 2,
            1 / len(leaders.finishes),
            math.log(min(field.trials, 200)) / 2,
            len(self._standings.levels) / len(field),
            min(math.log(self._length / leaders.ages[0]), 2),
            leaders.are_complete,
            leaders.exchange.same_units,
            leaders.exchange.best_report_counts,
            2 * self._stage.concordance,
            self._stage.tilt,
            share_of_repeats(self._row),
            leaders.repeats,
            math.log(leaders.age_to_reach(self._own.last) / self._age),
            *leaders.shape,
        ]

    def _ranks(self) -> list[float]:
        """Its own, and the leaders' by then, which show whether early ranks mean anything."""
        (lasts, levels, leasts), own, stage = self._standings, self._own, self._stage
        ranked = [(lasts, own.last), (leasts, own.least)]
        ranked += [(levels, level) for level in (own.level, stage.best.level, stage.worst_level)]
        among_complete = int(stage.ranked_nows.searchsorted(own.now)) / len(stage.ranked_nows)
        return [*(self._field.log_rank(*each) / 2 for each in ranked), among_complete]

    def _distances(self, crowd: float) -> list[float]:
        """In the units of the reports. `crowd` reaches from the best level to the median."""
        leaders, own, stage, bar = self._field.leaders, self._own, self._stage, self.bar
        by_rank = same_rank(own.now, stage.ranked_nows, np.sort(leaders.finishes))
        finishes = self.plain, own.now, own.least, own.now - self._promise, by_rank
        best = stage.best
        return [
            *(finish - bar for finish in finishes),
            own.now - stage.rest - bar,
            own.now - own.fall * self._way - bar,
            own.level - best.level,
            own.last - best.last,
            own.least - best.least,
            own.first - best.first,
            own.level - stage.worst_level,
            (own.fall - best.fall) * self._way,
            *(stage.rest, stage.promise, stage.miss, stage.surprise, stage.noise, stage.fall),
            limit_of(self._row) - bar,
            leaders.finishes[-1] - bar,
            own.scatter,
            own.first - own.now,
            crowd,
            leaders.finishes[:LEADERS][-1] - bar,
        ]

    def _proportions(self, crowd: float) -> list[tuple[float, float]]:
        """The factors put the usual values where arcsinh bends."""
        own, stage, best = self._own, self._stage, self._stage.best
        gap, noise = own.level - best.level, math.hypot(stage.noise, own.scatter)
        return [
            (gap, noise),
            (gap, crowd),
            (3 * gap, stage.fall),
            (10 * (self._field.leaders.finishes[-1] - self.bar), stage.fall),
            (10 * (self.plain - self.bar), stage.fall),
            (3 * stage.rest, stage.fall),
            (10 * stage.noise, stage.fall),
            (own.scatter, stage.noise),
            (own.first - own.now, abs(best.first - best.now) + noise),
            (own.fall, own.fall_error if len(self._row) > 2 else math.inf),
            *(
                (3 * (t.fall - t.earlier_fall), abs(t.fall) + abs(t.earlier_fall) + noise)
                for t in (own, best)
            ),
            (own.last - own.least, abs(own.first - own.least) + noise),
        ]
