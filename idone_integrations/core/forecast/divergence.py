"""Whether reports that are no numbers show a trial to be lost."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Ints
from .curve import Curve

_IN_A_ROW = 3
_MARGIN = 1.5  # times the longest gap from which a trial has come back
_LATEST_FIRST_NUMBER = 0.5  # of the length


def has_diverged(curve: Curve, others: Sequence[Curve], age: float, length: float) -> bool:
    """A metric may be measured only now and then, or have no value until a first episode ends."""
    own = _numbered(curve)
    lacking = len(curve.steps) - 1 - own.max(initial=-1)
    if lacking < _IN_A_ROW:
        return False
    numbered = [each for each in map(_numbered, others) if len(each)]
    if len(own):
        gaps = [np.diff(each).max(initial=1) - 1 for each in (own, *numbered)]
        return bool(lacking > _MARGIN * max(gaps))
    # Each trial that never gave a number makes it likelier that this one will not.
    patience = _LATEST_FIRST_NUMBER * length / (1 + len(others) - len(numbered))
    is_overdue = age > patience or np.isinf(curve.values[-1, 0])
    return bool(is_overdue and lacking > _MARGIN * max((each[0] for each in numbered), default=0))


def has_numbers_beside(other: Curve, curve: Curve) -> bool:
    """Whether the other had any as late as the curve's latest reports, or at its own end."""
    return bool(_numbered(other).max(initial=-2) >= min(len(curve.steps) - 2, len(other.steps) - 1))


def _numbered(curve: Curve) -> Ints:
    return np.flatnonzero(np.isfinite(curve.values[:, 0]))
