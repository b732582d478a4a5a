"""A round of the chain lasts for as long as it improves on itself.

The functions then describe one basin well and no other, so the next round starts afresh. Nothing
here depends on a seed: a new process replays the trials, and is in the same round.
"""

from collections import deque
from collections.abc import Sequence

from ..study.observation import Merit, Observation

RECENT_TRIALS = 128
_LEAST_PATIENCE_TRIALS, _PATIENCE_PER_PARAMETER, _MOST_PATIENCE_TRIALS = 32, 3, 200
_KEPT_SHARE = 0.25  # of the recent trials, the worst: what is bad stays bad in most basins
_OVERLAP_TRIALS = 16  # for so long, trials of the last round may still come in


class Progress:
    """Whether a search still improves on its own best trial."""

    def __init__(self) -> None:
        # Far from the study's best, a pruner stops every trial: those have a record of their own.
        self._records: dict[bool, Merit] = {}
        self.waited, self.has_stalled = 0, False

    def add(self, trial: Observation) -> None:
        record = self._records.get(trial.sets_standard)
        if record is None or trial.merit < record:
            self._records[trial.sets_standard], self.waited = trial.merit, 0
        # Several objectives have no one basin, and another sampler's trial says nothing of ours.
        elif len(trial.values) == 1 and not trial.imported:
            self.waited += 1
        patience = _LEAST_PATIENCE_TRIALS + _PATIENCE_PER_PARAMETER * len(trial.params)
        self.has_stalled = self.waited >= min(patience, _MOST_PATIENCE_TRIALS)


class Round:
    """It goes on from the `earlier` trials or, if it starts `afresh`, from the worst of them."""

    def __init__(self, earlier: Sequence[Observation] = (), *, afresh: bool = False) -> None:
        self.unread = list(earlier)  # by the model
        self.recent: deque[Observation] = deque(maxlen=RECENT_TRIALS)
        self.count, self._progress = 0, Progress()
        self._bar: Merit | None = None  # a trial that beats it so soon is from the last basin
        if afresh:
            worst_first = sorted(earlier, key=lambda each: each.merit, reverse=True)
            kept = worst_first[: 1 + int(_KEPT_SHARE * len(earlier))]
            self.unread, self._bar = sorted(kept, key=lambda each: each.row), kept[-1].merit
        for observation in self.unread:
            self._progress.add(observation)
        self.wait_anew()

    @property
    def is_over(self) -> bool:
        return self._progress.has_stalled

    def add(self, observation: Observation) -> None:
        self.count += 1
        if self._bar and self.count <= _OVERLAP_TRIALS and observation.merit < self._bar:
            return
        self.unread.append(observation)
        self.recent.append(observation)
        self._progress.add(observation)

    def wait_anew(self) -> None:
        self._progress.waited, self._progress.has_stalled = 0, False
