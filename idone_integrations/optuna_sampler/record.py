"""One study as the core sees it, kept up to date from the study's own trials."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime

from optuna.distributions import BaseDistribution
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState

from ..core.forecast.curve import Curve
from ..core.loop.engine import Engine
from ..core.loop.options import Options
from ..core.space.encoding import Params
from ..core.space.learnt_layout import LearntLayout
from ..core.trials.costs import Cost, CostReader
from ..core.trials.observation import Ending, Outcome
from .distributions import Translator
from .reading import Bookmark
from .review import Review
from .storage import comes_from_elsewhere, constraints_of, is_planned, read_plan
from .under_tune import reports_if_ended_by_tune


@dataclass
class Plan:
    """The values that this process means to give to a running trial."""

    started: datetime | None
    params: Params = field(default_factory=dict)
    fixed: Params = field(default_factory=dict)  # enqueued, or held by PartialFixedSampler
    held: list[str] = field(default_factory=list)  # the names of the latter
    promised: Params = field(default_factory=dict)  # Optuna has them, and will not ask again
    compared: int = 0  # of the trial's parameters, those found to agree with the plan
    attempts: int = 0
    turns: int = 0  # how often the trial has asked for something else
    opening: int | None = None


class StudyRecord:
    def __init__(self, study: Study, options: Options, spare_names: int) -> None:
        self.name, self.signs = study.study_name, _signs(study)
        self.layout = LearntLayout(spare_names)
        self.engine = Engine(options, self.layout)
        self.translator = Translator()
        self.plans: dict[int, Plan] = {}
        self.cost: Cost = None
        self.has_waiting_trials = False
        self.review = Review(options.knowledge)
        self._bookmark, self._costs = Bookmark(), CostReader()

    def follows(self, study: Study, trials: Sequence[FrozenTrial]) -> bool:
        same = (study.study_name, _signs(study)) == (self.name, self.signs)
        return same and self._bookmark.fits(trials)

    def distributions(self) -> dict[str, BaseDistribution]:
        """Of the names that the layout holds. A study may have had ever so many others."""
        known = self.translator.distributions
        return {name: known[name] for name in self.layout.axes if name in known}

    def plan_of(self, trial: FrozenTrial) -> Plan:
        if trial.number not in self.plans:
            enqueued = dict(trial.system_attrs.get("fixed_params", {}))
            self.plans[trial.number] = Plan(trial.datetime_start, fixed=enqueued)
        return self.plans[trial.number]

    def update(self, trials: Sequence[FrozenTrial]) -> bool:
        """Read what is new or still running. True if that was more than one trial."""
        unread = self._bookmark.advance(trials)
        self.has_waiting_trials = any(trial.state == TrialState.WAITING for trial in unread)
        foreign = comes_from_elsewhere([t for t in unread if t.state.is_finished()], self.name)
        # In the order in which they ended, which is how a sampler that was there has seen them.
        for trial in sorted(unread, key=lambda trial: trial.datetime_complete or datetime.max):
            if trial.state.is_finished():
                self._read_finished(trial, is_foreign=trial.number in foreign)
            else:
                self.layout.declare_all(self.translator.stored_axes(trial.distributions))
                if expected := self._expected(trial):
                    self.engine.running(trial.number, expected)
        return len(unread) > 1

    def _expected(self, trial: FrozenTrial) -> Params:
        enqueued = trial.system_attrs.get("fixed_params", {})
        if trial.number in self.plans:
            return {**enqueued, **trial.params, **self.plans[trial.number].params}
        return {**read_plan(trial, self.layout.axes), **enqueued, **self.received(trial)}

    def received(self, trial: FrozenTrial) -> Params:
        """Optuna stores True as 1 if both are choices; the plan says which the objective got."""
        if not self.translator.ambiguous:
            return trial.params
        meant = {**read_plan(trial, self.layout.axes), **trial.system_attrs.get("fixed_params", {})}
        names = self.translator.ambiguous & meant.keys() & trial.params.keys()
        return trial.params | {k: meant[k] for k in names if meant[k] == trial.params[k]}

    def _read_finished(self, trial: FrozenTrial, *, is_foreign: bool) -> None:
        self.plans.pop(trial.number, None)
        if not trial.params:
            self.engine.release(trial.number)
            return
        complete = trial.state == TrialState.COMPLETE
        self.layout.learn(
            self.translator.stored_axes(trial.distributions), trial.params, whole=complete
        )
        values = [s * v for s, v in zip(self.signs, trial.values, strict=True)] if complete else []
        pruned = trial.state == TrialState.PRUNED
        ending, curve = Ending.STOPPED if pruned else Ending.COMPLETE, None
        if reports := reports_if_ended_by_tune(trial):
            ending = Ending.INTERRUPTED
        if len(self.signs) == 1 and (reports := reports or trial.intermediate_values):
            curve = Curve.of_numbers(reports, self.signs[0])
            # Pruning without a report, which is how objectives turn a point down, is a failure.
            values = curve.values[-1].tolist() if pruned else values
        constraints, cost = constraints_of(trial), self._cost_of(trial) if values else None
        imported = is_foreign or not is_planned(trial, with_cost=self.cost is not None)
        outcome = Outcome(self.received(trial), values, ending, constraints, cost, imported, curve)
        self.engine.finish(trial.number, outcome)

    def _cost_of(self, trial: FrozenTrial) -> float | None:
        label, measure = f"trial {trial.number}", self.cost
        if callable(measure):  # it may have nothing to say of a trial that was cut short
            pruned = trial.state == TrialState.PRUNED
            return self._costs.read(lambda: measure(trial), label, quietly=pruned)
        seconds = trial.duration.total_seconds() if trial.duration else 0  # 0 if it was imported
        return None if measure is None or seconds <= 0 else seconds

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"cost": None}  # the sampler stores it, and it may need cloudpickle


def _signs(study: Study) -> list[int]:
    return [-1 if direction == StudyDirection.MAXIMIZE else 1 for direction in study.directions]
