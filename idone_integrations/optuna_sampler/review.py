"""Checking the prior and the sources against a space that only the trials reveal."""

from collections.abc import Sequence

from ..core.beliefs.guesses import check_guess
from ..core.beliefs.knowledge import Knowledge
from ..core.beliefs.review import log_use_of_sources, warn_of_unknown_names
from ..core.space.axes import Axis, hull
from ..core.space.learnt_layout import LearntLayout
from ..core.study.observation import Observation

_MOST_TRIALS = 15  # that a name is waited for, since it may lie in a branch


class Review:
    """Each thing is said once for a study."""

    def __init__(self, knowledge: Knowledge) -> None:
        self._knowledge, self._unchecked = knowledge, set(knowledge.prior)
        self._must_log, self._must_warn = bool(knowledge.lessons), bool(knowledge.prior)

    @property
    def is_pending(self) -> bool:
        return self._must_log or self._must_warn

    def check(self, name: str, axis: Axis, layout: LearntLayout) -> None:
        """A name's range may vary from trial to trial: a guess must fit those seen so far."""
        if name in self._unchecked:
            check_guess(name, self._knowledge.prior[name], hull(layout.axes.get(name, axis), axis))
            self._unchecked.discard(name)

    def after_trial(self, layout: LearntLayout, history: Sequence[Observation]) -> None:
        """For a complete trial, which has declared its parameters but is not in `history` yet."""
        if self._must_log:
            self._must_log = False
            log_use_of_sources(self._knowledge, layout.axes)
        if self._must_warn and (
            len(history) + 1 >= _MOST_TRIALS or _has_no_branch(layout, history)
        ):
            self._must_warn = False
            met = [name for name in self._knowledge.prior if layout.has_met(name)]
            warn_of_unknown_names(self._knowledge, [*layout.axes, *met], "no trial has had so far")


def _has_no_branch(layout: LearntLayout, history: Sequence[Observation]) -> bool:
    """Whether trials with every choice, and with two values of every number, had the same names."""
    if layout.varies or not history:
        return False
    space = layout.space
    points = space.encode([trial.params for trial in history if trial.complete])
    needed = [
        n if is_choice else min(n, 2)
        for n, is_choice in zip(space.levels, space.unordered, strict=True)
    ]
    return all(len(set(column)) >= n for column, n in zip(points.T.tolist(), needed, strict=True))
