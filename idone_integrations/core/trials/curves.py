"""Learning curves. Lower is better."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Floats

# A curve keeps all of its first reports, and then only those whose place grows by this factor.
_UNTHINNED_REPORTS, _THINNING_FACTOR = 64, 1.1


class Report(NamedTuple):
    values: Sequence[float]  # one for each objective; more may follow that a scheduler goes by
    seconds: float = math.nan  # since the trial began


def thinned(steps: Iterable[int]) -> list[int]:
    """In order, with the last. Curves that report alike keep the same steps."""
    ordered = sorted(steps)
    kept, index = ordered[:_UNTHINNED_REPORTS], _UNTHINNED_REPORTS * _THINNING_FACTOR
    while index < len(ordered) - 1:
        kept.append(ordered[int(index)])
        index *= _THINNING_FACTOR
    return kept + ordered[_UNTHINNED_REPORTS:][-1:]


@dataclass(frozen=True, eq=False)
class Curve:
    steps: Floats  # (k,), rising
    values: Floats  # (k, m or more)
    seconds: Floats  # (k,)

    @classmethod
    def of(cls, reports: Mapping[int, Report]) -> "Curve":
        steps = thinned(reports)
        width = len(reports[steps[-1]].values)
        values = [[*reports[step].values, *[math.nan] * width][:width] for step in steps]
        seconds = [reports[step].seconds for step in steps]
        return cls(np.array(steps, float), np.array(values, float), np.array(seconds, float))

    @property
    def end(self) -> float:
        return float(self.steps[-1])

    def share_of(self, whole: "Curve") -> float:
        """How far it got. Steps may start at 0 or anywhere, and be any distance apart."""
        stride = whole.steps[1] - whole.steps[0] if len(whole.steps) > 1 else 1
        done, length = (end - whole.steps[0] + stride for end in (self.end, whole.end))
        return float(np.clip(done / length, 1e-6, 1))

    def at(self, steps: Floats) -> Floats:
        """The latest values by each of the steps; before the first report, the first."""
        return self.values[np.maximum(np.searchsorted(self.steps, steps, side="right") - 1, 0)]

    def leads(self, other: "Curve") -> bool:
        """Whether a scheduler could have stopped `other`, where it ends, in favour of this one.

        Schedulers count in steps or in seconds, and compare the latest values or a running mean.
        """
        width = min(self.values.shape[1], other.values.shape[1])
        ours, theirs = self.values[:, :width], other.values[:, :width]
        best = np.fmin.reduce(theirs)
        by_step = max(int((self.steps <= other.end).sum()), 1)
        for count in {by_step, max(int((self.seconds <= other.seconds[-1]).sum()), by_step)}:
            latest_first = ours[:count][::-1]
            with np.errstate(all="ignore"):
                means = latest_first.cumsum(axis=0) / np.arange(1, count + 1)[:, None]
            if (latest_first[0] < theirs[-1]).any() or (means < best).any():
                return True
        return False
