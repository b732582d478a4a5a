"""The one form of a learning curve."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats

# The first reports are kept as they are. Later ones are averaged in blocks that grow by a tenth.
SINGLE_REPORTS = 64
BLOCK_ENDS = np.concatenate(
    [np.arange(SINGLE_REPORTS), (SINGLE_REPORTS * 1.1 ** np.arange(1, 200)).astype(np.int64)]
)
LARGEST_REPORT = 1e300  # so that differences do not overflow


class Report(NamedTuple):
    values: Sequence[float]  # one for each objective; more may follow that a scheduler goes by
    seconds: float = math.nan  # since the trial began


@dataclass(frozen=True, eq=False)
class Curve:
    """A block stands at its last step. The curve's own last report is always kept as it is."""

    steps: Floats  # (k,), rising
    values: Floats  # (k, m or more)
    seconds: Floats  # (k,)

    @classmethod
    def of(cls, reports: Mapping[Any, Report]) -> "Curve":
        steps = sorted(reports)
        width = len(reports[steps[-1]].values)
        values = [[*reports[step].values, *[math.nan] * width][:width] for step in steps]
        seconds = [reports[step].seconds for step in steps]
        return _compressed(*(np.array(each, float) for each in (steps, values, seconds)))

    @classmethod
    def of_numbers(cls, reports: Mapping[Any, float], sign: int = 1) -> "Curve":
        steps, values = (np.fromiter(each, float) for each in (reports, reports.values()))
        order = steps.argsort(kind="stable")
        return _compressed(steps[order], sign * values[order, None], np.full(len(steps), np.nan))

    @classmethod
    def from_plain(cls, plain: Sequence[Any]) -> "Curve":
        return cls(*(np.array(each, float) for each in plain))

    @property
    def end(self) -> float:
        return float(self.steps[-1])

    def to_plain(self) -> list[Any]:
        return [self.steps.tolist(), self.values.tolist(), self.seconds.tolist()]

    def is_outrun(self, others: Iterable["Curve"]) -> bool:
        """Whether another was ahead of it at its end, and went on."""
        return any(other.end > self.end and other.leads(self) for other in others)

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


def _compressed(steps: Floats, values: Floats, seconds: Floats) -> Curve:
    if len(steps) <= SINGLE_REPORTS + 1:
        return Curve(steps, values, seconds)
    ends = np.append(BLOCK_ENDS[: BLOCK_ENDS.searchsorted(len(steps) - 1)], len(steps) - 1)
    starts, is_finite = np.append(0, ends[:-1] + 1), np.isfinite(values)
    counts = np.add.reduceat(is_finite, starts, dtype=np.int64)
    with np.errstate(all="ignore"):
        means = np.add.reduceat(np.where(is_finite, values, 0), starts) / counts
    means = np.where(counts > 0, means, values[ends])
    means[-1] = values[-1]
    return Curve(steps[ends], means, seconds[ends])
