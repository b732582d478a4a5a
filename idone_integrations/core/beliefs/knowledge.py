"""All that is known before a study's first trial, whatever its space turns out to be.

Users draw ranges around plausible values, so where nothing else is known the middle is preferred.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Floats
from ..space.axes import Axis, Choice, choice_index
from ..space.encoding import Params, Space, to_value
from .guesses import Guess, is_number
from .lessons import Lesson

_FIRST_TRIAL_WIDTH_UNITS, _START_WIDTH_UNITS = 0.2, 0.7
_FEWEST_OPENINGS, _MOST_OPENINGS = 3, 5  # that the sources give


@dataclass(frozen=True)
class Knowledge:
    """Its *openings* are the points to try first: the prior's, and the sources' best."""

    prior: Mapping[str, Any] = field(default_factory=dict)
    lessons: tuple[Lesson, ...] = ()

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> "Knowledge":
        return cls(plain["prior"], tuple(map(Lesson.from_plain, plain["lessons"])))

    def to_plain(self) -> dict[str, Any]:
        return {"prior": dict(self.prior), "lessons": [each.to_plain() for each in self.lessons]}

    @property
    def count_openings(self) -> int:
        return bool(self.prior) + len(self._best_of_sources)

    def guess(self, name: str, axis: Axis) -> Guess | None:
        return Guess.of(self.prior[name], axis) if name in self.prior else None

    def opening(self, index: int, axes: Mapping[str, Axis]) -> Params:
        """Its values for those of the axes that it has one for."""
        if self.prior and index == 0:
            guesses = ((name, self.guess(name, axis)) for name, axis in axes.items())
            return {name: guess.value for name, guess in guesses if guess}
        point = self._best_of_sources[index - bool(self.prior)]
        nearest = ((k, _nearest(axis, point[k])) for k, axis in axes.items() if k in point)
        return {name: values[0] for name, values in nearest if values}

    def start_quantile(
        self, share: float, name: str, axis: Axis, *, centred: bool, is_first: bool
    ) -> float:
        """Where a cell of the start's design lies on the axis."""
        if guess := self.guess(name, axis):
            return guess.quantile(share)
        if not centred or isinstance(axis, Choice):
            return share
        return 0.5 + (share - 0.5) * (_FIRST_TRIAL_WIDTH_UNITS if is_first else _START_WIDTH_UNITS)

    def centre(self, space: Space, restarts: int) -> Floats:
        """In units, for a search that starts afresh. Each restart has shown it to be wrong."""
        first = self.opening(0, space.by_name) if self.count_openings else {}
        units = np.nan_to_num(space.to_units(space.encode([first])[0]), nan=0.5)
        return 0.5 + (units - 0.5) / (1 + restarts)

    @cached_property
    def _best_of_sources(self) -> list[Params]:
        """Each next point does the most for the sources that the earlier ones serve least."""
        lessons = [lesson for lesson in self.lessons if lesson.best]
        count = min(max(len(lessons), _FEWEST_OPENINGS), _MOST_OPENINGS)
        ranks = math.ceil(count / max(len(lessons), 1))
        chosen, served = list[Params](), np.full(len(lessons), np.inf)
        for rank in range(ranks):
            points = [lesson.best[rank] for lesson in lessons if rank < len(lesson.best)]
            harms = [np.array([lesson.harm_of(point) for lesson in lessons]) for point in points]
            while points and len(chosen) < count:
                index = int(np.minimum(harms, served).sum(axis=1).argmin())
                chosen.append(points.pop(index))
                served = np.minimum(served, harms.pop(index))
        return chosen


def _nearest(axis: Axis, value: Any) -> list[Any]:
    """The axis' value that is most like a source's, in a list that is empty if there is none."""
    if isinstance(axis, Choice):
        if (index := choice_index(axis, value)) is not None:
            return [axis.choices[index]]
        numbers = list(filter(is_number, axis.choices)) if is_number(value) else []
        return sorted(numbers, key=lambda number: abs(number - value))[:1]
    if not is_number(value) or not math.isfinite(value):
        return []
    space = Space({"": axis})
    return [to_value(axis, float(space.off_bounds(space.snap(np.array(float(value)), 0), 0)))]
