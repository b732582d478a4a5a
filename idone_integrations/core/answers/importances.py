"""How much each parameter matters: the variance that redrawing it alone brings, in the model."""

import numpy as np

from ..arrays import Floats
from ..candidates.structure import Structure
from .estimate import Estimate

_PREDICTIONS, _FEWEST_POINTS, _MOST_POINTS = 5000, 8, 512


def importances(estimate: Estimate) -> dict[str, float]:
    """Shares that sum to 1, the greatest first. They are equal if the model explains nothing."""
    view, space = estimate.view, estimate.view.space
    is_known = np.asarray(~np.isnan(estimate.tally.points).all(axis=0))
    columns = np.flatnonzero(is_known & (space.levels > 1))
    effects = np.zeros(len(space))
    if len(columns) > 1 and estimate.explains_something:
        effects[columns] = _total_effects(estimate, columns.tolist())
    if not effects.any():
        effects[columns if len(columns) else is_known] = 1
    order = [column for column in np.argsort(-effects, kind="stable") if is_known[column]]
    return {view.space.names[column]: float(effects[column] / effects.sum()) for column in order}


def _total_effects(estimate: Estimate, columns: list[int]) -> Floats:
    """Over the whole space. A parameter has an effect only in the branches that have it."""
    space, rng = estimate.view.space, np.random.default_rng(0)
    count = int(np.clip(_PREDICTIONS // len(columns), _FEWEST_POINTS, _MOST_POINTS))
    strata = np.tile((np.arange(count)[:, None] + 0.5) / count, 2 * len(space))
    design = rng.permuted(strata, axis=0)  # a Latin hypercube
    first, second = map(space.from_quantiles, np.hsplit(design, 2))
    conditions, free = estimate.view.study.layout.conditions, np.full(len(space), np.nan)
    structure = Structure(space, conditions, free, set(), {}, off_bounds=False)
    squares = np.zeros(len(columns))
    # In batches, which bounds the memory. The kernel is quickest on points that differ little.
    for rows in np.array_split(np.arange(count), min(count, 1 + len(columns) ** 2 // 8)):
        points = np.repeat(first[rows, None], len(columns) + 1, axis=1)
        points[:, 1 + np.arange(len(columns)), columns] = second[rows][:, columns]
        points = space.unstretched(points.reshape(-1, len(space)))
        means = estimate.posterior.mean(structure.settle(points, points[:0], rng))
        means = means.reshape(len(rows), -1)
        squares += ((means[:, 1:] - means[:, :1]) ** 2).sum(axis=0)
    return squares
