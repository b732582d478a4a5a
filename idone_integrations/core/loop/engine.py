"""The one loop. A front end tells it five events: propose, running, report, finish and release."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from ..answers.study import Record
from ..arrays import Floats
from ..forecast.curve import Report
from ..space.axes import Axis, contains, count_levels, on_open_bound
from ..space.encoding import Params
from ..space.layout import Layout
from ..trials.interruptions import Interruptions
from ..trials.ledger import Ledger
from ..trials.observation import Ending, Observation, Outcome, TrialId
from .choosing import Chooser
from .fitted import Fitted
from .options import Options
from .request import Proposal, Request
from .stopping import Stopping

_REBUILD_TRIALS = 1000  # with so many new ones, the paper's fit is quicker to solve anew


class Engine:
    """Events only write the ledger. The models catch up with it when a point is asked for."""

    def __init__(
        self,
        options: Options,
        layout: Layout,
        ledger: Ledger | None = None,
        doubtful: dict[int, tuple[float, ...]] | None = None,
        said_exhausted: bool = False,
    ) -> None:
        self.options, self.layout, self.said_exhausted = options, layout, said_exhausted
        self._ledger = ledger or Ledger()
        self.interruptions = Interruptions(self._ledger, doubtful or {})
        self._fitted: Fitted | None = None
        self._exhausted_at: object = None
        self._extensions, self._grown_at = layout.extensions, 0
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
        self.running(trial, params)
        return Proposal(params, must_be_unique=untried is not None, opening=chooser.opening)

    def running(self, trial: TrialId, params: Params) -> None:
        """A trial runs that someone else planned, or it got other values than were planned."""
        self._ledger.start(trial, dict(params))

    def report(self, trial: TrialId, reports: Mapping[int, Report]) -> None:
        """Values of a trial's learning curve, by rising step."""
        self._ledger.report(trial, reports)

    def finish(self, trial: TrialId, outcome: Outcome) -> None:
        """A trial ran to its end, was stopped early, or failed. It need not have been proposed."""
        self._notice_growth()
        ended = self._ledger.finish(trial, outcome)
        self.interruptions.judge_by_ended(ended, interrupted=outcome.ending is Ending.INTERRUPTED)

    def release(self, trial: TrialId) -> None:
        """A trial will give no result, and its point is free again."""
        self._ledger.release(trial)

    def amend(self, ended: Observation, params: Params) -> None:
        """More has come to light of the parameters that a finished trial had."""
        self._ledger.revise(replace(ended, params=params))
        self._fitted = None

    def params_of(self, trial: TrialId) -> Params | None:
        """Of a trial that runs, or that may be resumed after it was released or had failed."""
        ledger, ended = self._ledger, self.ended(trial)
        failed = dict(ended.params) if ended and ended.failed else None
        return ledger.running.get(trial, ledger.released.get(trial, failed))

    def ended(self, trial: TrialId) -> Observation | None:
        return self._ledger.ended(trial)

    def latest_report(self, trial: TrialId) -> tuple[int, Report] | None:
        return next(reversed(self._ledger.reports.get(trial, {}).items()), None)

    @property
    def history(self) -> Sequence[Observation]:
        self._settle()
        return self._ledger.history

    @property
    def in_flight(self) -> Mapping[TrialId, Params]:
        return self._ledger.running

    def snapshot(self) -> Ledger:
        """A copy of the trials, to store or to start another engine from."""
        self._settle()
        return self._ledger.copy()

    def exhausted(self, request: Request) -> bool:
        """Whether trials have taken every point that `request` could get."""
        return self._chooser(None, request).exhausted()

    def settled(self, read: Callable[[], Record]) -> bool:
        """Whether `stop_when_settled` ends the search. If it does, the log says why."""
        setting = self.options.stop_when_settled
        if not setting or not self._stopping.is_due(len(self._ledger.history)):
            return False
        self._notice_growth()
        least_gain = None if setting is True else setting
        return self._stopping.is_settled(read(), least_gain, self._grown_at)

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
        (key,) = space.fingerprints(space.encode([self.in_flight[trial]]))
        return key in self._catch_up().tried.keys or key in space.fingerprints(self._others(trial))

    def _chooser(self, trial: TrialId | None, request: Request) -> Chooser:
        return Chooser(self.options, self.layout, self._catch_up(), self._others(trial), request)

    def _others(self, trial: TrialId | None) -> Floats:
        return self.layout.space.encode([p for key, p in self.in_flight.items() if key != trial])

    def _notice_growth(self) -> None:
        """Note the row from which trials have had all of the space to choose from."""
        if self.layout.extensions != self._extensions:
            self._extensions, self._grown_at = self.layout.extensions, len(self._ledger.history)

    def _settle(self) -> None:
        self.interruptions.judge_by_unfinished()
        self._ledger.update_estimates()

    def _catch_up(self) -> Fitted:
        space, fitted, history = self.layout.space, self._fitted, self.history
        revised = self._ledger.take_revised_rows()
        self._fitted = None  # an interrupted update must not be continued
        if fitted and self.options.to_the_letter:  # it cannot take a value back
            many_new = len(history) - fitted.count >= _REBUILD_TRIALS
            fitted = None if many_new or any(row < fitted.count for row in revised) else fitted
        self._notice_growth()
        if fitted is None:
            fitted = Fitted(space, self.options, self._grown_at)
        elif fitted.space is not space:
            fitted = fitted.moved_to(space, self._grown_at)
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
