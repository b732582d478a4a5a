"""Where a parameter's values stand along the side of a picture, and labels that can be read."""

import math
import re
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axis import Axis

from ..core.arrays import Floats
from ..core.space.axes import Choice, Float, Int
from ..core.space.encoding import Space


class Ruler:
    """A number stands at its value. The choices among `positions` stand side by side."""

    def __init__(self, space: Space, column: int, positions: Floats) -> None:
        self._name, self._axis, self._positions = space.names[column], space.axes[column], positions
        self.is_unordered = isinstance(self._axis, Choice)
        self.places = self.place(positions)

    def place(self, positions: Floats) -> Floats:
        """NaN for a choice that is not shown."""
        if not self.is_unordered:
            return positions
        matches = positions[:, None] == self._positions
        return np.where(matches.any(axis=1), matches.argmax(axis=1), np.nan)

    @property
    def edges(self) -> Floats:
        """Cell borders, half-way between the places on the axis' own scale."""
        if self.is_unordered:
            return np.arange(-0.5, len(self.places))
        log = getattr(self._axis, "log", False)
        scaled = np.log(self.places) if log else self.places
        middles = (scaled[1:] + scaled[:-1]) / 2
        edges = np.hstack([2 * scaled[0] - middles[0], middles, 2 * scaled[-1] - middles[-1]])
        return np.asarray(np.exp(edges) if log else edges)

    def label(self, side: Axis, width: int) -> None:
        """`width` is the room along the side, in characters."""
        if not isinstance(axis := self._axis, Choice):
            label_numbers(side, self._name, axis, self._positions, width)
            return
        shown, name = [axis.choices[int(position)] for position in self._positions], self._name
        if len(shown) < len(axis.choices):
            name = f"{name} ({len(shown)} of {len(axis.choices):,}, best first)"
        label_choices(side, name, shown, width)


_MOST_LINES, _LONGEST_CHOICE = 3, 18


def wrapped(name: object, width: int) -> str:
    """Broken after dots, slashes and underscores. What is still too long loses its middle."""
    lines = [""]
    for word in re.split(r"(?<=[./_ ])", str(name)):
        for piece in textwrap.wrap(word, width, drop_whitespace=False):
            if len(lines[-1] + piece) > width:
                lines.append("")
            lines[-1] += piece
    if len(lines) > _MOST_LINES:
        lines = [lines[0][: width - 3] + "...", *lines[1 - _MOST_LINES :]]
    return "\n".join(lines).replace("$", r"\$")


def label_numbers(ruler: Axis, name: str, axis: Int | Float, positions: Floats, width: int) -> None:
    ruler.set_label_text(wrapped(name, width * 3 // 4))  # Letters may be wide.
    horizontal = ruler is ruler.axes.xaxis
    if axis.log:
        (ruler.axes.set_xscale if horizontal else ruler.axes.set_yscale)("log")
        ruler.set_minor_formatter(ticker.NullFormatter())
    low, high = positions[0], positions[-1]
    if len(positions) <= 5:
        ruler.set_ticks(positions, [f"{position:.4g}" for position in positions])
    elif axis.log and high < 1000 * low:  # There are too few powers of ten to read the scale from.
        ticks = _round_numbers(low, high, whole=isinstance(axis, Int))
        ruler.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
    elif axis.log:
        ruler.set_major_locator(ticker.LogLocator(numticks=width // 6))
    else:
        digits = max(len(f"{end:g}") for end in (low, high, (low + high) / 2))
        bins = min(max(width // (min(digits, 7) + 4), 2), 8)
        ruler.set_major_locator(ticker.MaxNLocator(bins, integer=isinstance(axis, Int)))


def _round_numbers(low: float, high: float, *, whole: bool) -> list[float]:
    """Three or four, evenly spread on a logarithmic scale."""
    decades = 10.0 ** np.arange(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for leading in ([1], [1, 3], [1, 2, 5]):
        ticks = [t for t in np.outer(decades, leading).ravel() if low * 0.999 <= t <= high * 1.001]
        if len(ticks) >= 3:
            return ticks[:: math.ceil(len(ticks) / 4)]
    digits = 2 + max(-math.floor(math.log10(high / low - 1)), 0)
    ends = (float(f"{tick:.{digits}g}") for tick in np.geomspace(low, high, 3))
    return [round(tick) if whole else tick for tick in ends]


def label_choices(ruler: Axis, name: str, choices: Sequence[Any], width: int) -> None:
    ruler.set_label_text(wrapped(name, width * 3 // 4))
    horizontal = ruler is ruler.axes.xaxis
    labels = [_shortened(str(getattr(choice, "__name__", choice))) for choice in choices]
    every = math.ceil(len(labels) / (width // 2))
    style: dict[str, Any] = {"fontsize": "small"} if len(labels) > 12 else {}
    if horizontal and (max(map(len, labels)) + 1) * len(labels) > width:
        style["rotation"] = 90
    ruler.set_ticks(range(0, len(labels), every), labels[::every], **style)


def _shortened(text: str) -> str:
    if len(text) > _LONGEST_CHOICE:
        text = f"{text[:7]}...{text[10 - _LONGEST_CHOICE :]}"
    return text.replace("$", r"\$")
