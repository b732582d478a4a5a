"""A round of the chain lasts for as long as it improves on itself.

The functions then describe one basin well and no other, so the next round starts afresh. Nothing
here depends on a seed: a new process replays the trials, and is in the same round.
"""

from collections import deque
from collections.abc import Sequence

from ..trials.observation import Merit, Observation

RECENT_TRIALS = 128
_LEAST_PATIENCE_TRIALS, _PATIENCE_PER_PARAMETER, _MOST_PATIENCE_TRIALS = 32, 3, 200
_KEPT_SHARE = 0.25  # of the recent trials, the worst: what is bad stays bad in most basins
_OVERLAP_TRIALS = 16  # for so long, trials of the last round may still come in


def patience(latest: Observation) -> int:
    """How many trials without a gain show that a search has stalled."""
    trials = _LEAST_PATIENCE_TRIALS + _PATIENCE_PER_PARAMETER * len(latest.params)
    return min(trials, _MOST_PATIENCE_TRIALS)


class Round:
    def __init__(self, earlier: Sequence[Observation] = (), *, afresh: bool = False) -> None:
        self.unread = list(earlier)  # by the model
        self.recent: deque[Observation] = deque(maxlen=RECENT_TRIALS)
        self.count = self._waited = 0
        self._bar: Merit | None = None  # a trial that beats it so soon is from the last basin
        if afresh:
            worst_first = sorted(earlier, key=lambda each: each.merit, reverse=True)
            kept = worst_first[: 1 + int(_KEPT_SHARE * len(earlier))]
            self.unread, self._bar = sorted(kept, key=lambda each: each.row), kept[-1].merit
        self._best = min((each.merit for each in self.unread if each.sets_standard), default=None)
        self.is_over = False

    def add(self, observation: Observation) -> None:
        self.count += 1
        if self._bar and self.count <= _OVERLAP_TRIALS and observation.merit < self._bar:
            return
        self.unread.append(observation)
        self.recent.append(observation)
        if observation.sets_standard and (self._best is None or observation.merit < self._best):
            self._best, self._waited = observation.merit, 0
        # Several objectives have no one basin, and another sampler's trial says nothing of ours.
        elif len(observation.values) == 1 and not observation.imported:
            self._waited += 1
        self.is_over = self._waited >= patience(observation)

    def wait_anew(self) -> None:
        self._waited = 0
