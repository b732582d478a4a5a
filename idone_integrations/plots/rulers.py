"""Where a parameter's values stand along the side of a picture."""

import numpy as np
from matplotlib.axis import Axis

from ..core.arrays import Floats
from ..core.space.axes import Choice
from ..core.space.encoding import Space
from .labels import label_choices, label_numbers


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
