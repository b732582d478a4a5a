"""The record of every trial, with up-to-date estimates for those that were stopped early."""

import heapq
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from ..forecast.leaders import LEADERS
from ..space.encoding import Params
from .curves import Curve, Report
from .observation import Ending, Observation, Outcome, TrialId
from .stopped import with_estimates

_MOST_PEERS = 64  # complete curves that estimates go by, taken from all over the study
_REESTIMATED_TRIALS = 256  # the latest stopped ones are estimated anew when a curve is completed


@dataclass
class Ledger:
    history: list[Observation] = field(default_factory=list)
    running: dict[TrialId, Params] = field(default_factory=dict)
    released: dict[TrialId, Params] = field(default_factory=dict)  # they may be resumed after all
    reports: dict[TrialId, dict[int, Report]] = field(default_factory=dict)  # of those two kinds

    def __post_init__(self) -> None:
        self._rows = {observation.trial: row for row, observation in enumerate(self.history)}
        self._complete = {o.row for o in self.history if o.curve and o.complete}
        self._leaders = self._best_of(self._complete)
        self._stopped = [o.row for o in self.history if o.curve and o.estimated]
        self._outdated, self._peers_at_last_estimate = set(self._stopped), 0
        self._revised: set[int] = set()

    def start(self, trial: TrialId, params: Params) -> None:
        self.released.pop(trial, None)
        self.running[trial] = params

    def report(self, trial: TrialId, reports: Mapping[int, Report]) -> None:
        known = self.reports.setdefault(trial, {})
        while known and reports and next(reversed(known)) >= min(reports):
            known.popitem()  # it has been restarted
        known.update(reports)

    def finish(self, trial: TrialId, outcome: Outcome) -> Observation:
        reports = self.reports.pop(trial, None)
        self.running.pop(trial, None)
        self.released.pop(trial, None)
        failed = not outcome.values or any(map(math.isnan, outcome.values))
        limits = {k: math.inf if math.isnan(v) else v for k, v in outcome.constraints.items()}
        observation = Observation(
            outcome.params,
            values=() if failed else tuple(outcome.values),
            constraints=limits,
            failed=failed,
            estimated=outcome.ending is Ending.STOPPED and not failed,
            trial=trial,
            cost=outcome.cost,
            curve=Curve.of(reports) if reports else None,
            imported=outcome.imported,
            row=len(self.history),
        )
        self._rows[trial] = observation.row
        self.history.append(observation)
        self._index_curve(observation)
        return observation

    def release(self, trial: TrialId) -> None:
        if trial in self.running:
            self.released[trial] = self.running.pop(trial)

    def revise(self, observation: Observation) -> None:
        """Put it in the place of the one that has its row."""
        self.history[observation.row] = observation
        self._revised.add(observation.row)
        self._index_curve(observation)

    def take_revised_rows(self) -> set[int]:
        """The rows that were revised since the last call. A new estimate is no revision."""
        rows, self._revised = self._revised, set()
        return rows

    def ended(self, trial: TrialId) -> Observation | None:
        return self.history[self._rows[trial]] if trial in self._rows else None

    def copy(self) -> "Ledger":
        reports = {trial: dict(steps) for trial, steps in self.reports.items()}
        return Ledger(list(self.history), dict(self.running), dict(self.released), reports)

    def update_estimates(self) -> None:
        if len(self._complete) != self._peers_at_last_estimate:
            self._outdated.update(self._stopped[-_REESTIMATED_TRIALS:])
        stopped = [self.history[row] for row in self._outdated if self.history[row].estimated]
        if stopped:
            rows = sorted(self._complete)[:: 1 + len(self._complete) // _MOST_PEERS]
            peers = [self.history[row] for row in sorted({*rows, *self._leaders})]
            for observation in with_estimates(stopped, peers):
                self.history[observation.row] = observation
        self._outdated, self._peers_at_last_estimate = set(), len(self._complete)

    def _best_of(self, rows: Iterable[int]) -> list[int]:
        merits = ((self.history[row].violation, self.history[row].values, row) for row in rows)
        return [row for *_, row in heapq.nsmallest(LEADERS, merits)]

    def _index_curve(self, observation: Observation) -> None:
        if observation.curve and observation.complete:
            self._complete.add(observation.row)
            self._leaders = self._best_of({*self._leaders, observation.row})
        elif observation.curve and observation.estimated:
            self._complete.discard(observation.row)
            if observation.row in self._leaders:
                self._leaders = self._best_of(self._complete)
            self._stopped.append(observation.row)
            self._outdated.add(observation.row)
