"""The record of every trial, with up-to-date estimates for those that were stopped early."""

import heapq
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ..forecast.curve import Curve, Report
from ..forecast.race import LATEST_STOPPED
from ..forecast.results import CANDIDATES, Finished, count_freaks
from ..space.encoding import Params
from .observation import Ending, Observation, Outcome, TrialId
from .stopped import Context, with_estimates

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
        self._complete: set[int] = set()  # these rows, and those below, have curves
        self._leaders: list[int] = []
        self._stopped: list[int] = []
        self._freaks = {observation.row for observation in self.history if observation.is_freak}
        self._outdated: set[int] = set()
        self._revised: set[int] = set()
        self._worst_unreported: tuple[float, ...] = ()  # of the complete trials that have none
        self._last_estimated_at: tuple[int, tuple[float, ...]] = 0, ()
        for observation in self.history:
            self._index(observation)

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
            curve=Curve.of(reports) if reports else outcome.curve,
            imported=outcome.imported,
            row=len(self.history),
        )
        self._rows[trial] = observation.row
        self.history.append(observation)
        self._index(observation)
        return observation

    def release(self, trial: TrialId) -> None:
        if trial in self.running:
            self.released[trial] = self.running.pop(trial)

    def revise(self, observation: Observation) -> None:
        """Put it in the place of the one that has its row."""
        self.history[observation.row] = observation
        self._revised.add(observation.row)
        self._index(observation)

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
        if (state := (len(self._complete), self._worst_unreported)) != self._last_estimated_at:
            self._mark_freaks()
            had_peers = self._last_estimated_at[0] > 0  # or all estimates are raw reports
            self._outdated.update(self._stopped[-_REESTIMATED_TRIALS * had_peers :])
        stopped = [self.history[row] for row in self._outdated if self.history[row].estimated]
        if stopped:
            rows = sorted(self._complete)[:: 1 + len(self._complete) // _MOST_PEERS]
            sound = {*rows, *self._leaders} - self._freaks
            peers = [self.history[row] for row in sorted(sound or rows)]
            latest = (self.history[row].curve for row in self._stopped[-LATEST_STOPPED:])
            study = Context(peers, list(filter(None, latest)), len(self.history), state[1])
            for observation in with_estimates(stopped, study):
                self.history[observation.row] = observation
        self._outdated, self._last_estimated_at = set(), state

    def _mark_freaks(self) -> None:
        rows = self._best_of({*self._leaders, *self._freaks}, len(self._freaks) + CANDIDATES)
        ranked = {row: finished for row in rows if (finished := _as_finished(self.history[row]))}
        freaks = set(list(ranked)[: count_freaks(list(ranked.values()))])
        for row in freaks ^ self._freaks:
            self.history[row] = replace(self.history[row], is_freak=row in freaks)
        self._freaks, self._leaders = freaks, self._best_of(set(rows) - freaks)

    def _best_of(self, rows: Iterable[int], count: int = CANDIDATES) -> list[int]:
        merits = ((self.history[row].violation, self.history[row].values, row) for row in rows)
        return [row for *_, row in heapq.nsmallest(count, merits)]

    def _index(self, observation: Observation) -> None:
        if observation.curve and observation.complete:
            self._complete.add(observation.row)
            self._leaders = self._best_of({*self._leaders, observation.row})
        elif observation.curve and observation.estimated:
            self._complete.discard(observation.row)
            if observation.row in self._leaders:
                self._leaders = self._best_of(self._complete)
            self._stopped.append(observation.row)
            self._outdated.add(observation.row)
        elif observation.complete and np.isfinite(observation.values).all():
            worst = self._worst_unreported or observation.values
            self._worst_unreported = tuple(map(max, worst, observation.values))


def _as_finished(trial: Observation) -> Finished | None:
    if not (trial.curve and trial.complete and len(trial.values) == 1 and not trial.violation):
        return None
    return finished if (finished := Finished(trial.curve, trial.values[0])).is_usable else None
