"""The user's `prior`: for some parameters a best guess, or a range that holds the optimum."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np
from scipy.special import expit

from ..arrays import Bools, Floats
from ..space.axes import Axis, Choice, Float, Int, choice_index, contains
from ..space.encoding import Space, to_value

_HELD = 0.8  # the chance that a range holds the optimum
_GUESS_WIDTH = 0.4  # of its axis: a best guess counts as a range so wide
_SURE_OF_CHOICE = 0.5  # and a guessed choice is this sure, or else all are alike
_ANYWHERE = 0.1  # the chance that a guess says nothing, which bounds the harm of a wrong one
_GRID = np.linspace(0, 1, 33)


@dataclass(frozen=True)
class Guess:
    """A density over an axis' quantiles, in which every level and every choice is equally wide."""

    value: Any  # the one to try first
    edges: Floats
    densities: Floats  # between the edges

    @classmethod
    def of(cls, given: Any, axis: Axis) -> "Guess | None":
        """None if it does not fit the axis."""
        if isinstance(axis, Choice):
            return _among_choices(given, axis)
        if is_number(given) and contains(axis, given):
            return _on_a_number(axis, float(given), float(given), is_range=False)
        ends = _ends(given)
        fits = ends is not None and axis.low <= ends[0] and ends[1] <= axis.high
        return _on_a_number(axis, *ends, is_range=True) if ends and fits else None

    @property
    def knots(self) -> Floats:
        return (self.edges[1:] + self.edges[:-1]) / 2

    def quantile(self, share: float) -> float:
        """Evenly spread shares become quantiles that have the guess's density."""
        below = np.append(0, np.cumsum(self.densities * np.diff(self.edges)))
        return float(np.interp(share * below[-1], below, self.edges))


def check_prior(prior: object) -> dict[str, Any]:
    if prior is None:
        return {}
    if not isinstance(prior, Mapping) or not all(isinstance(name, str) for name in prior):
        raise ValueError(
            f"prior must be a dict from parameters' names to best guesses or (low, high) ranges, "
            f"got {prior!r}."
        )
    return dict(prior)


def check_guess(name: str, given: Any, axis: Axis) -> None:
    if Guess.of(given, axis) is None:
        has_order = not isinstance(axis, Choice) or all(map(is_number, axis.choices))
        ranges = ", or a range (low, high) within it" if has_order else ""
        raise ValueError(f"prior[{name!r}] is {given!r}; expected a value of {axis}{ranges}.")


def is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _ends(given: Any) -> tuple[float, float] | None:
    is_pair = isinstance(given, tuple | list) and len(given) == 2 and all(map(is_number, given))
    return (float(given[0]), float(given[1])) if is_pair and given[0] <= given[1] else None


def _among_choices(given: Any, axis: Choice) -> Guess | None:
    """A pair is a choice if it can be. Otherwise it is a range of the choices that are numbers."""
    favoured: list[int] = []
    if (index := choice_index(axis, given)) is not None:
        favoured = [index]
    elif ends := _ends(given):
        numbers = sorted((each, i) for i, each in enumerate(axis.choices) if is_number(each))
        favoured = [i for each, i in numbers if ends[0] <= each <= ends[1]]
    if not favoured:
        return None
    count = len(axis.choices)
    inside: Bools = np.isin(np.arange(count), favoured)
    share = len(favoured) / count
    held = max(_HELD, share) if index is None else _SURE_OF_CHOICE + (1 - _SURE_OF_CHOICE) * share
    densities = np.where(inside, held / share, (1 - held) / ((1 - share) or 1))
    middle = axis.choices[favoured[(len(favoured) - 1) // 2]]
    return Guess(middle, np.linspace(0, 1, count + 1), densities)


@lru_cache(maxsize=4096)
def _on_a_number(axis: Int | Float, low: float, high: float, *, is_range: bool) -> Guess:
    """A logistic density on the axis' own scale, over a floor."""
    space = Space({"": axis})
    ends, half_step = np.array([low, high]), space.step[0] / 2
    middle = (
        space.from_units(space.to_units(ends, 0).mean(keepdims=True), 0) if low < high else ends
    )
    position = space.snap(middle[:1], 0)
    outer = ends + np.array([-min(half_step, low / 2) if axis.log else -half_step, half_step])
    first, last = space.to_quantiles(outer, 0)
    width = max(last - first, 1e-6 if is_range else _GUESS_WIDTH)
    centre = (first + last) / 2
    scale = width / 4 / np.arctanh(_HELD / (1 - _ANYWHERE))
    edges = np.unique(np.append(_GRID, centre + scale * np.linspace(-12, 12, 49)).clip(0, 1))
    shares = np.diff(expit((edges - centre) / scale))
    densities = _ANYWHERE + (1 - _ANYWHERE) * shares / shares.sum() / np.diff(edges)
    return Guess(to_value(axis, float(position[0])), edges, densities)
