"""Drawing a lesson from an earlier study's trials, on whatever metric and scale they ran."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..regression import linalg
from ..regression.kernel import axis_distances, kernel_units
from ..space.axes import Choice
from ..space.encoding import Space, to_value
from ..study.observation import Observation
from ..study.study import Study
from ..study.targets import mean_targets, value_matrix
from .guesses import is_number
from .lessons import Effect, Lesson

_MOST_TRIALS = 192  # that the effects are fitted to: the best third, and an even sample
_BEST_POINTS = 3
_APART_UNITS = 0.25  # on some axis; nearer points would show the same again
_KNOTS, _LENGTH_UNITS, _NOISE = 17, 0.4, 0.15
_REWEIGHINGS = 3


def lesson_of(study: Study) -> Lesson:
    space, trials = study.layout.space, [t for t in study.trials if t.row not in study.left_out]
    if not any(trial.values for trial in trials):
        return Lesson((), {}, len(trials))
    is_sound = np.array([study.is_eligible(t) or (t.estimated and not t.violation) for t in trials])
    targets = _targets(trials, is_sound)
    rows = _sample(targets)
    kept, targets, is_sound = [trials[row] for row in rows], targets[rows], is_sound[rows]
    names = {name for trial in kept for name in trial.params}
    space = Space({name: axis for name, axis in space.by_name.items() if name in names})
    points = space.encode([trial.params for trial in kept])
    best = np.flatnonzero(is_sound)
    best = best[_spread_out(space, points[best])]
    effects = _effects(space, points, (targets - targets.mean()) / (targets.std() or 1))
    return Lesson(tuple(dict(kept[row].params) for row in best), effects, len(trials))


def _targets(trials: Sequence[Observation], is_sound: Bools) -> Floats:
    """Failed and infeasible trials are behind all others."""
    valued = [trial for trial in trials if trial.values]
    if not any(trial.complete for trial in valued):
        valued = _by_how_far_they_got(valued)
    means = mean_targets(valued)
    targets = np.full(len(trials), means.max())
    targets[[bool(trial.values) for trial in trials]] = means
    worst = targets[is_sound].max() if is_sound.any() else -np.inf
    return np.where(is_sound, targets, np.maximum(targets, worst + 0.1))


def _by_how_far_they_got(stopped: Sequence[Observation]) -> list[Observation]:
    """Reports at different steps do not compare, but a pruner keeps the better trials longer."""
    later = len(stopped) * _ranks(np.array([t.curve.end if t.curve else 0 for t in stopped]))
    ranks = (_ranks(_ranks(column) - later) for column in value_matrix(stopped).T)
    return [replace(t, values=v) for t, v in zip(stopped, zip(*ranks, strict=True), strict=True)]


def _ranks(values: Floats) -> Floats:
    """Equal values share one."""
    return np.unique(values, return_inverse=True)[1].astype(float)


def _sample(targets: Floats) -> Ints:
    """The best first."""
    best, rest = np.split(np.argsort(targets, kind="stable"), [_MOST_TRIALS // 3])
    count = min(len(rest), _MOST_TRIALS - len(best))
    return np.append(best, rest[np.linspace(0, len(rest) - 1, count).astype(int)])


def _spread_out(space: Space, points: Floats) -> list[int]:
    """The first few that are no near copies of each other."""
    units, chosen = kernel_units(space, points), list[int]()
    for row, point in enumerate(units):
        distances = axis_distances(point, units[chosen], space.unordered)
        if len(chosen) < _BEST_POINTS and (distances.max(axis=1, initial=0) > _APART_UNITS).all():
            chosen.append(row)
    return chosen


def _effects(space: Space, points: Floats, targets: Floats) -> dict[str, Effect]:
    """A Gaussian process that is a sum over the parameters. Those that matter get more variance."""
    columns = np.flatnonzero(~np.isnan(points).all(axis=0)).tolist()
    variances = np.full(len(columns), 1 / max(len(columns), 1))

    def similarity(column: int, positions: Floats) -> Floats:
        ours, theirs = (space.to_units(each, column) for each in (positions, points[:, column]))
        if space.unordered[column]:
            return np.asarray(ours[:, None] == theirs, float)
        r = np.abs(ours[:, None] - theirs) * (np.sqrt(3) / _LENGTH_UNITS)
        return np.where(np.isnan(r), 0, (1 + r) * np.exp(-r))  # absent, it has no effect

    for _ in range(_REWEIGHINGS):
        used, gram = variances, np.ones((len(points), len(points)))
        for column, variance in zip(columns, used, strict=True):
            gram += variance * similarity(column, points[:, column])
        weights = linalg.solve_regularised(gram, _NOISE, targets)
        sizes = used * [linalg.times(similarity(c, points[:, c]), weights).std() for c in columns]
        variances = 2 * sizes / (sizes.sum() or 1)
    effects = {}
    for column, variance in zip(columns, used, strict=True):
        knots = _knots(space, column, points[:, column])
        harms = variance * linalg.times(similarity(column, knots), weights)
        effects[space.names[column]] = _effect(space, column, knots, harms)
    return effects


def _knots(space: Space, column: int, positions: Floats) -> Floats:
    tried = np.unique(positions[~np.isnan(positions)])
    if space.unordered[column] or len(tried) <= _KNOTS:
        return tried
    low, high = space.to_units(tried[[0, -1]], column)
    units = np.linspace(low, high, _KNOTS)
    return np.unique(space.from_units(units, column, snap=False).clip(tried[0], tried[-1]))


def _effect(space: Space, column: int, knots: Floats, harms: Floats) -> Effect:
    axis = space.axes[column]
    if not isinstance(axis, Choice):
        return Effect(tuple(knots.tolist()), tuple(harms.tolist()), True, axis.log)
    values = [to_value(axis, knot) for knot in knots.tolist()]
    if not all(is_number(value) and np.isfinite(float(value)) for value in values):
        return Effect(tuple(values), tuple(harms.tolist()), is_ordered=False)
    # Today's space may have the numbers in between.
    order = np.argsort(values)
    return Effect(tuple(float(values[i]) for i in order), tuple(harms[order].tolist()), True)
