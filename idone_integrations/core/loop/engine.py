"""Proposing a study's next point."""

import warnings
from collections.abc import Callable
from dataclasses import replace

from ..arrays import Floats
from ..space.axes import Axis, contains, count_levels, on_open_bound
from ..space.encoding import Params
from ..study.observation import Observation, TrialId
from ..study.study import Study
from .choosing import Chooser
from .fitted import Fitted
from .options import Options
from .request import Proposal, Request
from .stopping import Stopping

_REBUILD_TRIALS = 1000  # with so many new ones, the paper's fit is quicker to solve anew


class Engine:
    """Front ends write to the study. The models catch up with it when a point is asked for."""

    def __init__(self, options: Options, study: Study, said_exhausted: bool = False) -> None:
        self.options, self.study, self.said_exhausted = options, study, said_exhausted
        self.layout = study.layout
        self._fitted: Fitted | None = None
        self._exhausted_at: object = None
        self._revisions = 0  # of the study, that the models have seen
        self._stopping = Stopping()

    def propose(self, trial: TrialId, request: Request) -> Proposal:
        """Choose a point. The trial now runs."""
        self.options = self.options.in_use()
        chooser = self._chooser(trial, request)
        # Looking through a used-up space is slow, so it is done once.
        may_repeat = self.options.to_the_letter or chooser.situation() == self._exhausted_at
        untried = None if may_repeat else chooser.untried()
        point = chooser.repeated() if untried is None else untried
        if untried is None and not self.options.to_the_letter and request.space_known:
            self._exhausted_at = chooser.situation()
            if not request.fixed:
                self._say_exhausted()
        params = self.layout.space.decode(point)
        params.update({name: request.fixed[name] for name in params if name in request.fixed})
        self.study.start(trial, params)
        return Proposal(params, must_be_unique=untried is not None, opening=chooser.opening)

    def amend(self, ended: Observation, params: Params) -> None:
        """More has come to light of the parameters that a finished trial had."""
        self.study.revise(replace(ended, params=params))
        self._fitted = None

    def exhausted(self, request: Request) -> bool:
        """Whether trials have taken every point that `request` could get."""
        return self._chooser(None, request).exhausted()

    def settled(self, read: Callable[[], Study]) -> bool:
        """Whether `stop_when_settled` ends the search. If it does, the log says why."""
        setting = self.options.stop_when_settled
        if not setting or not self._stopping.is_due(len(self.study)):
            return False
        least_gain = None if setting is True else setting
        return self._stopping.is_settled(read(), least_gain)

    def could_propose(self, name: str, axis: Axis, value: object) -> bool:
        """Whether the value lies on the axis and, where the search keeps off them, on no bound."""
        if not contains(axis, value):
            return False
        if not on_open_bound(axis, value) or self.options.to_the_letter or count_levels(axis) == 1:
            return True
        guess = self.options.knowledge.guess(name, axis)
        return guess is not None and bool(guess.value == value)

    def has_forgotten(self, name: str) -> bool:
        """Whether the model is sure to have no trial with this parameter in its memory."""
        return self._fitted is not None and not self._fitted.search.remembers(name)

    def clashes(self, trial: TrialId) -> bool:
        """Whether another trial has the point of this running one."""
        space = self.layout.space
        (key,) = space.fingerprints(space.encode([self.study.running[trial]]))
        return key in self._catch_up().tried.keys or key in space.fingerprints(self._others(trial))

    def _chooser(self, trial: TrialId | None, request: Request) -> Chooser:
        return Chooser(self.options, self.layout, self._catch_up(), self._others(trial), request)

    def _others(self, trial: TrialId | None) -> Floats:
        running = self.study.running.items()
        return self.layout.space.encode([params for key, params in running if key != trial])

    def _catch_up(self) -> Fitted:
        space, fitted, history = self.layout.space, self._fitted, self.study.trials
        revised = self.study.revisions[self._revisions :]
        self._revisions += len(revised)
        self._fitted = None  # an interrupted update must not be continued
        if fitted and self.options.to_the_letter:  # it cannot take a value back
            many_new = len(history) - fitted.count >= _REBUILD_TRIALS
            fitted = None if many_new or any(row < fitted.count for row in revised) else fitted
        if fitted is None:
            fitted = Fitted(self.study, self.options)
        elif fitted.space is not space:
            fitted = fitted.moved_to(space)
        fitted.catch_up(history)
        self._fitted = fitted
        return fitted

    def _say_exhausted(self) -> None:
        if not self.said_exhausted:
            self.said_exhausted = True
            warnings.warn(
                "The search space is exhausted: every point has been tried, so promising ones "
                "are measured again. With stop_when_exhausted=True the search ends instead.",
                stacklevel=4,
            )
