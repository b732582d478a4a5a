"""Processor time a trial, for searches that take turns, so that a busy machine slows all alike."""

import time
from collections.abc import Callable, Sequence

import numpy as np

_STRETCH = 64  # trials around a mark; it spans the default model's rarest periodic work
_TURN = 4


class Timed:
    def __init__(self, run: Callable[[int], object]) -> None:
        """`run` runs so many more trials."""
        self._run, self._count = run, 0

    def run(self, trials: int) -> float:
        """Milliseconds a trial."""
        start = time.process_time()
        self._run(trials)
        self._count += trials
        return 1000 * (time.process_time() - start) / trials

    def run_to(self, trial: int) -> None:
        if trial > self._count:
            self.run(trial - self._count)


def in_turns(marks: Sequence[tuple[Timed, int]], stretch: int = _STRETCH) -> list[float]:
    """Each search's time around its mark."""
    for timed, mark in marks:
        timed.run_to(mark - stretch // 2)
    turns = [[timed.run(_TURN) for timed, _ in marks] for _ in range(stretch // _TURN)]
    return [float(mean) for mean in np.mean(turns, axis=0)]
