"""What is known beforehand, laid over one space and weighed against the study's own trials.

The prior and each source are *voices*. A voice says of each value how much harm it does.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..regression.kernel import is_absent, kernel_units
from ..space.axes import Choice
from ..space.encoding import Space
from ..study.observation import Observation
from ..study.targets import mean_targets
from .knowledge import Knowledge

_GRID = np.linspace(0, 1, 65)
# After so many trials, a harm of 1 makes a candidate e times less attractive.
_PRIOR_TRIALS, _SOURCE_TRIALS = 2, 20
_FADED_TRIALS = 300  # after so many, what is left of the belief is not worth its time
_BENEFIT_OF_DOUBT = 2  # trials that a voice is taken to have foretold


class _Table(NamedTuple):
    column: int
    quantiles: Floats  # (k,)
    harms: Floats  # (voices, k), or (k,) once they are weighed


@dataclass(frozen=True)
class Belief:
    """For one proposal. Without tables, it only prefers the middle."""

    space: Space
    tables: Sequence[_Table] = ()

    def log_weight(self, points: Floats) -> Floats:
        total = np.zeros(len(points))
        quantiles = self.space.to_quantiles(points) if self.tables else points
        for column, knots, harms in self.tables:
            harm = np.interp(quantiles[:, column], knots, harms)
            total -= np.where(np.isnan(points[:, column]), 0, harm)
        return total

    def log_middle(self, points: Floats) -> Floats:
        """For a model that is least sure at the ends of a range, and would be drawn there.

        On each number this is a Beta(1.25, 1.25) density, cut off short of its zeros, so that a
        bound is a little over half as likely as the middle.
        """
        space, units = self.space, kernel_units(self.space, points)
        has_interior = ~space.unordered & (space.levels > 3) & ~is_absent(units)
        off_centre = np.where(has_interior, 2 * units.clip(0, 1) - 1, 0)
        return np.asarray(np.log(1 - 0.9 * off_centre**2).sum(axis=1) / 4)


class Voices:
    def __init__(self, knowledge: Knowledge, space: Space) -> None:
        self._space, self._tables = space, list(_tables(knowledge, space))
        self._worths = np.array([_PRIOR_TRIALS, *[_SOURCE_TRIALS] * len(knowledge.lessons)])
        rows = (knowledge.opening(i, space.by_name) for i in range(knowledge.count_openings))
        self.openings = space.encode(list(rows))

    def belief(self, points: Floats, trials: Sequence[Observation], count: int) -> Belief:
        """From the latest of `count` finished trials, and their points."""
        if not self._tables or count > _FADED_TRIALS:
            return Belief(self._space)
        valued = [row for row, trial in enumerate(trials) if trial.values]
        trust = np.ones(len(self._worths))
        if len(valued) > 1:
            targets = mean_targets([trials[row] for row in valued])
            trust = _trust(self._harms(points[valued]), targets)
        trust *= np.any([table.harms.any(axis=1) for table in self._tables], axis=0)
        trust[1:] /= max(trust[1:].sum(), 1)  # many sources count for no more than one good one
        weights = trust * self._worths / max(count, 1)
        tables = [table._replace(harms=weights @ table.harms) for table in self._tables]
        return Belief(self._space, tables if weights.any() else [])

    def _harms(self, points: Floats) -> Floats:
        """(voices, points)."""
        total = np.zeros((len(self._worths), len(points)))
        quantiles = self._space.to_quantiles(points)
        for column, knots, harms in self._tables:
            rows = ~np.isnan(points[:, column])
            nearest = np.searchsorted((knots[1:] + knots[:-1]) / 2, quantiles[rows, column])
            total[:, rows] += harms[:, nearest]
        return total


def _trust(harms: Floats, targets: Floats) -> Floats:
    """From 0 to 1: how well each voice foretold the targets, by a correlation."""
    harms = harms - harms.mean(axis=1, keepdims=True)
    # Among trials that a voice finds much alike, it has said nothing that could be wrong.
    scale = np.maximum(harms.std(axis=1), 1)
    agreement, said = harms @ targets / scale, harms.std(axis=1) / scale * len(targets)
    return np.asarray(((agreement + _BENEFIT_OF_DOUBT) / (said + _BENEFIT_OF_DOUBT)).clip(0, 1))


def _tables(knowledge: Knowledge, space: Space) -> Iterator[_Table]:
    named = {*knowledge.prior, *(name for each in knowledge.lessons for name in each.effects)}
    for column in sorted(space.column[name] for name in named & space.column.keys()):
        name, axis = space.names[column], space.axes[column]
        guess = knowledge.guess(name, axis)
        if isinstance(axis, Choice):
            positions = space.ladder(column, len(axis.choices))
        else:
            grid = np.append(_GRID, guess.knots if guess else [])
            positions = np.unique(space.from_quantiles(grid, column))
        quantiles = space.to_quantiles(positions, column)
        values = axis.choices if isinstance(axis, Choice) else positions.tolist()
        harms = np.zeros((1 + len(knowledge.lessons), len(positions)))
        if guess:
            # The likeliest value does no harm, so a guess says nothing of its parameter's branch.
            below_peak = np.log(guess.densities.max() / guess.densities)
            harms[0] = np.interp(quantiles, guess.knots, below_peak)
        for row, lesson in enumerate(knowledge.lessons, start=1):
            if (effect := lesson.effects.get(name)) and effect.overlaps(axis):
                harms[row] = effect.at(values)
        if harms.any():
            yield _Table(column, quantiles, harms)
