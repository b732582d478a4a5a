"""What is kept of an earlier study: its best points, and the effect of each of its parameters.

Both are in the parameters' own values, so they hold for whatever space comes later.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Floats
from ..space.axes import Axis, Choice, choice_index
from ..space.encoding import Params
from .guesses import is_number

_SILENT_BEYOND = 0.25  # of the range that was tried: so far past its end, an effect says nothing

# For a source's name: each of today's names that it stands for, and the value that one would have.
Aliases = Callable[[str], Iterable[tuple[str, Callable[[Any], Any]]]]


@dataclass(frozen=True)
class Effect:
    """How much harm each value did, in deviations of the source's targets.

    Where the source did not look, a value is taken to be as good as its best.
    """

    values: tuple[Any, ...]  # rising numbers, or choices
    harms: tuple[float, ...]
    is_ordered: bool
    log: bool = False

    def at(self, values: Sequence[Any]) -> Floats:
        harms = np.full(len(values), min(self.harms))
        if self.is_ordered:
            rows = [row for row, value in enumerate(values) if is_number(value)]
            harms[rows] = self._between(np.array([values[row] for row in rows], float))
        else:
            known = Choice(self.values)
            for row, value in enumerate(values):
                if (index := choice_index(known, value)) is not None:
                    harms[row] = self.harms[index]
        return harms

    def overlaps(self, axis: Axis) -> bool:
        """Whether the source tried anything that the axis has."""
        values = axis.choices if isinstance(axis, Choice) else (axis.low, axis.high)
        if not self.is_ordered and isinstance(axis, Choice):
            return any(choice_index(axis, value) is not None for value in self.values)
        ours, theirs = ([v for v in each if is_number(v)] for each in (self.values, values))
        return bool(ours and theirs) and min(ours) <= max(theirs) and min(theirs) <= max(ours)

    def _between(self, numbers: Floats) -> Floats:
        knots, least = np.array(self.values, float), min(self.harms)
        if self.log:
            knots, numbers = np.log(knots), np.log(np.maximum(numbers, np.finfo(float).tiny))
        margin = _SILENT_BEYOND * np.ptp(knots)
        knots = np.concatenate([knots[:1] - margin, knots, knots[-1:] + margin])
        return np.nan_to_num(np.interp(numbers, knots, [least, *self.harms, least]), nan=least)


@dataclass(frozen=True)
class Lesson:
    best: tuple[Params, ...]  # the best first
    effects: dict[str, Effect]
    trials: int  # that the source had

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Lesson":
        effects = {name: Effect(**fields) for name, fields in plain["effects"].items()}
        return cls(plain["best"], effects, plain["trials"])

    def to_plain(self) -> dict[str, Any]:
        return vars(self) | {"effects": {k: dict(vars(v)) for k, v in self.effects.items()}}

    def harm_of(self, params: Params) -> float:
        """Beyond the best values. A parameter that the point lacks does none."""
        shared = ((self.effects[k], value) for k, value in params.items() if k in self.effects)
        return sum(float(each.at([value])[0]) - min(each.harms) for each, value in shared)

    def renamed(self, aliases: Aliases) -> "Lesson":
        best = tuple(
            {new: convert(value) for old, value in point.items() for new, convert in aliases(old)}
            for point in self.best
        )
        effects = {
            new: effect if effect.is_ordered else _converted(effect, convert)
            for old, effect in self.effects.items()
            for new, convert in aliases(old)
            if new == old or new not in self.effects
        }
        return replace(self, best=best, effects=effects)


def _converted(effect: Effect, convert: Callable[[Any], Any]) -> Effect:
    """Of several values that become one, the first counts."""
    values = list(map(convert, effect.values))
    distinct = Choice(values)
    places = [choice_index(distinct, value) for value in values]
    harms = tuple(effect.harms[places.index(place)] for place in range(len(distinct.choices)))
    return replace(effect, values=distinct.choices, harms=harms)
