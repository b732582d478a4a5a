"""Warm starts: the best points of an earlier study, which a new one tries first.

They bring nearly all that a source can give (Feurer and others, 2015), so no model of it is kept.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..gp.kernel import axis_distances, kernel_units
from ..gp.targets import targets_by_objective, value_matrix
from ..space.encoding import Params, Space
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
