"""The record of every trial. It alone decides which were stopped early, and what they are worth."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ..space.encoding import Params
from .curves import Curve, Report
from .observation import Ending, Observation, Outcome, TrialId
from .stopped import estimate_ends

_PEERS = 64  # complete curves that estimates go by, from all over the study
_LOOK_BACK = 256  # stopped trials that are estimated anew when a curve is completed


@dataclass
class Ledger:
    history: list[Observation] = field(default_factory=list)
    running: dict[TrialId, Params] = field(default_factory=dict)
    released: dict[TrialId, Params] = field(default_factory=dict)  # they may be resumed after all
    reports: dict[TrialId, dict[int, Report]] = field(default_factory=dict)  # of those two kinds
    # Interrupted trials that no ended trial has outrun: their own last values, by row of `history`.
    doubtful: dict[int, tuple[float, ...]] = field(default_factory=dict)
    revision: int = (
        0  # counts the changes to rows that were there already, apart from new estimates
    )

    def __post_init__(self) -> None:
        self._rows = {observation.trial: row for row, observation in enumerate(self.history)}
        with_curves = [observation for observation in self.history if observation.curve]
        self._complete = [o.row for o in with_curves if o.complete]
        self._stopped = [o.row for o in with_curves if o.estimated]
        self._outdated = set(self._stopped)

    def start(self, trial: TrialId, params: Params) -> None:
        self.released.pop(trial, None)
        self.running[trial] = params

    def report(self, trial: TrialId, reports: Mapping[int, Report]) -> None:
        known = self.reports.setdefault(trial, {})
        while known and reports and next(reversed(known)) >= min(reports):
            known.popitem()  # it has been restarted
        known.update(reports)

    def finish(self, trial: TrialId, outcome: Outcome) -> None:
        reports = self.reports.pop(trial, None)
        self.running.pop(trial, None)
        self.released.pop(trial, None)
        curve, row = Curve.of(reports) if reports else None, len(self.history)
        values = tuple(outcome.values)
        if failed := not values or any(map(math.isnan, values)):
            values = ()
        limits = {k: math.inf if math.isnan(v) else v for k, v in outcome.constraints.items()}
        self._rows[trial] = row
        details = trial, outcome.cost, curve, outcome.imported, row
        self.history.append(Observation(outcome.params, values, limits, failed, False, *details))
        if curve is not None:
            self._confirm([(doubted, [curve]) for doubted in self.doubtful])
        if values and outcome.ending is Ending.STOPPED:
            self.history[row] = self._as_stopped(self.history[row])
        elif values and outcome.ending is Ending.INTERRUPTED and curve is not None:
            self.doubtful[row], revision = values, self.revision
            self._confirm([(row, (o.curve for o in reversed(self.history) if o.curve))])
            self.revision = revision  # no model has seen this row yet
        if curve is not None and self.history[row].complete:
            self._complete.append(row)
            self._outdated.update(self._stopped[-_LOOK_BACK:])

    def release(self, trial: TrialId) -> None:
        if trial in self.running:
            self.released[trial] = self.running.pop(trial)

    def amend(self, trial: TrialId, params: Params) -> None:
        row = self._rows[trial]
        self._revise(row, replace(self.history[row], params=params))

    def ended(self, trial: TrialId) -> Observation | None:
        return self.history[self._rows[trial]] if trial in self._rows else None

    def copy(self) -> "Ledger":
        reports = {trial: dict(steps) for trial, steps in self.reports.items()}
        running, released = dict(self.running), dict(self.released)
        return Ledger(list(self.history), running, released, reports, dict(self.doubtful))

    def settle(self) -> None:
        """Bring verdicts and estimates up to date with all the curves known by now."""
        self._judge_by_unfinished_trials()
        if self._outdated:
            self._estimate([self.history[row] for row in sorted(self._outdated)])
            self._outdated.clear()

    def _judge_by_unfinished_trials(self) -> None:
        """They show as much as ended ones, but what they show may still change."""
        reached = {trial: next(reversed(steps)) for trial, steps in self.reports.items() if steps}
        curves: dict[TrialId, Curve] = {}
        for row, values in self.doubtful.items():
            observation = self.history[row]
            own = observation.curve
            outrun = False
            for trial, step in reached.items():
                if own is not None and step >= own.end and not outrun:
                    curves[trial] = curves.get(trial) or Curve.of(self.reports[trial])
                    outrun = curves[trial].leads(own)
            if outrun and not observation.estimated:
                self._revise(row, self._as_stopped(observation))
            elif observation.estimated and not outrun:
                self._revise(row, replace(observation, values=values, estimated=False, share=1.0))

    def _confirm(self, cases: Iterable[tuple[int, Iterable[Curve]]]) -> None:
        """A trial was stopped early if one that was ahead of it went on for longer."""
        for row, rivals in cases:
            observation = self.history[row]
            own = observation.curve
            if own and any(rival.end > own.end and rival.leads(own) for rival in rivals):
                del self.doubtful[row]
                self._revise(row, self._as_stopped(observation))

    def _as_stopped(self, observation: Observation) -> Observation:
        if observation.curve is not None:
            self._stopped.append(observation.row)
            self._outdated.add(observation.row)
        return replace(observation, estimated=True)

    def _estimate(self, observations: list[Observation]) -> None:
        stopped = [(o, o.curve) for o in observations if o.estimated and o.curve]
        if not stopped:
            return
        spread = (self.history[row] for row in self._complete[:: 1 + len(self._complete) // _PEERS])
        peers = [(o.curve, o.values) for o in spread if o.complete and o.curve]
        finals = np.array([values for _, values in peers]).reshape(-1, len(stopped[0][0].values))
        curves, peer_curves = [curve for _, curve in stopped], [curve for curve, _ in peers]
        by_length = sorted(peer_curves, key=lambda curve: curve.end)
        whole = by_length[len(peers) // 2] if peers else max(curves, key=lambda curve: curve.end)
        for (old, curve), ends in zip(
            stopped, estimate_ends(curves, peer_curves, finals), strict=True
        ):
            values = tuple(np.where(np.isnan(ends), old.values, ends).tolist())
            self.history[old.row] = replace(old, values=values, share=curve.share_of(whole))

    def _revise(self, row: int, observation: Observation) -> None:
        self.history[row] = observation
        self.revision += 1
