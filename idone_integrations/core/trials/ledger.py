"""The record of every trial. It alone decides what a stopped trial is worth."""

from collections.abc import Mapping

from ..space.encoding import Params
from .curves import Curves
from .observation import Ending, Observation, Outcome

TrialId = int | str  # whatever a front end calls its trial


class Ledger:
    def __init__(self) -> None:
        self.history: list[Observation] = []
        self.running: dict[TrialId, Params] = {}
        self.reports: dict[TrialId, dict[int, float]] = {}  # of the running trials, by step
        self.curves = Curves()

    def start(self, trial: TrialId, params: Params) -> None:
        self.running[trial] = params

    def report(self, trial: TrialId, values: Mapping[int, float]) -> None:
        self.reports.setdefault(trial, {}).update(values)

    def finish(self, trial: TrialId, outcome: Outcome) -> None:
        curve = self.reports.get(trial, {})
        self.release(trial)
        values, stopped = list(outcome.values), self._was_stopped(outcome, curve)
        if stopped and curve:
            values = [self.curves.estimate(max(curve), curve[max(curve)])]
        elif values:
            self.curves.add(curve, values[0])
        observation = Observation.of(outcome.params, values, outcome.constraints, estimated=stopped)
        self.history.append(observation)

    def release(self, trial: TrialId) -> None:
        self.running.pop(trial, None)
        self.reports.pop(trial, None)

    def copy(self) -> "Ledger":
        twin = Ledger()
        twin.history, twin.running = list(self.history), dict(self.running)
        twin.reports = {trial: dict(curve) for trial, curve in self.reports.items()}
        twin.curves = Curves(self.curves.finished)
        return twin

    def _was_stopped(self, outcome: Outcome, curve: Mapping[int, float]) -> bool:
        if outcome.ending is Ending.INTERRUPTED and curve:
            return self.curves.outrun(max(curve), curve[max(curve)])
        return outcome.ending is Ending.STOPPED
