"""What one row shows by its last column."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from .clock import AGES


class Trend(NamedTuple):
    """Its lines are against the root of the age, for training gains ever less with each step."""

    last: float
    level: float  # the mean of the latest quarter
    now: float  # where the latest line ends
    fall: float  # of that line, for each unit of the root
    earlier_fall: float
    first: float
    least: float
    scatter: float  # about the latest line
    fall_error: float

    @classmethod
    def of(cls, row: Floats) -> "Trend":
        weights, residuals, spread = _weights(len(row) - 1)
        last, first = float(row[-1]), float(row[0])
        rises = row - last  # so that a large offset costs no precision
        level, now, fall, earlier_fall = (weights @ rises).tolist()
        scatter = math.hypot(*(residuals @ rises[-residuals.shape[1] :]).tolist())
        least, error = float(row.min()), scatter / spread
        return cls(last, last + level, last + now, fall, earlier_fall, first, least, scatter, error)

    def promise(self, way: float) -> float:
        """What it may gain over so many units of the root, if it is steeper than it looks."""
        return max(self.fall + self.fall_error, 0) * way + self.scatter


def limit_of(row: Floats) -> float:
    """Where it ends if its gains go on shrinking by the same factor: Aitken's extrapolation."""
    if len(row) < 3:
        return float(row[-1])
    stride = max(len(row) // 4, 1)
    first, middle, last = row[-1 - 2 * stride :: stride].tolist()
    factor = min(max((middle - last) / (first - middle), 0), 0.95) if first > middle else 0
    return float(last - (middle - last) * factor / (1 - factor))


def share_of_repeats(row: Floats) -> float:
    """Of values that it has had before, as a coarse metric gives them."""
    return 1 - len(set(row.tolist())) / len(row)


def level_weights(column: int) -> Floats:
    return np.asarray(_weights(column)[0][0])


@cache
def _weights(column: int) -> tuple[Floats, Floats, float]:
    """All but the least report and the scatter are linear in the row."""
    shares, roots = AGES[: column + 1] / AGES[column], np.sqrt(AGES[: column + 1])
    weights = np.zeros((4, column + 1))
    weights[0] = (shares > 0.75) / (shares > 0.75).sum()
    latest = slice(max(min(int(shares.searchsorted(0.65)), column - 2), 0), column + 1)
    start = max(min(int(shares.searchsorted(0.3)), latest.start - 1), 0)
    earlier = slice(start, min(max(latest.start + 1, start + 2), column + 1))
    lines = [np.vander(roots[part] - roots[part].mean(), 2) for part in (latest, earlier)]
    fits = [np.linalg.pinv(line) for line in lines]
    smoothing = lines[0] @ fits[0]
    weights[1, latest], weights[2, latest] = smoothing[-1], -fits[0][0]
    weights[3, earlier] = -fits[1][0]
    count = len(smoothing)
    residuals = (np.eye(count) - smoothing) * (count > 2) / math.sqrt(max(count - 2, 1))
    return weights, residuals, float(np.linalg.norm(lines[0][:, 0])) or 1.0
