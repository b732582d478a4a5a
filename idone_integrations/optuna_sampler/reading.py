"""Which of a study's trials are new. A list of trials may have gaps, and they may fill later."""

from bisect import bisect_left
from collections.abc import Sequence
from datetime import datetime

from optuna.trial import FrozenTrial


class Bookmark:
    def __init__(self) -> None:
        self._length, self._last_number = 0, -1
        self._unfinished: list[int] = []
        self._finished: set[int] = set()
        self._witnesses: dict[int, datetime | None] = {}

    def fits(self, trials: Sequence[FrozenTrial]) -> bool:
        """Neither a study's name nor its id is unique, but the times of its trials are."""
        found = ((_find(trials, number), time) for number, time in self._witnesses.items())
        return len(trials) >= self._length and all(t and t.datetime_start == at for t, at in found)

    def advance(self, trials: Sequence[FrozenTrial]) -> list[FrozenTrial]:
        """The trials that are new, or that were unfinished last time."""
        if not self._length or trials[self._length - 1].number == self._last_number:
            waited_for = (_find(trials, number) for number in self._unfinished)
            unread = [*filter(None, waited_for), *trials[self._length :]]
        else:
            unread = [trial for trial in trials if trial.number not in self._finished]
        self._unfinished = [trial.number for trial in unread if not trial.state.is_finished()]
        self._finished.update(trial.number for trial in unread if trial.state.is_finished())
        if trials:
            self._length, self._last_number = len(trials), trials[-1].number
            ends = (trials[0], trials[-1])
            self._witnesses = {t.number: t.datetime_start for t in ends if t.datetime_start}
        return unread


def _find(trials: Sequence[FrozenTrial], number: int) -> FrozenTrial | None:
    index = bisect_left(trials, number, key=lambda trial: trial.number)
    return trials[index] if index < len(trials) and trials[index].number == number else None
