"""One study's trials. The search, the pruner and the summary all ask it, and keep no copy."""

import copy
import math
from bisect import insort
from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from dataclasses import replace
from enum import Enum
from operator import attrgetter

import numpy as np

from ..arrays import Floats
from ..forecast.curves import Curve, Report
from ..forecast.folds import Folds
from ..space.axes import same_value
from ..space.conditions import Layout
from ..space.encoding import Params, Space
from .endings import Endings, OpenEnding
from .estimates import Forecasts
from .folds import FoldSteps
from .observation import Ending, Observation, Outcome, TrialId
from .ranges import RangeHistory


class Objection(Enum):
    """Why a trial's result does not hold today. Each value ends a sentence about the trial."""

    RULED_OUT = "is ruled out"
    OUTSIDE = "lies outside today's search space"
    UNCHECKED = "was never checked against today's constraints"


class Study:
    """A front end's reader fills it with four events: `start`, `report`, `finish` and `release`.

    Attributes:
        signs: For each objective, -1 if the user maximises it. Values here are all minimised.
        names: The objectives' names, if they have any.
        running: The points of the running trials.
        released: Those of trials that will give no result, unless they are resumed after all.
        reports: The learning curves of both kinds so far.
        first_rows: For each constraint, the row of the first trial that had it.
        ranges: The ranges that the trials were drawn from, which the reader notes.
        fixed: The values that are held fixed today.
        ruled_out: The rows that break a rule of the user's, such as `allowed`.
        revisions: The rows that were changed after they had ended, apart from their forecasts.
        left_out: The rows that ran another task, such as with other constants. They guide the
            search, but a summary leaves them out.
        baseline: The trial that ran what the user had before tuning, if one did.
        id_of: Gives the name by which the user knows a trial.
        config_of: Gives a trial's parameters in the form in which the user passes them.
    """

    def __init__(self, layout: Layout, signs: Sequence[int] = (1,)) -> None:
        self.layout, self.signs = layout, signs
        self.names: Sequence[str] = ()
        self.running: dict[TrialId, Params] = {}
        self.released: dict[TrialId, Params] = {}
        self.reports: dict[TrialId, dict[int, Report]] = {}
        self.first_rows: dict[str, int] = {}
        self.ranges, self.endings = RangeHistory(), Endings()
        self.fixed: Params = {}
        self.ruled_out: Set[int] = set()
        self.revisions: list[int] = []
        self.left_out: Set[int] = set()
        self.baseline: TrialId | None = None
        self.id_of: Callable[[Observation], TrialId] = attrgetter("row")
        self.config_of: Callable[[Observation], Params] = _own_params
        self.count_unseen_failures = 0  # They ended before they had a parameter.
        self._trials: list[Observation] = []
        self._rows: dict[TrialId | None, int] = {}
        self._ranked: list[tuple[float, int]] = []  # These are results and rows, the best first.
        self._stopped_for_now: set[int] = set()
        self._extensions, self._grown_at = layout.extensions, 0
        self.forecasts = Forecasts()
        self.fold_steps = FoldSteps(self._trials, self.forecasts)
        self._encoded_in: Space | None = None
        self._points: dict[int, Floats] = {}  # Its keys are rows.

    def start(self, trial: TrialId, params: Params) -> None:
        """A trial runs, or has got other values than it was started with."""
        self.released.pop(trial, None)
        self.running[trial] = dict(params)

    def report(self, trial: TrialId, reports: Mapping[int, Report]) -> None:
        """Values of a trial's learning curve, by rising step."""
        known = self.reports.setdefault(trial, {})
        while known and reports and next(reversed(known)) >= min(reports):
            known.popitem()  # It has been restarted.
        known.update(reports)

    def finish(self, trial: TrialId, outcome: Outcome) -> Observation:
        """A trial ran to its end, was stopped early, or failed. It need not have been started."""
        reports = self.reports.pop(trial, None)
        self.running.pop(trial, None)
        self.released.pop(trial, None)
        if reports and outcome.folds is None:
            scores = {step: report.values[0] for step, report in reports.items()}
            outcome = replace(outcome, folds=Folds.of(scores), ends_on_result=True)
        outcome = self.fold_steps.resolve(outcome)
        has_values = not any(map(math.isnan, outcome.values))
        observation = Observation(
            outcome.params,
            values=tuple(outcome.values) if has_values else (),
            constraints={
                k: math.inf if math.isnan(v) else v for k, v in outcome.constraints.items()
            },
            stopped=outcome.ending is Ending.STOPPED,
            trial=trial,
            cost=outcome.cost,
            curve=Curve.of(reports) if reports else outcome.curve,
            folds=outcome.folds,
            seconds=outcome.seconds,
            origin=outcome.origin,
            row=len(self._trials),
        )
        is_known = outcome.ending in (Ending.COMPLETE, Ending.STOPPED) or not observation.values
        self.add(observation, None if is_known else OpenEnding(outcome.ending, observation.values))
        return observation

    def release(self, trial: TrialId) -> None:
        """A trial will give no result, and its point is free again."""
        if trial in self.running:
            self.released[trial] = self.running.pop(trial)

    def add(self, trial: Observation, open_ending: OpenEnding | None) -> None:
        """Append a trial. With an `open_ending`, the curves will tell whether it was stopped."""
        _ = self.grown_at  # The space grew, if it did, before this trial ended.
        self._trials.append(trial)
        self._rows[trial.trial] = trial.row
        for name in trial.constraints:
            self.first_rows.setdefault(name, trial.row)
        if open_ending or trial.complete:
            insort(
                self._ranked, ((open_ending.values if open_ending else trial.values)[0], trial.row)
            )
        if open_ending and trial.stopped:
            self._stopped_for_now.add(trial.row)
        if not open_ending:
            self.fold_steps.add(trial)
        self.endings.add(trial, open_ending)
        self.forecasts.index(trial, self._trials)

    def revise(self, trial: Observation) -> None:
        """Put it in the place of the one that has its row."""
        self._trials[trial.row] = trial
        self.revisions.append(trial.row)
        self._points.pop(trial.row, None)
        self.forecasts.index(trial, self._trials)

    @property
    def ended(self) -> Sequence[Observation]:
        """The trials in the order in which they ended. The stopped ones' forecasts may be old."""
        stopped = self.endings.stopped(self.reports.values())
        for row in sorted(stopped - self._stopped_for_now):
            self.revise(replace(self._trials[row], stopped=True))
        for row in sorted(self._stopped_for_now - stopped):
            values = self.endings.undecided[row].values
            self.revise(replace(self._trials[row], values=values, stopped=False, share=1.0))
        self._stopped_for_now = stopped & self.endings.undecided.keys()
        self.forecasts.mark_anomalies(self._trials)
        return self._trials

    @property
    def trials(self) -> Sequence[Observation]:
        """The ended trials, with forecasts that take in every trial so far."""
        _ = self.ended
        self.forecasts.update(self._trials, self.layout.space)
        return self._trials

    @property
    def grown_at(self) -> int:
        """The row from which trials have had all of the space to choose from."""
        if self.layout.extensions != self._extensions:
            self._extensions, self._grown_at = self.layout.extensions, len(self._trials)
        return self._grown_at

    def points(self, trials: Sequence[Observation]) -> Floats:
        """(n, d), in the space as it is now. Models keep trials, and ask here for their points."""
        if (space := self.layout.space) is not self._encoded_in:
            self._encoded_in, self._points = space, {}
        if new := [trial for trial in trials if trial.row not in self._points]:
            points = space.encode([trial.params for trial in new])
            self._points.update(zip((trial.row for trial in new), points, strict=True))
        return np.array([self._points[trial.row] for trial in trials]).reshape(
            len(trials), len(space)
        )

    def __len__(self) -> int:
        return len(self._trials)

    def find(self, trial: TrialId) -> Observation | None:
        """The trial, if it has ended."""
        return self._trials[self._rows[trial]] if trial in self._rows else None

    def params_of(self, trial: TrialId) -> Params | None:
        """The point of a trial that runs, or that may be resumed after a release or a failure."""
        ended = self.find(trial)
        failed = dict(ended.params) if ended and not ended.values else None
        return self.running.get(trial, self.released.get(trial, failed))

    def latest_report(self, trial: TrialId) -> tuple[int, Report] | None:
        return next(reversed(self.reports.get(trial, {}).items()), None)

    def objection(self, trial: Observation) -> Objection | None:
        """None if the trial could run today as it did, and was held to today's constraints."""
        if trial.row in self.ruled_out:
            return Objection.RULED_OUT
        for name in self.fixed.keys() & trial.params.keys():
            if not same_value(trial.params[name], self.fixed[name], strict=False):
                return Objection.OUTSIDE
        if not self.ranges.contains(trial.trial):
            return Objection.OUTSIDE
        for name, row in self.first_rows.items():
            if not trial.was_checked(name, row):
                return Objection.UNCHECKED
        return None

    def is_eligible(self, trial: Observation) -> bool:
        """Whether it may be advised. Every other trial only informs the models."""
        return trial.complete and not trial.violation and self.objection(trial) is None

    def incumbents(self) -> Iterator[Observation]:
        """The trials to beat, by the first objective and the best first."""
        trials = self.ended
        ranked = (trials[row] for _, row in self._ranked)
        return (trial for trial in ranked if self.is_eligible(trial) and not trial.is_anomalous)

    def snapshot(self) -> "Study":
        """A copy on which trials can end, or be ruled out, without a search hearing of it."""
        trials = self.trials
        shared: list[object] = [
            self.layout,
            self.ranges,
            *trials,
            *(trial.curve for trial in trials),
        ]
        shared += [*self.running.values(), *self.released.values(), self.fixed]
        shared += [self._encoded_in, *self._points.values()]
        return copy.deepcopy(self, {id(each): each for each in shared})


def _own_params(trial: Observation) -> Params:
    return dict(trial.params)
