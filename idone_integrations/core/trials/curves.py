"""What a trial that was stopped early would probably have ended with."""

import math
from bisect import bisect_right
from collections import deque
from collections.abc import Iterable, Mapping

import numpy as np

Curve = tuple[list[float], list[float], float]  # steps, the values there, and the final value


class Curves:
    """The learning curves of the latest trials that ran to their end. Lower is better."""

    def __init__(self, finished: Iterable[Curve] = ()) -> None:
        self.finished = deque(finished, maxlen=32)

    def add(self, curve: Mapping[int, float], final: float) -> None:
        steps = sorted(step for step, value in curve.items() if math.isfinite(value))
        if steps and math.isfinite(final):
            self.finished.append(([*steps], [curve[step] for step in steps], final))

    def outrun(self, step: int, value: float) -> bool:
        """Whether a trial that was ahead at this step went on for longer."""
        return any(early < value for early, _ in self._peers(step, reaching=step + 1))

    def estimate(self, step: int, value: float) -> float:
        """The final value that has the same rank among its peers as `value` has at `step`.

        An early value itself would blame the parameters for the training that they never got.
        """
        peers = self._peers(step, reaching=step)
        if not peers or not math.isfinite(value):
            return value
        early, final = (sorted(column) for column in zip(*peers, strict=True))
        if value <= early[-1]:
            return float(np.interp(value, early, final))
        spans = final[-1] - final[0], early[-1] - early[0]
        return float(final[-1] + (value - early[-1]) * (spans[0] / spans[1] if all(spans) else 1))

    def _peers(self, step: int, reaching: int) -> list[tuple[float, float]]:
        return [
            (values[bisect_right(steps, step) - 1], final)
            for steps, values, final in self.finished
            if steps[0] <= step and steps[-1] >= reaching
        ]
