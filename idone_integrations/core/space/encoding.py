"""Converting between parameters' values, positions and units, which `arrays` defines."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ..arrays import Floats, Ints
from .axes import Axis, Choice, Float, Int, Normal, choice_index, count_levels

Params = dict[str, Any]
# The axis that each position belongs to; by default the last dimension runs over all axes.
Columns = Ints | slice | int
_ALL = slice(None)
_MARGIN = 1e-6  # Points keep this share of a range from its ends, which a float32 can still tell.


class Space:
    """Named axes, held as one array for each property so that many points convert at once."""

    def __init__(self, axes: Mapping[str, Axis]) -> None:
        self.by_name = dict(axes)
        self.names = list(axes)
        self.axes = list(axes.values())
        self.column = {name: i for i, name in enumerate(axes)}
        self._salts = np.array([_salt(name) for name in axes], dtype=np.uint64)
        self.unordered = np.array([isinstance(axis, Choice) for axis in self.axes], dtype=bool)
        rows = np.array([_describe(axis) for axis in self.axes], dtype=float)
        table = _Description(*rows.reshape(-1, len(_Description._fields)).T)
        self.levels, self.low, self.high = table.levels, table.low, table.highest_level
        self.step, self._decimals = table.step, table.ten_to_the_decimals
        self._mean, self._deviation = table.mean, table.deviation
        self._log, self._normal = table.log > 0, self._deviation > 0
        self._any_log, self._any_normal = bool(self._log.any()), bool(self._normal.any())
        self._any_stepped_float = any(isinstance(a, Float) and a.step for a in self.axes)
        self._origin = self._to_scale(self.low)
        span = self._to_scale(self.high) - self._origin
        self._span = np.where(self.unordered | (span <= 0), 1.0, span)
        # Draws reach half a step beyond each end, so that the end levels get their full share.
        below = self.low - self.step / 2
        self._draw_origin = self._to_scale(np.where(self._log, np.fmax(below, self.low / 2), below))
        self._draw_span = self._to_scale(self.high + self.step / 2) - self._draw_origin
        self.inner_low, self.inner_high = self._inner_bounds()

    def __len__(self) -> int:
        return len(self.names)

    def encode(self, rows: Sequence[Mapping[str, Any]]) -> Floats:
        """Values outside a range keep their place beyond it; values of another kind are absent."""
        points = np.full((len(rows), len(self)), np.nan)
        for point, row in zip(points, rows, strict=True):
            for name, value in row.items():
                if (column := self.column.get(name)) is not None:
                    point[column] = _position(self.axes[column], value)
        if not (len(rows) and self._any_stepped_float):
            return points
        snapped = self.snap(points)  # So 0.1 * 3 and 0.3 are one level.
        return np.where(np.abs(snapped - points) <= 1e-6 * self.step, snapped, points)

    def decode(self, point: Floats) -> Params:
        return {
            name: to_value(axis, position)
            for name, axis, position in zip(self.names, self.axes, point.tolist(), strict=True)
            if not math.isnan(position)
        }

    def fingerprints(self, points: Floats, columns: Columns = _ALL) -> list[int]:
        """A 64-bit hash of each point: the same in every process, whatever other names exist."""
        if not len(points):
            return []
        # Adding 0.0 turns -0.0 into it.
        bits = (points + 0.0).view(np.uint64) + self._salts[columns]
        for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):  # These are SplitMix64's.
            bits ^= bits >> np.uint64(31)
            bits *= np.uint64(multiplier)
        bits ^= bits >> np.uint64(31)
        return list(bits.sum(axis=1, where=~np.isnan(points)).tolist())

    def snap(self, positions: Floats, columns: Columns = _ALL) -> Floats:
        """The nearest positions that the axes have."""
        low, high, step = self.low[columns], self.high[columns], self.step[columns]
        inside = np.minimum(np.maximum(positions, low), high)
        on_step = low + np.rint((inside - low) / np.where(step > 0, step, 1)) * step
        if self._any_stepped_float:
            decimals = self._decimals[columns]
            tidy = np.where(decimals > 1, np.rint(on_step * decimals) / decimals, on_step)
            on_step = np.maximum(tidy, low)
        return np.asarray(np.where(step > 0, np.minimum(on_step, high), inside))

    def off_bounds(self, positions: Floats, columns: Columns = _ALL) -> Floats:
        return np.minimum(np.maximum(positions, self.inner_low[columns]), self.inner_high[columns])

    def to_units(self, positions: Floats, columns: Columns = _ALL) -> Floats:
        return (self._to_scale(positions, columns) - self._origin[columns]) / self._span[columns]

    def from_units(self, units: Floats, columns: Columns = _ALL, *, snap: bool = True) -> Floats:
        positions = self._from_scale(self._origin[columns] + units * self._span[columns], columns)
        return self.snap(positions, columns) if snap else positions

    def stretched(self, points: Floats) -> Floats:
        """The points as if each range were its whole axis. Only a `FramedSpace` moves them."""
        return points

    def unstretched(self, points: Floats, originals: Floats | None = None) -> Floats:
        """The inverse. What differs from `originals` by rounding alone is set back to them."""
        return points

    def from_quantiles(self, quantiles: Floats, columns: Columns = _ALL) -> Floats:
        """Uniform numbers in [0, 1) become positions spread evenly on each axis' own scale."""
        scaled = self._draw_origin[columns] + quantiles * self._draw_span[columns]
        return self.snap(self._from_scale(scaled, columns), columns)

    def to_quantiles(self, positions: Floats, columns: Columns = _ALL) -> Floats:
        span = np.where(self._draw_span[columns] > 0, self._draw_span[columns], 1.0)
        return np.asarray((self._to_scale(positions, columns) - self._draw_origin[columns]) / span)

    def ladder(self, column: int, most: int) -> Floats:
        """All of an axis' positions or, if it is ordered and has more, `most` on its own scale."""
        if self.unordered[column] or self.levels[column] <= most:
            rungs = np.arange(self.levels[column]) * self.step[column]
            return self.snap(self.low[column] + rungs, column)
        return np.unique(self.from_units(np.linspace(0, 1, most), column))

    def _inner_bounds(self) -> tuple[Floats, Floats]:
        """Bounds just inside a continuous range, and on any other axis the bounds themselves."""
        low, high = self._from_scale(self._origin + np.outer([_MARGIN, 1 - _MARGIN], self._span))
        low = np.maximum(low, np.nextafter(self.low, np.inf))
        high = np.minimum(high, np.nextafter(self.high, -np.inf))
        has_room = (self.step == 0) & (low <= high)
        return np.where(has_room, low, self.low), np.where(has_room, high, self.high)

    def _to_scale(self, positions: Floats, columns: Columns = _ALL) -> Floats:
        if not (self._any_log or self._any_normal):
            return positions
        with np.errstate(all="ignore"):  # Each formula is also applied to the other axes.
            if self._any_log:
                positions = np.where(self._log[columns], np.log(np.abs(positions)), positions)
            if self._any_normal:
                quantile = ndtr((positions - self._mean[columns]) / self._deviation[columns])
                positions = np.where(self._normal[columns], quantile, positions)
        return positions

    def _from_scale(self, scaled: Floats, columns: Columns = _ALL) -> Floats:
        if not (self._any_log or self._any_normal):
            return scaled
        with np.errstate(all="ignore"):
            if self._any_log:
                scaled = np.where(self._log[columns], np.exp(scaled), scaled)
            if self._any_normal:
                normal = self._mean[columns] + self._deviation[columns] * ndtri(scaled.clip(0, 1))
                scaled = np.where(self._normal[columns], normal, scaled)
        return scaled


class _Description(NamedTuple):
    """Each field holds a number for one axis, or an array for all of them."""

    levels: Any
    low: Any
    highest_level: Any
    step: Any
    ten_to_the_decimals: Any = 1
    log: Any = False
    mean: Any = 0
    deviation: Any = 0


def _describe(axis: Axis) -> _Description:
    if isinstance(axis, Choice):
        return _Description(len(axis.choices), low=0, highest_level=len(axis.choices) - 1, step=1)
    return _describe_number(axis)


@lru_cache(maxsize=4096)
def _describe_number(axis: Int | Float) -> _Description:
    high, decimals = axis.high, 1
    if axis.step is not None:
        low, step = Decimal(repr(axis.low)), Decimal(repr(axis.step))
        high = min(float(low + (int(count_levels(axis)) - 1) * step), axis.high)
        places = -min(int(low.as_tuple().exponent), int(step.as_tuple().exponent), 0)
        if places < 20 and max(abs(axis.low), abs(high)) * 10**places < 2**50:
            decimals = 10**places
    row = _Description(count_levels(axis), axis.low, high, axis.step or 0, decimals, axis.log)
    if isinstance(axis, Normal):
        return row._replace(mean=axis.mean, deviation=axis.deviation)
    return row


def _position(axis: Axis, value: Any) -> float:
    if isinstance(axis, Choice):
        index = choice_index(axis, value)
        return math.nan if index is None else index
    try:
        position = float(value)
    except (TypeError, ValueError, OverflowError):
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


@lru_cache(maxsize=4096)
def _salt(name: object) -> int:
    return int.from_bytes(hashlib.sha256(ascii(name).encode()).digest()[:8], "little")
