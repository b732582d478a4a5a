"""The likely range of a trial's value along a line. It must know where it is ignorant."""

import numpy as np

from ..arrays import Bools, Floats
from ..regression.kernel import axis_distances, is_absent, kernel_units
from .estimate import Estimate

_DEVIATIONS = 4.5  # real objectives are far less smooth than the model takes them to be
# A cliff cannot lie within the first distance of a good trial, and is likely beyond the second.
_SAFE_UNITS, _UNKNOWN_UNITS = 0.1, 0.6


def band_along(estimate: Estimate, column: int, points: Floats) -> Floats:
    """(3, c): the band's good edge, its middle and its bad edge. Lower is better."""
    middle, deviation = estimate.posterior.predict(points)
    scatter = sum(
        each.chance * each.fit.prior_variance * (each.noise + each.roughness)
        for each in estimate.explanations
    )
    margin = _DEVIATIONS * np.sqrt(deviation**2 + scatter)
    good, bad, worst = middle - margin, middle + margin, estimate.data.targets.max()
    # No smooth model foresees a cliff. Only a good trial nearby shows that there is none.
    targets = estimate.data.targets
    gaps = _gaps(estimate, column, points, targets <= np.median(targets))
    doubt = np.clip((gaps - _SAFE_UNITS) / (_UNKNOWN_UNITS - _SAFE_UNITS), 0, 1) ** 2
    bad = np.minimum(bad + doubt * np.maximum(worst - bad, 0), 1.2 * worst)
    # Nor can it be ruled out that an untried stretch is as good as the best.
    if not estimate.view.space.unordered[column]:
        gaps = _gaps(
            estimate, column, points, (targets <= np.median(targets)) | ~estimate.tally.is_complete
        )
        good -= np.clip(2 * gaps / _SAFE_UNITS - 1, 0, 1) * np.maximum(good, 0)
    good = np.maximum(good, np.minimum(middle, 0) - min(1, worst))
    return estimate.scale.to_values(np.array([good, middle, np.maximum(bad, middle)]))


def _gaps(estimate: Estimate, column: int, points: Floats, among: Bools) -> Floats:
    space, tried = estimate.view.space, estimate.data.units
    has_it = ~is_absent(tried[:, column])
    first = np.arange(len(has_it)) == has_it.argmax()  # the best of a poor branch
    witnesses = tried[has_it & (among | first), column]
    units = kernel_units(space, points)[:, [column]]
    distances = axis_distances(units, witnesses, space.unordered[[column]])
    return np.asarray(distances.min(axis=1, initial=1))
