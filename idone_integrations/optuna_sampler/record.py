"""What the sampler keeps for one study: its trials, the models, and the running trials' plans."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime

import optuna
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

from ..core.loop.engine import Engine
from ..core.loop.options import Options
from ..core.space.axes import Choice
from ..core.space.encoding import Params
from ..core.study.costs import Cost, CostReader
from ..core.study.observation import Origin
from ..core.study.study import Study
from . import storage
from .reader import StudyReader
from .review import Review
from .rules import Rules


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


class StudyRecord(StudyReader):
    def __init__(
        self, study: optuna.Study, rules: Rules, options: Options, spare_names: int
    ) -> None:
        super().__init__(study, rules, spare_names)
        self.engine = Engine(options, self.study)
        self.plans: dict[int, Plan] = {}
        self.cost: Cost = None
        self.review = Review(options.knowledge)
        self._has_judged_earlier_trials = False
        self._costs = CostReader()

    @property
    def has_waiting_trials(self) -> bool:
        return any(trial.state == TrialState.WAITING for trial in self.unfinished.values())

    def distributions(self) -> dict[str, BaseDistribution]:
        """Of the names that the layout holds. A study may have had ever so many others."""
        known = self.translator.distributions
        return {name: known[name] for name in self.layout.axes if name in known}

    def plan_of(self, trial: FrozenTrial) -> Plan:
        if trial.number not in self.plans:
            enqueued = dict(storage.enqueued_values(trial))
            self.plans[trial.number] = Plan(trial.datetime_start, fixed=enqueued)
        return self.plans[trial.number]

    def including(
        self, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> Study:
        """A copy of the study with a trial that is ending, and whose result is not stored yet."""
        study, ending = self.study.snapshot(), copy.copy(self.unfinished.get(trial.number, trial))
        ending.state, ending.values = state, values
        row = study.finish(trial.number, self.outcome_of(ending)).row
        if state == TrialState.COMPLETE and not self.rules.allows(ending.params):
            study.ruled_out = {*study.ruled_out, row}
        return study

    def store_verdicts(self, study: optuna.Study, trial: FrozenTrial) -> None:
        """With a trial that is complete, so that a reader without the rules knows of them too.

        A trial that has ended can no longer be written to. So the first one under this sampler
        also carries the verdicts on the earlier ones, if they have changed.
        """
        asked = self.translator.asked.items()
        self.rules.choices.update({name: axis for name, axis in asked if isinstance(axis, Choice)})
        earlier = None
        if not self._has_judged_earlier_trials:
            self._has_judged_earlier_trials = True
            self.judge_anew()
            earlier = storage.Verdicts(
                self.forbidden if self.rules.allowed else self.stored.forbidden,
                self.infeasible if self.rules.constraints_func else self.stored.infeasible,
            )
        # On a whole trial, a KeyError is the rule's own fault.
        is_allowed = self.rules.allows(self.received(trial), is_whole=True)
        storage.write_verdicts(
            study, trial, is_allowed, None if earlier == self.stored else earlier
        )

    def _read_unfinished(self, trial: FrozenTrial) -> None:
        super()._read_unfinished(trial)
        enqueued = storage.enqueued_values(trial)
        if trial.number in self.plans:
            expected = {**enqueued, **trial.params, **self.plans[trial.number].params}
        else:
            planned = storage.read_plan(trial, self.layout.axes)
            expected = {**planned, **enqueued, **self.received(trial)}
        if expected:
            self.study.start(trial.number, expected)

    def _read_finished(self, trial: FrozenTrial, *, is_foreign: bool) -> None:
        super()._read_finished(trial, is_foreign=is_foreign)
        self.plans.pop(trial.number, None)

    def _constraints_today(self, trial: FrozenTrial) -> Mapping[str, float]:
        """`constraints_func` may be costly, and has just been called on this sampler's trials."""
        own = storage.constraints_of(trial) if trial.number in self.plans else None
        return own or super()._constraints_today(trial)

    def _origin_of(self, trial: FrozenTrial) -> Origin:
        """A trial that was planned before `cost` was set had other aims."""
        origin = super()._origin_of(trial)
        has_todays_aims = self.cost is None or storage.is_planned(trial, with_cost=True)
        return origin if has_todays_aims or origin is not Origin.OWN else Origin.OTHER_SAMPLER

    def _cost_of(self, trial: FrozenTrial) -> float | None:
        label, measure = f"trial {trial.number}", self.cost
        if callable(measure):  # it may have nothing to say of a trial that was cut short
            pruned = trial.state == TrialState.PRUNED
            return self._costs.read(lambda: measure(trial), label, quietly=pruned)
        seconds = trial.duration.total_seconds() if trial.duration else 0  # 0 if it was imported
        return None if measure is None or seconds <= 0 else seconds

    def __getstate__(self) -> dict[str, object]:
        """The sampler stores the user's functions, which may need cloudpickle."""
        return vars(self) | {"cost": None, "rules": Rules()}
