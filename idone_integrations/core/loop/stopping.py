"""Ending a study once going on would gain too little. Every worker decides from the same trials."""

import logging

import numpy as np

from ..answers.outlook import Outlook
from ..answers.penalties import without_penalties
from ..answers.plateau import is_on_plateau
from ..answers.view import StudyView
from ..study.study import Study

_LOGGER = logging.getLogger("idone_integrations")
_LOOKS_PER_DOUBLING = 25  # a look reads every trial, so a long study does not take one each time
_TRIALS_AFTER_GROWTH = 20


class Stopping:
    def __init__(self) -> None:
        self._next_look, self._has_said = 0, False

    def is_due(self, trials: int) -> bool:
        return trials >= self._next_look

    def is_settled(self, study: Study, least_gain: float | None) -> bool:
        count = len(study) - len(study.left_out)
        # What the space has gained must be searched first.
        can_tell = count >= study.grown_at + _TRIALS_AFTER_GROWTH
        reason = reason_to_stop(study, least_gain) if can_tell else None
        if reason is None:
            self._next_look = count + count // _LOOKS_PER_DOUBLING
        elif not self._has_said:  # as a warning, which is shown without any set-up
            _LOGGER.warning("stop_when_settled ends the search after %d trials: %s.", count, reason)
        self._has_said = reason is not None
        return reason is not None


def reason_to_stop(study: Study, least_gain: float | None) -> str | None:
    """None if the search should go on. Without a `least_gain`, the study's own gain sets one."""
    if not any(trial.complete and trial.row not in study.left_out for trial in study.trials):
        return None
    views = [StudyView(study, objective) for objective in range(len(study.signs))]
    if not views[0].stands.any():
        return None
    values = [without_penalties(view)[0] for view in views]
    plain = list(map(Outlook.of, views, values))
    outlooks = [each.times(abs(view.factor)) for each, view in zip(plain, views, strict=True)]
    if len(views) > 1:  # the middle of the front may still move when its ends do not
        gaps = (
            np.array(values)
            - np.min(values, axis=1, where=views[0].stands, initial=np.inf)[:, None]
        )
        worst = np.max(gaps / [[outlook.typical_gap or 1] for outlook in plain], axis=0)
        widest = max(outlook.typical_gap for outlook in outlooks)
        outlooks.append(Outlook.of(views[0], worst).times(widest))
    bars = [least_gain or outlook.worthwhile_gain for outlook in outlooks]
    if not all(map(Outlook.is_settled, outlooks, bars)) or any(map(is_on_plateau, views)):
        return None
    more = outlooks[0].horizon
    gain = outlooks[0].gain(more)
    return f"{more} more would gain about {gain:.2g}, and less than {bars[0]:.2g} is not worth it"
