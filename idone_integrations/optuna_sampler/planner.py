"""Optuna asks for a trial's values one by one, and the core proposes them together.

So the sampler makes a `Plan` for the whole trial, hands out its values, and plans the rest anew if
the objective asks for something else. `StudyRecord` is what it keeps for one study.
"""

import copy
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from typing import Any

import optuna
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

from ..core.acquisition.priors import (
    PriorKnowledge,
    check_guess,
    log_use_of_sources,
    warn_of_unknown_names,
)
from ..core.acquisition.region import Allowed, Rule, as_rule
from ..core.design import Request, first_value
from ..core.engine import Engine
from ..core.models import check_size
from ..core.options import Options
from ..core.space.axes import Axis, Choice, contains, hull, same_kind, same_value
from ..core.space.encoding import Params
from ..core.space.inference import LearntLayout
from ..core.study.observation import Cost, CostReader, Observation, Origin
from ..core.study.study import Study
from . import storage
from .distributions import native
from .reader import StudyReader
from .rules import PartialPoint, Rules, may_pass
from .storage import all_trials, publish_plan
from .under_tune import is_told_by_tune


@dataclass
class Plan:
    """The values that this process means to give to a running trial.

    Attributes:
        fixed: Those that were enqueued, or that a `PartialFixedSampler` holds.
        held: The names of the latter.
        promised: Those that Optuna already has, and will not ask for again.
        compared: How many of the trial's parameters have been found to agree with the plan.
        deviations: How often the trial has asked for something else.
    """

    started: datetime | None
    params: Params = field(default_factory=dict)
    fixed: Params = field(default_factory=dict)
    held: list[str] = field(default_factory=list)
    promised: Params = field(default_factory=dict)
    compared: int = 0
    attempts: int = 0
    deviations: int = 0
    warm_start: int | None = None


class StudyRecord(StudyReader):
    """The reader of one study, with the sampler's engine and the plans of its running trials."""

    def __init__(
        self, study: optuna.Study, rules: Rules, options: Options, spare_names: int
    ) -> None:
        super().__init__(study, rules, spare_names)
        self.engine = Engine(options, self.study)
        self.plans: dict[int, Plan] = {}
        self.cost: Cost = None
        self.knowledge_check = KnowledgeCheck(options.knowledge)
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
        """Write whether a complete trial is allowed, so that a reader without the rules knows too.

        A trial that has ended can no longer be written to. So the first one under this sampler also
        carries the verdicts on the earlier ones, if they have changed.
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
        if callable(measure):  # It may have nothing to say of a trial that was cut short.
            pruned = trial.state == TrialState.PRUNED
            return self._costs.read(lambda: measure(trial), label, quietly=pruned)
        # An added trial has none.
        seconds = trial.duration.total_seconds() if trial.duration else 0
        return None if measure is None or seconds <= 0 else seconds

    def __getstate__(self) -> dict[str, object]:
        """The sampler stores the user's functions, which may need cloudpickle."""
        return vars(self) | {"cost": None, "rules": Rules()}


_MOST_AWAITED_TRIALS = 15  # A prior's name is waited for so long, since it may lie in a branch.


class KnowledgeCheck:
    """Tells the user, once for each study, where the prior or the sources do not fit the space."""

    def __init__(self, knowledge: PriorKnowledge) -> None:
        self._knowledge, self._unchecked = knowledge, set(knowledge.prior)
        self._must_log, self._must_warn = bool(knowledge.sources), bool(knowledge.prior)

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
            len(history) + 1 >= _MOST_AWAITED_TRIALS or _has_no_branch(layout, history)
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


_MOST_ATTEMPTS = 4
_MOST_DEVIATIONS = 2  # After more, a trial is planned anew only to avoid a repeat.


class Planner:
    """Makes one trial's plan, and makes it anew when the objective departs from it."""

    def __init__(self, record: StudyRecord, study: optuna.Study, trial: FrozenTrial) -> None:
        self._record, self._study, self._trial = record, study, trial
        self._allowed = record.rules.allowed
        self._plan = record.plan_of(trial)

    def begin(self, search_space: dict[str, BaseDistribution]) -> Params:
        """Plan the whole trial, and give the values that Optuna may have in advance."""
        layout, plan = self._record.layout, self._plan
        held = self._held_fixed()
        plan.held, plan.fixed = list(held), held | plan.fixed
        knowledge = self._record.engine.options.knowledge
        # Until a trial has shown the space, the numbers alone keep workers apart.
        if not layout.known and self._trial.number < knowledge.count_warm_starts:
            plan.warm_start = self._trial.number
        if layout.axes:
            self._make({})
        # Optuna raises if a value was promised for another kind of distribution. So only what the
        # objective is known to ask for is promised, and nothing in a space that varies.
        known = () if layout.varies else self._record.translator.asked
        plan.promised = {
            name: self.value(name, distribution)
            for name, distribution in search_space.items()
            if name in known and name not in plan.fixed
        }
        return dict(plan.promised)

    def value(self, name: str, distribution: BaseDistribution) -> Any:
        layout, plan = self._record.layout, self._plan
        axis = self._record.translator.asked_axis(name, distribution)
        self._record.knowledge_check.check(name, axis, layout)
        if not layout.has_met(name):
            self._introduce(name, axis)
        elif not (self._follows_the_plan() and self._fits(name, axis)):
            self._replan(name, axis)
        layout.asked_after(name, self._trial.params)
        value = native(axis, plan.params[name])
        if self._allowed is not None:
            self._end_if_forbidden(self._allowed, name, value)
        return value

    def is_last(self, *, complete: bool) -> bool:
        """Whether this trial, whose result is not stored yet, uses up the space and the queue."""
        record, study, trial = self._record, self._study, self._trial
        if complete:  # It may have opened a new branch.
            axes = record.translator.stored_axes(trial.distributions)
            record.layout.learn(axes, trial.params, whole=True)
        if not record.layout.known or record.has_waiting_trials:
            return False
        record.study.start(trial.number, record.received(trial))
        held = self._held_fixed()
        rule = as_rule(self._allowed, (KeyError,))
        return record.engine.exhausted(Request(len(all_trials(study)), rule, held))

    def _end_if_forbidden(self, allowed: Allowed, name: str, value: Any) -> None:
        """No value of this parameter was allowed beside the earlier ones, so it must not train.

        That happens while the space is coming to light. A rule that looks for more names, and has
        been false from the start, may still be met by a later value.
        """
        had = self._trial.params
        others = self._plan.fixed | self._plan.params | had
        del others[name]
        before, after = PartialPoint(others), PartialPoint(others | {name: value})
        if after.passes(allowed):
            return
        # If it is false for good without this value, the user's own values have made it so.
        if not before.passes(allowed) and (before.is_enough or not after.is_enough):
            return
        # This raises the usual error if the rule allows no point at all.
        self._record.engine.exhausted(Request(self._trial.number, partial(may_pass, allowed)))
        # Ray's OptunaSearch would end its whole job.
        if not is_told_by_tune():
            storage.mark_as_forbidden(self._study, self._trial)
            raise optuna.TrialPruned(f"allowed admits no value of {name!r} beside {had}.")

    def _fits(self, name: str, axis: Axis) -> bool:
        whole, params = self._record.layout.axes.get(name), self._plan.params
        if whole is None or name not in params or not same_kind(whole, axis):
            return False
        if isinstance(axis, Choice) and whole is not axis:
            # So `allowed` sees the objective's own choices.
            self._record.layout.declare(name, axis)
        return self._record.engine.could_propose(name, axis, params[name])

    def _replan(self, name: str, axis: Axis) -> None:
        """The trial asks for what the plan lacks, or has got other values than were planned."""
        record, plan, trial = self._record, self._plan, self._trial
        plan.deviations += 1
        # For a name of which the model knows nothing, a new plan could only avoid a repeat.
        is_new = name not in record.layout.axes and record.engine.has_forgotten(name)
        will_draw = plan.deviations > _MOST_DEVIATIONS or (
            is_new and not _has_few_values(trial, axis)
        )
        if will_draw and self._allowed is None:
            record.layout.declare(name, axis)
            plan.params, plan.compared = plan.params | trial.params, len(trial.params)
            if not self._fits(name, axis):
                self._draw(name, axis)
            record.study.start(trial.number, plan.params)
            if not _has_few_values(trial, axis) or not record.engine.clashes(trial.number):
                return
        record.update(self._study, all_trials(self._study))
        record.layout.declare(name, axis)
        self._make({name: axis})

    def _make(self, asked_for: dict[str, Axis]) -> None:
        """Propose, tell the other workers, and give way if one of them had the same idea."""
        record, plan, number = self._record, self._plan, self._trial.number
        had = self._trial.params
        fixed = {
            name: value
            for name, value in {**plan.promised, **plan.fixed, **had}.items()
            if name not in asked_for
            and name in record.layout.axes
            and (name in had or _usable(record.layout.axes[name], value))
        }
        foreseen = record.layout.known and not (asked_for and had)
        # A branch that no trial has entered may hold the names that the rule misses.
        rule = as_rule(self._allowed, (KeyError,) if foreseen else (Exception,))
        for _ in range(_MOST_ATTEMPTS):
            request = Request(
                number, rule, fixed, had.keys(), asked_for, foreseen, plan.attempts, plan.warm_start
            )
            plan.attempts += 1
            proposal = record.engine.propose(number, request)
            plan.params, plan.warm_start = proposal.params, proposal.warm_start
            plan.compared = len(had)
            self._publish()
            if not proposal.must_be_unique:
                return
            others_have_written = record.update(self._study, all_trials(self._study))
            if not (others_have_written and record.engine.clashes(number)):
                return
            plan.warm_start = None

    def _introduce(self, name: str, axis: Axis) -> None:
        """Give a value to a parameter that no trial has had."""
        record, plan, trial = self._record, self._plan, self._trial
        layout, engine = record.layout, record.engine
        check_size(engine.options.model, [*layout.axes.values(), axis])
        unplanned = itertools.islice(trial.distributions.items(), plan.compared, None)
        for other, distribution in unplanned:  # Enqueued and single values bypass the sampler.
            if other not in layout.axes:
                layout.declare(other, record.translator.stored_axis(other, distribution), None)
        if not self._follows_the_plan():
            plan.params, plan.compared = plan.params | trial.params, len(trial.params)
        layout.declare(name, axis, next(reversed(trial.params), None))
        self._draw(name, axis)
        record.study.start(trial.number, plan.params)
        if name in record.translator.ambiguous:
            self._publish()

    def _publish(self) -> None:
        axes, with_cost = self._record.layout.axes, self._record.cost is not None
        params, held = self._plan.params, self._plan.held
        publish_plan(self._study, self._trial, axes, params, with_cost=with_cost, held=held)

    def _draw(self, name: str, axis: Axis) -> None:
        record, params, warm_start = self._record, self._plan.params, self._plan.warm_start
        options = record.engine.options
        is_alone = record.layout.known and record.study.running.keys() <= {self._trial.number}
        if warm_start is None and is_alone and name in options.knowledge.prior:
            warm_start = 0  # The best guess serves for a branch that the first trial did not enter.
        context, place = self._plan.fixed | params, len(self._trial.params)
        for rule in self._rules_for_one_value(name, axis):
            request = Request(self._trial.number, rule, context, warm_start=warm_start)
            params[name] = first_value(name, axis, request, options, place)
            if rule is None or rule(context | {name: params[name]}):
                return

    def _rules_for_one_value(self, name: str, axis: Axis) -> Iterator[Rule | None]:
        """First one that leaves room for the names to come, guessing that they have this range."""
        if (allowed := self._allowed) is None:
            yield None
            return
        if not isinstance(axis, Choice):
            yield lambda params: any(
                PartialPoint(params, guess).passes(allowed)
                for guess in (params[name], axis.low, axis.high)
            )
        yield lambda params: PartialPoint(params).passes(allowed)

    def _follows_the_plan(self) -> bool:
        plan = self._plan
        for name, value in itertools.islice(self._trial.params.items(), plan.compared, None):
            if name not in plan.params or not same_value(value, plan.params[name], strict=False):
                return False
            plan.compared += 1
        return True

    def _held_fixed(self) -> Params:
        """The values that a `PartialFixedSampler` holds, for the parameters that are known."""
        known = self._record.layout.axes
        return {name: value for name, value in self._record.study.fixed.items() if name in known}


def _has_few_values(trial: FrozenTrial, axis: Axis) -> bool:
    """A trial with a continuous float is no repeat."""
    steps = (getattr(each, "step", 1) for each in (axis, *trial.distributions.values()))
    return None not in steps


def _usable(axis: Axis, value: Any) -> bool:
    """Optuna runs an enqueued number even if it is out of range."""
    return contains(axis, value) or (hasattr(axis, "low") and isinstance(value, int | float))
