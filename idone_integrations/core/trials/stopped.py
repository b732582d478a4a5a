"""What trials that were stopped early would probably have ended with."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from .curves import Curve


def estimate_ends(stopped: Sequence[Curve], peers: Sequence[Curve], finals: Floats) -> Floats:
    """(stopped, m), from complete curves and their (peers, m) final values.

    Each gets the final value that has the same rank among the peers as its last report has at that
    step. An early value itself would blame the parameters for the training that they never got.
    And ranks need neither steps that are epochs, nor reports in the objective's units.
    """
    steps, objectives = np.array([curve.end for curve in stopped]), finals.shape[1]
    ends = np.array([curve.values[-1, :objectives] for curve in stopped])
    if not peers:
        return ends
    early = np.array([peer.at(steps)[:, :objectives] for peer in peers])  # (peers, stopped, m)
    for trial, objective in np.ndindex(ends.shape):
        value = float(ends[trial, objective])
        ends[trial, objective] = _same_rank(value, early[:, trial, objective], finals[:, objective])
    return ends


def _same_rank(value: float, early: Floats, final: Floats) -> float:
    usable = np.isfinite(early) & np.isfinite(final)
    if not usable.any() or not np.isfinite(value):
        return value
    early, final = np.sort(early[usable]), np.sort(final[usable])
    if value <= early[-1]:
        return float(np.interp(value, early, final))
    spans = float(final[-1] - final[0]), float(early[-1] - early[0])
    slope = spans[0] / spans[1] if all(spans) else 1
    return float(final[-1]) + float(value - early[-1]) * slope
