"""Cuts through the summary's model, in the user's own direction: the numbers that plots draw."""

import itertools
from collections.abc import Sequence

import numpy as np

from ..arrays import Bools, Floats
from ..gp.kernel import axis_distances, is_absent, kernel_units
from ..gp.targets import LARGEST
from ..study.observation import Observation
from .constraints import hold_to_constraints
from .contenders import Ranking
from .effects import Lines
from .interactions import Pair, find_interactions
from .model import SummaryModel
from .table import TrialTable

_NEARBY_UNITS = 0.12
_MOST_CHOICES, _BEST_CHOICES, _WORST_CHOICES = 40, 20, 5


class Slices:
    def __init__(self, table: TrialTable) -> None:
        hold_to_constraints(table)
        self.table, self.space = table, table.space
        self._ranks = ranks = (
            Ranking(table, _best_of_branches(table)) if table.eligible.any() else None
        )
        self._model = ranks.model if ranks else SummaryModel(table)
        self.lines = Lines(self._model, ranks)

    def columns(self, names: Sequence[str]) -> list[int]:
        known = [self.space.names[column] for column in self.lines.varying()]
        if isinstance(names, str) or not names or any(name not in known for name in names):
            raise ValueError(f"params is {names!r}; expected a list of names from {known}.")
        return [self.space.column[name] for name in dict.fromkeys(names)]

    def ranked(self) -> list[int]:
        """The parameters that can vary: the best point's first, and by the size of their effect."""
        if not (columns := self.lines.varying()):
            raise ValueError("No parameter has more than one value, so there is nothing to draw.")
        is_absent = np.isnan(self.lines.centre())
        return sorted(
            columns, key=lambda c: (is_absent[c], -np.ptp(self._values(self._line(c, 12))))
        )

    def effect(self, column: int) -> tuple[Floats, Floats, Bools]:
        """Positions; the band's good edge, middle and bad edge; and where no trial is nearby."""
        points = self._line(column, 61)
        band = band_along(self._model, column, points)
        if self.space.unordered[column]:
            band = self._held_to_trials(points, band)
        return points[:, column], self.table.factor * band, self._untried(points, [column])

    def surface(self, x: int, y: int) -> tuple[Floats, Floats, Floats, Bools]:
        centre = self.lines.centre(x, y)
        xs, ys = self._positions(centre, x, 50), self._positions(centre, y, 50)
        points = np.tile(centre, (len(xs) * len(ys), 1))
        points[:, [x, y]] = list(itertools.product(xs, ys))
        points = self.lines.in_their_branches(points, [x, y])
        values = self.table.factor * self._values(points)
        untried = self._untried(points, [x, y])
        return xs, ys, values.reshape(len(xs), -1), untried.reshape(len(xs), -1)

    def interactions(self, most: int) -> dict[Pair, float]:
        # Parameters with little effect of their own can still interact, so look at many.
        columns, by_point = sorted(self.ranked()[:40]), self._model.by_point
        if not any(self.lines.coexist(*pair) for pair in itertools.combinations(columns, 2)):
            raise ValueError("Interactions need two parameters that vary in the same trials.")
        points, values = by_point.points[~by_point.is_rough], by_point.means[~by_point.is_rough]
        found = find_interactions(self.space, points, values, columns, most)
        return {pair: size * abs(self.table.factor) for pair, size in found.items()}

    def trials(self, among: Bools, *columns: int) -> tuple[Floats, Floats]:
        """Those that have these parameters, the best last so that they are drawn on top."""
        table = self.table
        rows = np.flatnonzero(among & ~np.isnan(table.points[:, columns]).any(axis=1))
        rows = rows[np.argsort(-table.values[rows])]
        return table.points[rows], table.factor * table.values[rows]

    def _held_to_trials(self, points: Floats, band: Floats) -> Floats:
        """A tried point, such as a branch's best, gets the value that the text gives."""
        rows = {key: row for row, key in enumerate(self.table.keys.tolist())}
        for place, key in enumerate(self.space.fingerprints(points)):
            own = (
                self._ranks.place_of(self.table.trials[rows[key]])
                if self._ranks and key in rows
                else None
            )
            if self._ranks and own is not None and abs(value := self._ranks.values[own]) < LARGEST:
                band[:, place] = min(band[0, place], value), value, max(band[2, place], value)
        return band

    def _values(self, points: Floats) -> Floats:
        return self._model.scale.to_values(self._model.posterior.mean(points))

    def _untried(self, points: Floats, columns: list[int]) -> Bools:
        units = kernel_units(self.space, points)[:, columns]
        tried = kernel_units(self.space, self.table.points)[:, columns]
        unordered = self.space.unordered[columns]
        gaps = (np.linalg.norm(axis_distances(u, tried, unordered), axis=1).min() for u in units)
        return np.array([gap > _NEARBY_UNITS * np.sqrt(len(columns)) for gap in gaps])

    def _line(self, column: int, most: int) -> Floats:
        return self.lines.along(column, self._positions(self.lines.centre(column), column, most))

    def _positions(self, centre: Floats, column: int, most: int) -> Floats:
        """Of many choices, the tried ones that did best and worst, in that order."""
        if not self.space.unordered[column] or self.space.levels[column] <= _MOST_CHOICES:
            return self.lines.ladder(centre, column, most)
        had = self._model.by_point.points[:, column]
        had = np.unique(had[~np.isnan(had)])
        by_merit = had[np.argsort(self._values(self.lines.along(column, had)))]
        tried = list(dict.fromkeys([centre[column], *by_merit]))
        del tried[_BEST_CHOICES : max(len(tried) - _WORST_CHOICES, 0)]
        return np.array(tried)


def _best_of_branches(table: TrialTable) -> list[Observation]:
    """The best trial of each set of parameters."""
    rows = np.flatnonzero(table.eligible)
    worst_first = rows[np.argsort(-table.values[rows], kind="stable")]
    by_names = {frozenset(table.trials[row].params): table.trials[row] for row in worst_first}
    return list(by_names.values())[-_MOST_CHOICES:]


_BAND_DEVIATIONS = 4.5  # Real objectives are far less smooth than the model takes them to be.
# A cliff cannot lie within the first distance of a good trial, and is likely beyond the second.
_SAFE_UNITS, _UNKNOWN_UNITS = 0.1, 0.6


def band_along(model: SummaryModel, column: int, points: Floats) -> Floats:
    """(3, c): the band's good edge, its middle and its bad edge. Lower is better."""
    middle, deviation = model.posterior.predict(points)
    margin = _BAND_DEVIATIONS * np.sqrt(deviation**2 + model.nugget)
    good, bad, worst = middle - margin, middle + margin, _worst_target(model)
    # No smooth model foresees a cliff. Only a good trial nearby shows that there is none.
    targets = model.data.targets
    is_good = targets <= np.median(targets)
    gaps = _gaps(model, column, points, is_good & model.by_point.is_complete)
    cliff_risk = np.clip((gaps - _SAFE_UNITS) / (_UNKNOWN_UNITS - _SAFE_UNITS), 0, 1) ** 2
    bad = np.minimum(bad + cliff_risk * np.maximum(worst - bad, 0), 1.2 * worst)
    # Nor can it be ruled out that an untried stretch is as good as the best.
    if not model.table.space.unordered[column]:
        gaps = _gaps(model, column, points, is_good | ~model.by_point.is_complete)
        good -= np.clip(2 * gaps / _SAFE_UNITS - 1, 0, 1) * np.maximum(good, 0)
    good = np.maximum(good, np.minimum(middle, 0) - min(1, worst))
    return model.scale.to_values(np.array([good, middle, np.maximum(bad, middle)]))


def _worst_target(model: SummaryModel) -> float:
    """A stopped trial may have been as bad as its last report, whatever its forecast says."""
    table, worst = model.table, float(model.data.targets.max())
    curves = (trial.curve for trial in table.trials if trial.estimated)
    reports = np.array([curve.values[-1, table.objective] for curve in curves if curve])
    reports = reports[np.abs(reports) < LARGEST] / abs(table.factor)
    return float(model.scale.to_targets(reports).max(initial=worst))


def _gaps(model: SummaryModel, column: int, points: Floats, among: Bools) -> Floats:
    space, tried = model.table.space, model.data.units
    has_it = ~is_absent(tried[:, column])
    first = np.arange(len(has_it)) == has_it.argmax()  # Even a poor branch has a best trial.
    good_trials = tried[has_it & (among | first), column]
    units = kernel_units(space, points)[:, [column]]
    distances = axis_distances(units, good_trials, space.unordered[[column]])
    return np.asarray(distances.min(axis=1, initial=1))
