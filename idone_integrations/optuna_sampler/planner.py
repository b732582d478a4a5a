"""Optuna asks for a trial's values one by one; the core proposes them together."""

import itertools
from typing import Any

from optuna.distributions import BaseDistribution
from optuna.study import Study
from optuna.trial import FrozenTrial

from ..core.candidates.rules import as_rule
from ..core.loop.request import Request
from ..core.loop.startup import first_value
from ..core.models import check_size
from ..core.space.axes import Axis, Choice, contains, same_kind
from ..core.space.encoding import Params
from ..core.space.equality import same_value
from .distributions import native
from .record import StudyRecord
from .storage import all_trials, publish_plan

_MOST_ATTEMPTS = 4
_MOST_TURNS = 2  # a trial that takes more is planned anew only to avoid a repeat


class Planner:
    """Makes one trial's plan, and makes it anew when the trial takes an unforeseen turn."""

    def __init__(self, record: StudyRecord, study: Study, trial: FrozenTrial) -> None:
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
        if not layout.known and self._trial.number < knowledge.count_openings:
            plan.opening = self._trial.number
        if layout.axes:
            self._make({})
        # Optuna raises if a value was promised for another kind of distribution, so promise only
        # what the objective is known to ask for; and nothing if it may take another turn.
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
        self._record.review.check(name, axis, layout)
        if not layout.has_met(name):
            self._introduce(name, axis)
        elif not (self._on_course() and self._fits(name, axis)):
            self._turn(name, axis)
        layout.asked_after(name, self._trial.params)
        return native(axis, plan.params[name])

    def is_last(self, *, complete: bool) -> bool:
        """Whether this trial, whose result is not stored yet, uses up the space and the queue."""
        record, study, trial = self._record, self._study, self._trial
        if complete:  # it may have opened a new branch
            axes = record.translator.stored_axes(trial.distributions)
            record.layout.learn(axes, trial.params, whole=True)
        if not record.layout.known or record.has_waiting_trials:
            return False
        record.study.start(trial.number, record.received(trial))
        held = self._held_fixed()
        rule = as_rule(self._allowed, (KeyError,))
        return record.engine.exhausted(Request(len(all_trials(study)), rule, held))

    def _fits(self, name: str, axis: Axis) -> bool:
        whole, params = self._record.layout.axes.get(name), self._plan.params
        if whole is None or name not in params or not same_kind(whole, axis):
            return False
        if isinstance(axis, Choice) and whole is not axis:
            self._record.layout.declare(name, axis)  # so that `allowed` sees the objective's own
        return self._record.engine.could_propose(name, axis, params[name])

    def _turn(self, name: str, axis: Axis) -> None:
        """The trial asks for what the plan lacks, or has got other values than were planned."""
        record, plan, trial = self._record, self._plan, self._trial
        plan.turns += 1
        # For a name of which the model knows nothing, a new plan could only avoid a repeat.
        is_new = name not in record.layout.axes and record.engine.has_forgotten(name)
        will_draw = plan.turns > _MOST_TURNS or (is_new and not _has_few_values(trial, axis))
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
                number, rule, fixed, had.keys(), asked_for, foreseen, plan.attempts, plan.opening
            )
            plan.attempts += 1
            proposal = record.engine.propose(number, request)
            plan.params, plan.compared, plan.opening = proposal.params, len(had), proposal.opening
            self._publish()
            if not proposal.must_be_unique:
                return
            if not record.update(self._study, all_trials(self._study)) or not record.engine.clashes(
                number
            ):
                return
            plan.opening = None

    def _introduce(self, name: str, axis: Axis) -> None:
        record, plan, trial = self._record, self._plan, self._trial
        layout, engine = record.layout, record.engine
        check_size(engine.options.model, [*layout.axes.values(), axis])
        unplanned = itertools.islice(trial.distributions.items(), plan.compared, None)
        for other, distribution in unplanned:  # enqueued and single values pass the sampler by
            if other not in layout.axes:
                layout.declare(other, record.translator.stored_axis(other, distribution), None)
        if not self._on_course():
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
        record, params, opening = self._record, self._plan.params, self._plan.opening
        options = record.engine.options
        is_alone = record.layout.known and record.study.running.keys() <= {self._trial.number}
        if opening is None and is_alone and name in options.knowledge.prior:
            opening = 0  # the best guess, for a branch that the first trial did not enter
        rule = as_rule(self._allowed, (Exception,))
        request = Request(self._trial.number, rule, params, opening=opening)
        params[name] = first_value(name, axis, request, options, place=len(self._trial.params))

    def _on_course(self) -> bool:
        plan = self._plan
        for name, value in itertools.islice(self._trial.params.items(), plan.compared, None):
            if name not in plan.params or not same_value(value, plan.params[name], strict=False):
                return False
            plan.compared += 1
        return True

    def _held_fixed(self) -> Params:
        """By a `PartialFixedSampler`, of the parameters that the space is known to have."""
        known = self._record.layout.axes
        return {name: value for name, value in self._record.study.fixed.items() if name in known}


def _has_few_values(trial: FrozenTrial, axis: Axis) -> bool:
    """A trial with a continuous float is no repeat."""
    steps = (getattr(each, "step", 1) for each in (axis, *trial.distributions.values()))
    return None not in steps


def _usable(axis: Axis, value: Any) -> bool:
    """Optuna runs an enqueued number even if it is out of range."""
    return contains(axis, value) or (hasattr(axis, "low") and isinstance(value, int | float))
