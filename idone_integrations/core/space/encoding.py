"""The encoding: values <-> positions <-> units. See `arrays` for these words."""

import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from ..arrays import Floats, Ints
from .axes import Axis, Choice, Float, Int, Normal, choice_index, count_levels

Params = dict[str, Any]
# The axis that each position belongs to; by default the last dimension runs over all axes.
Columns = Ints | slice | int
_ALL = slice(None)


class Space:
    """Named axes, held as one array for each property so that many points convert at once."""

    def __init__(self, axes: Mapping[str, Axis]) -> None:
        self.by_name = dict(axes)
        self.names = list(axes)
        self.axes = list(axes.values())
        self.column = {name: i for i, name in enumerate(axes)}
        self.levels = np.array([count_levels(axis) for axis in self.axes], dtype=float)
        self.unordered = np.array([isinstance(axis, Choice) for axis in self.axes], dtype=bool)
        table = np.array([_describe(axis) for axis in self.axes], dtype=float).reshape(-1, 7)
        self.low, self.high, self.step, self._decimals, log, self._mean, self._deviation = table.T
        self._log, self._normal = log > 0, self._deviation > 0
        self._curved = bool(self._log.any() or self._normal.any())
        self._origin = self._to_scale(self.low)
        span = self._to_scale(self.high) - self._origin
        self._span = np.where(self.unordered | (span <= 0), 1.0, span)
        # Half a step beyond each end, so that the end levels get their full share of draws.
        below = self.low - self.step / 2
        self._draw_origin = self._to_scale(np.where(self._log, np.fmax(below, self.low / 2), below))
        self._draw_span = self._to_scale(self.high + self.step / 2) - self._draw_origin

    def __len__(self) -> int:
        return len(self.names)

    def encode(self, rows: Sequence[Mapping[str, Any]]) -> Floats:
        """Values outside a range keep their place beyond it; values of another kind are absent."""
        points = np.empty((len(rows), len(self)))
        if not rows:
            return points
        for i, (name, axis) in enumerate(zip(self.names, self.axes, strict=True)):
            points[:, i] = [_position(axis, row[name]) if name in row else np.nan for row in rows]
        # 0.1 * 3 and 0.3 are one level.
        snapped = self.snap(points)
        return np.where(np.abs(snapped - points) <= 1e-6 * self.step, snapped, points)

    def decode(self, point: Floats) -> Params:
        return {
            name: to_value(axis, position)
            for name, axis, position in zip(self.names, self.axes, point.tolist(), strict=True)
            if not math.isnan(position)
        }

    def snap(self, positions: Floats, columns: Columns = _ALL) -> Floats:
        """The nearest positions that the axes have."""
        low, high, step = self.low[columns], self.high[columns], self.step[columns]
        decimals = self._decimals[columns]
        inside = np.minimum(np.maximum(positions, low), high)
        on_step = low + np.rint((inside - low) / np.where(step > 0, step, 1)) * step
        tidy = np.where(decimals > 1, np.rint(on_step * decimals) / decimals, on_step)
        snapped: Floats = np.where(step > 0, np.minimum(np.maximum(tidy, low), high), inside)
        return snapped

    def to_units(self, positions: Floats, columns: Columns = _ALL) -> Floats:
        return (self._to_scale(positions, columns) - self._origin[columns]) / self._span[columns]

    def from_units(self, units: Floats, columns: Columns = _ALL) -> Floats:
        scaled = self._origin[columns] + units * self._span[columns]
        return self.snap(self._from_scale(scaled, columns), columns)

    def from_quantiles(self, quantiles: Floats, columns: Columns = _ALL) -> Floats:
        """Uniform numbers in [0, 1) become positions spread evenly on each axis' own scale."""
        scaled = self._draw_origin[columns] + quantiles * self._draw_span[columns]
        return self.snap(self._from_scale(scaled, columns), columns)

    def ladder(self, column: int, most: int) -> Floats:
        """All of an axis' positions or, if it is ordered and has more, `most` on its own scale."""
        if self.unordered[column] or self.levels[column] <= most:
            rungs = np.arange(self.levels[column]) * self.step[column]
            return self.snap(self.low[column] + rungs, column)
        return np.unique(self.from_units(np.linspace(0, 1, most), column))

    def _to_scale(self, positions: Floats, columns: Columns = _ALL) -> Floats:
        if not self._curved:
            return positions
        with np.errstate(all="ignore"):  # each formula is also applied to the other axes
            quantile = ndtr((positions - self._mean[columns]) / self._deviation[columns])
            plain = np.where(self._normal[columns], quantile, positions)
            return np.where(self._log[columns], np.log(positions), plain)

    def _from_scale(self, scaled: Floats, columns: Columns) -> Floats:
        if not self._curved:
            return scaled
        with np.errstate(all="ignore"):
            normal = self._mean[columns] + self._deviation[columns] * ndtri(np.clip(scaled, 0, 1))
            plain = np.where(self._normal[columns], normal, scaled)
            return np.where(self._log[columns], np.exp(scaled), plain)


def _describe(axis: Axis) -> tuple[float, ...]:
    """low, highest level, step, 10^(decimal places), log, mean, deviation."""
    if isinstance(axis, Choice):
        return 0, len(axis.choices) - 1, 1, 1, False, 0, 0
    high, decimals = axis.high, 1
    if axis.step is not None:
        low, step = Decimal(repr(axis.low)), Decimal(repr(axis.step))
        high = min(float(low + (int(count_levels(axis)) - 1) * step), axis.high)
        places = -min(int(low.as_tuple().exponent), int(step.as_tuple().exponent), 0)
        if places < 20 and max(abs(axis.low), abs(high)) * 10**places < 2**50:
            decimals = 10**places
    mean, deviation = (axis.mean, axis.deviation) if isinstance(axis, Normal) else (0, 0)
    return axis.low, high, axis.step or 0, decimals, axis.log, mean, deviation


def _position(axis: Axis, value: Any) -> float:
    if isinstance(axis, Choice):
        index = choice_index(axis, value)
        return math.nan if index is None else index
    try:
        position = float(value)
    except (TypeError, ValueError):
        return math.nan
    return position if math.isfinite(position) and (position > 0 or not axis.log) else math.nan


def to_value(axis: Axis, position: float) -> Any:
    if isinstance(axis, Choice):
        return axis.choices[int(position)]
    if isinstance(axis, Float):
        return position
    return _nearest_integer(axis, int(position)) if abs(position) >= 2**53 else int(position)


def _nearest_integer(axis: Int, value: int) -> int:
    """Past 2^53 a float may lie off the step, or just outside the range."""
    inside = min(max(value, axis.low), axis.high)
    return inside - (inside - axis.low) % axis.step


def fingerprints(points: Floats) -> list[int]:
    """A 64-bit hash of each point, the same in every process."""
    if not len(points):
        return []
    bits = np.where(np.isnan(points), np.inf, points + 0.0).view(np.uint64)  # -0.0 is 0.0
    bits += np.arange(1, points.shape[1] + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):  # SplitMix64's constants
        bits ^= bits >> np.uint64(31)
        bits *= np.uint64(multiplier)
    bits ^= bits >> np.uint64(31)
    keys: list[int] = bits.sum(axis=1).tolist()
    return keys
