"""What a trial that was stopped early would probably have ended with."""

from collections.abc import Sequence

import numpy as np

from .curves import Curve
from .observation import Observation


def estimate(curve: Curve, objective: int, peers: Sequence[Observation]) -> float:
    """The final value that has the same rank among complete peers as the curve's last has there.

    An early value itself would blame the parameters for the training that they never got.
    """
    value = float(curve.values[-1, objective])
    there = ((peer.curve.at(curve.end), peer.values) for peer in peers if peer.curve)
    pairs = np.array([(at[objective], end[objective]) for at, end in there if at is not None])
    pairs = pairs[np.isfinite(pairs).all(axis=1)] if len(pairs) else pairs
    if not len(pairs) or not np.isfinite(value):
        return value
    early, final = np.sort(pairs, axis=0).T
    if value <= early[-1]:
        return float(np.interp(value, early, final))
    spans = final[-1] - final[0], early[-1] - early[0]
    return float(final[-1] + (value - early[-1]) * (spans[0] / spans[1] if all(spans) else 1))
