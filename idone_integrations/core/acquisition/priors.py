"""What is known before a study's first trial: the user's `prior`, and the sources' best points.

The best guess and those points are the *warm starts*, which are tried first. After that the guesses
are a prior over the optimum, whose power falls with the number of trials, as in piBO (Hvarfner and
others, 2022).

A source's best points bring nearly all that it can give (Feurer and others, 2015), so no model of
it is kept.
"""

import difflib
import itertools
import logging
import math
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from numbers import Real
from typing import Any

import numpy as np
from scipy.special import expit

from ..arrays import Bools, Floats
from ..gp.kernel import axis_distances, is_absent, kernel_units
from ..gp.targets import targets_by_objective, value_matrix
from ..space.axes import Axis, Choice, Float, Int, choice_index, contains, count_levels, same_value
from ..space.encoding import Params, Space, to_value
from ..study.observation import Observation
from ..study.study import Study

_BEST_POINTS = 3
_APART_UNITS = 0.25  # Points that are nearer on every axis would show the same again.


@dataclass(frozen=True)
class SourceSummary:
    """Its points are in the parameters' own values, so they hold for whatever space comes later."""

    best: tuple[Params, ...]
    trials: int  # So many did the source have.


def summarize_source(study: Study) -> SourceSummary:
    """Stopped trials count with their forecasts, and several objectives count alike."""
    trials = [trial for trial in study.trials if trial.row not in study.left_out]
    if not (valued := [trial for trial in trials if trial.values]):
        return SourceSummary((), len(trials))
    if not any(trial.complete for trial in valued):
        valued = _by_how_far_they_got(valued)
    targets = np.mean(targets_by_objective(valued), axis=0)
    ranked = (valued[index] for index in np.argsort(targets, kind="stable"))
    sound = [t for t in ranked if study.is_eligible(t) or (t.stopped and not t.violation)]
    chosen = _spread_out(study.layout.space, study.points(sound))
    return SourceSummary(tuple(dict(sound[index].params) for index in chosen), len(trials))


def _by_how_far_they_got(stopped: Sequence[Observation]) -> list[Observation]:
    """Reports at different steps do not compare, but a pruner keeps the better trials longer."""
    later = len(stopped) * _ranks(np.array([t.curve.end if t.curve else 0 for t in stopped]))
    ranks = (_ranks(_ranks(column) - later) for column in value_matrix(stopped).T)
    return [replace(t, values=v) for t, v in zip(stopped, zip(*ranks, strict=True), strict=True)]


def _ranks(values: Floats) -> Floats:
    """Equal values share one."""
    return np.unique(values, return_inverse=True)[1].astype(float)


def _spread_out(space: Space, points: Floats) -> list[int]:
    """The first few that are no near copies of each other."""
    units, chosen = kernel_units(space, points), list[int]()
    for row, point in enumerate(units):
        distances = axis_distances(point, units[chosen], space.unordered)
        if (distances.max(axis=1, initial=0) > _APART_UNITS).all():
            chosen.append(row)
        if len(chosen) == _BEST_POINTS:
            break
    return chosen


_LOGGER = logging.getLogger("idone_integrations")
_HELD = 0.8  # This is the chance that a guessed range holds the optimum.
_GUESS_WIDTH = 0.4  # A best guess counts as a range that covers this share of its axis.
_SURE_OF_CHOICE = 0.5  # With this chance a guessed choice is right, and otherwise all are alike.
_ANYWHERE = 0.1  # With this chance a guess says nothing, which bounds what a wrong one costs.
_GRID = np.linspace(0, 1, 33)


@dataclass(frozen=True)
class Guess:
    """A density over an axis' quantiles, in which every level and every choice is equally wide."""

    value: Any  # It is tried first.
    edges: Floats
    densities: Floats  # There is one between each two edges.

    @classmethod
    def of(cls, given: Any, axis: Axis) -> "Guess | None":
        """A number that the axis lacks moves to the nearest one. None if it is of another type."""
        if isinstance(axis, Choice):
            return _among_choices(given, axis)
        if (ends := _ends((given, given) if is_number(given) else given)) is None:
            return None
        low, high = np.clip(ends, axis.low, axis.high).tolist()
        if low < high or (not is_number(given) and ends[0] == ends[1]):
            return _on_a_number(axis, low, high, is_range=True)
        on_step = low if contains(axis, low) else float(Space({"": axis}).snap(np.array(low), 0))
        return _on_a_number(axis, on_step, on_step, is_range=False)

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
    if (guess := Guess.of(given, axis)) is None:
        has_order = not isinstance(axis, Choice) or all(map(is_number, axis.choices))
        ranges = ", or a range (low, high) within it" if has_order else ""
        raise ValueError(f"prior[{name!r}] is {given!r}; expected a value of {axis}{ranges}.")
    if not fits(given, axis):
        message = "prior[%r] is %r, which is not within %s. There the first guess is %r."
        _LOGGER.warning(message, name, given, axis, guess.value)


def fits(given: Any, axis: Axis) -> bool:
    """Whether it is a value of the axis, or a range within it."""
    if contains(axis, given):
        return True
    if (ends := _ends(given)) is None:
        return False
    if isinstance(axis, Choice):
        return any(is_number(each) and ends[0] <= each <= ends[1] for each in axis.choices)
    return axis.low <= ends[0] and ends[1] <= axis.high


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
    if not favoured and (nearest := _nearest(axis, ends[0] if (ends := _ends(given)) else given)):
        favoured = [index := axis.choices.index(nearest[0])]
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


_FIRST_TRIAL_WIDTH_UNITS, _START_WIDTH_UNITS = 0.2, 0.7
_FEWEST_SOURCE_POINTS, _MOST_SOURCE_POINTS = 3, 5  # The sources give so many warm starts.


@dataclass(frozen=True)
class PriorKnowledge:
    """The user's guesses by name, and what is kept of each source study."""

    prior: Mapping[str, Any] = field(default_factory=dict)
    sources: tuple[SourceSummary, ...] = ()

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> "PriorKnowledge":
        """Before format 5 a source also had a table of effects, which is no longer of use."""
        sources = (SourceSummary(each["best"], each["trials"]) for each in plain["lessons"])
        return cls(plain["prior"], tuple(sources))

    def to_plain(self) -> dict[str, Any]:
        return {"prior": dict(self.prior), "lessons": [dict(vars(each)) for each in self.sources]}

    @property
    def count_warm_starts(self) -> int:
        return bool(self.prior) + len(self._best_of_sources)

    def guess(self, name: str, axis: Axis) -> Guess | None:
        return Guess.of(self.prior[name], axis) if name in self.prior else None

    def is_run_by(self, params: Params, axes: Mapping[str, Axis]) -> bool:
        """Whether the prior gives every parameter of this trial that can vary, and its value."""
        free = [name for name in params if name not in axes or count_levels(axes[name]) > 1]
        return bool(self.prior) and all(
            name in self.prior and same_value(params[name], self.prior[name], strict=False)
            for name in free
        )

    def warm_start(self, index: int, axes: Mapping[str, Axis]) -> Params:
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
        """Where a cell of the Latin hypercube lies on the axis, as a quantile."""
        if guess := self.guess(name, axis):
            return guess.quantile(share)
        if not centred or isinstance(axis, Choice):
            return share
        return 0.5 + (share - 0.5) * (_FIRST_TRIAL_WIDTH_UNITS if is_first else _START_WIDTH_UNITS)

    def centre(self, space: Space, restarts: int) -> Floats:
        """Where CMA-ES restarts, in units: at the first warm start, trusted less each time."""
        first = self.warm_start(0, space.by_name) if self.count_warm_starts else {}
        units = np.nan_to_num(space.to_units(space.encode([first])[0]), nan=0.5)
        return 0.5 + (units - 0.5) / (1 + restarts)

    @cached_property
    def _best_of_sources(self) -> list[Params]:
        """The best point of each source, then the second best of each, and so on."""
        points = [source.best for source in self.sources if source.best]
        count = min(max(len(points), _FEWEST_SOURCE_POINTS), _MOST_SOURCE_POINTS)
        in_turn = (each[rank] for rank in range(count) for each in points if rank < len(each))
        return list(itertools.islice(in_turn, count))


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


_TABLE_GRID = np.linspace(0, 1, 65)
_CONFIDENCE = 2  # This is piBO's beta: after n trials the prior counts to the power of beta / n.
_ASSUMED_RIGHT = 2
_FADED_TRIALS = 300  # After so many, what is left of the prior is not worth its time.


@dataclass(frozen=True)
class OptimumPrior:
    """The guesses' densities on one space, to the power of `weight`.

    A table has a column, some of its quantiles, and how far the log density there is below its
    peak. So a guess never speaks for or against the branch that its parameter lies in.
    """

    space: Space
    tables: Sequence[tuple[int, Floats, Floats]]
    weight: float = 0.0

    @classmethod
    def of(cls, knowledge: PriorKnowledge, space: Space) -> "OptimumPrior":
        tables = []
        for column, (name, axis) in enumerate(space.by_name.items()):
            if guess := knowledge.guess(name, axis):
                if isinstance(axis, Choice):
                    positions = space.ladder(column, len(axis.choices))
                else:
                    grid = np.append(_TABLE_GRID, guess.knots)
                    positions = np.unique(space.from_quantiles(grid, column))
                quantiles = space.to_quantiles(positions, column)
                below_peak = np.log(guess.densities.max() / guess.densities)
                tables.append((column, quantiles, np.interp(quantiles, guess.knots, below_peak)))
        return cls(space, tables)

    def after(self, study: Study) -> "OptimumPrior":
        """With piBO's weight, times how well the prior has foretold the study's results."""
        if not self.tables or len(study) > _FADED_TRIALS:
            return self
        trust = 1.0
        if len(trials := [trial for trial in study.trials if trial.values]) > 1:
            targets = np.mean(targets_by_objective(trials), axis=0)
            trust = _agreement(self._below_peak(study.points(trials)), targets)
        return replace(self, weight=trust * _CONFIDENCE / max(len(study), 1))

    def log_weight(self, points: Floats) -> Floats:
        return -self.weight * self._below_peak(points) if self.weight else np.zeros(len(points))

    def _below_peak(self, points: Floats) -> Floats:
        total = np.zeros(len(points))
        for column, knots, below_peak in self.tables:
            quantiles = self.space.to_quantiles(points[:, column], column)
            total += np.nan_to_num(np.interp(quantiles, knots, below_peak))
        return total


def _agreement(below_peak: Floats, targets: Floats) -> float:
    """Their correlation within 0..1, as if the prior had been right about a few more trials."""
    centred = below_peak - below_peak.mean()
    # Among trials that the prior finds much alike, it has said little that could be wrong.
    scale = max(centred.std(), 1)
    right, said = centred @ targets / scale, centred.std() / scale * len(targets)
    return float(np.clip((right + _ASSUMED_RIGHT) / (said + _ASSUMED_RIGHT), 0, 1))


def log_prior_of_middle(space: Space, points: Floats) -> Floats:
    """Users draw ranges around plausible values, but expected improvement favours their ends.

    On each number this is a Beta(1.25, 1.25) density, cut off short of its zeros, so that a bound
    is a little over half as likely as the middle.
    """
    units = kernel_units(space, points)
    has_interior = ~space.unordered & (space.levels > 3) & ~is_absent(units)
    off_centre = np.where(has_interior, 2 * units.clip(0, 1) - 1, 0)
    return np.asarray(np.log(1 - 0.9 * off_centre**2).sum(axis=1) / 4)


def check_knowledge(knowledge: PriorKnowledge, axes: Mapping[str, Axis]) -> None:
    """For a space that is known in advance."""
    for name, given in knowledge.prior.items():
        if name in axes:
            check_guess(name, given, axes[name])
    warn_of_unknown_names(knowledge, axes, "the space does not have")
    log_use_of_sources(knowledge, axes)


def warn_of_unknown_names(knowledge: PriorKnowledge, known: Collection[str], which: str) -> None:
    if unknown := [name for name in knowledge.prior if name not in known]:
        unguessed = [str(name) for name in known if name not in knowledge.prior]
        alike = [
            match for name in unknown for match in difflib.get_close_matches(name, unguessed, 1)
        ]
        hint = f" Did you mean {', '.join(map(repr, alike))}?" if alike else ""
        names = ", ".join(map(repr, unknown))
        warnings.warn(f"prior names {names}, which {which}.{hint}", stacklevel=4)


def log_use_of_sources(knowledge: PriorKnowledge, axes: Mapping[str, Axis]) -> None:
    """It is a warning, which is shown without any set-up, if a source is of no use."""
    if sources := knowledge.sources:
        counts = [_count_shared(source, axes) for source in sources]
        trials = (f"{each.trials} trial{'s' * (each.trials != 1)}" for each in sources)
        parts = (
            f"{size}, on {count} of the {len(axes)} parameters"
            for size, count in zip(trials, counts, strict=True)
        )
        level = logging.INFO if all(counts) else logging.WARNING
        _LOGGER.log(level, "source_studies gave %s.", "; ".join(parts))


def _count_shared(source: SourceSummary, axes: Mapping[str, Axis]) -> int:
    values = (item for point in source.best for item in point.items())
    return len({name for name, value in values if name in axes and _nearest(axes[name], value)})
