"""A running trial's reports, where no framework keeps them in order."""

from typing import NamedTuple

from .curve import Curve

_FEWEST_REPORTS = 3  # that a trial must have lost for its restart to matter


class _Entry(NamedTuple):
    number: float
    time: float  # as it was reported
    step: float  # which goes on rising from one fold to the next
    value: float


class Track:
    """Reports have a number, which goes back only after a failure, and a time of the user's own.

    If only the time goes back, the next fold has begun.
    """

    def __init__(self) -> None:
        self._entries: list[_Entry] = []
        self._curve: Curve | None = None
        self.has_lost_count = False  # it seems to have resumed, but its time began anew

    def add(self, number: float, time: float, value: float) -> None:
        entries, self._curve = self._entries, None
        if len(entries) >= _FEWEST_REPORTS and number <= entries[0].number:
            self._begin_anew(time, value)
        while entries and (entries[-1].number >= number or entries[-1].time == time):
            entries.pop()
        step = time
        if entries and time > entries[-1].time:
            step += entries[-1].step - entries[-1].time
        elif entries:
            step = entries[-1].step + (entries[1].step - entries[0].step if entries[1:] else 1)
        entries.append(_Entry(number, time, step, value))

    @property
    def has_folds(self) -> bool:
        return bool(self._entries) and self._entries[-1].step > self._entries[-1].time

    @property
    def curve(self) -> Curve | None:
        if self._curve is None and self._entries:
            self._curve = Curve.of_numbers({entry.step: entry.value for entry in self._entries})
        return self._curve

    def _begin_anew(self, time: float, value: float) -> None:
        """From scratch, or from files of its own, of which the numbers know nothing."""
        first, second, *_, last = entries = self._entries
        if time > second.time:
            entries[:] = [entry._replace(number=0) for entry in entries if entry.time < time]
        else:
            midway = first.value + (last.value - first.value) / 2
            self.has_lost_count = value < midway < first.value
