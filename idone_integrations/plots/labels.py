"""Names and ticks that can be read, however long or many they are."""

import math
import re
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axis import Axis

from ..core.arrays import Floats
from ..core.space.axes import Float, Int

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
    ruler.set_label_text(wrapped(name, width * 3 // 4))  # letters may be wide
    horizontal = ruler is ruler.axes.xaxis
    if axis.log:
        (ruler.axes.set_xscale if horizontal else ruler.axes.set_yscale)("log")
        ruler.set_minor_formatter(ticker.NullFormatter())
    low, high = positions[0], positions[-1]
    if len(positions) <= 5:
        ruler.set_ticks(positions, [f"{position:.4g}" for position in positions])
    elif axis.log and high < 1000 * low:  # too few powers of ten to read the scale from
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
