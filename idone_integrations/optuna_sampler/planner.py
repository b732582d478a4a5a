"""Optuna asks for a trial's values one by one; the core proposes them together."""

import itertools
from typing import Any

from optuna.study import Study
from optuna.trial import FrozenTrial

from ..core.axes import Axis, contains, same_value
from ..core.engine import Request
from ..core.models import check_size
from ..core.rules import Allowed, as_rule
from .distributions import native
from .record import Plan, StudyRecord
from .storage import all_trials, publish_plan

_MOST_ATTEMPTS = 4


class Planner:
    """Makes one trial's plan, and makes it anew when the trial takes an unforeseen turn."""

    def __init__(
        self, record: StudyRecord, study: Study, trial: FrozenTrial, allowed: Allowed | None
    ) -> None:
        self._record, self._study, self._trial, self._allowed = record, study, trial, allowed
        if trial.number not in record.plans:
            enqueued = dict(trial.system_attrs.get("fixed_params", {}))
            record.plans[trial.number] = Plan(trial.datetime_start, fixed=enqueued)
        self.plan = record.plans[trial.number]

    def value(self, name: str, axis: Axis) -> Any:
        plan = self.plan
        if name not in self._record.layout.axes:
            self._introduce(name, axis)
        elif not (self._on_course() and name in plan.params and contains(axis, plan.params[name])):
            self._record.update(all_trials(self._study))
            self._record.layout.declare(name, axis, None)
            self.make({name: axis})
        return native(axis, plan.params[name])

    def make(self, asked_for: dict[str, Axis]) -> None:
        """Propose, tell the other workers, and give way if one of them had the same idea."""
        record, plan, number = self._record, self.plan, self._trial.number
        had = self._trial.params
        fixed = {**plan.promised, **plan.fixed, **had}
        fixed = {
            name: value
            for name, value in fixed.items()
            if name not in asked_for
            and name in record.layout.axes
            and (name in had or _usable(record.layout.axes[name], value))
        }
        foreseen = record.layout.known and not (asked_for and had)
        # A branch that no trial has entered may hold the names that the rule misses.
        rule = as_rule(self._allowed, (KeyError,) if foreseen else (Exception,))
        for _ in range(_MOST_ATTEMPTS):
            request = Request(number, rule, fixed, had.keys(), asked_for, foreseen, plan.attempts)
            plan.attempts += 1
            proposal = record.engine.propose(request)
            plan.params, plan.compared = proposal.params, len(had)
            publish_plan(self._study, self._trial, record.layout.axes, plan.params)
            if proposal.repeat or record.engine.options.to_the_letter:
                return
            if not record.update(all_trials(self._study)) or not record.engine.clashes(number):
                return

    def _introduce(self, name: str, axis: Axis) -> None:
        record, plan, trial = self._record, self.plan, self._trial
        layout, engine = record.layout, record.engine
        check_size(engine.options.model, [*layout.axes.values(), axis])
        unplanned = itertools.islice(trial.distributions.items(), plan.compared, None)
        for other, distribution in unplanned:  # enqueued and single values pass the sampler by
            if other not in layout.axes:
                layout.declare(other, record.translator.axis(other, distribution), None)
        if not self._on_course():
            plan.params, plan.compared = plan.params | trial.params, len(trial.params)
        layout.declare(name, axis, next(reversed(trial.params), None))
        request = Request(trial.number, as_rule(self._allowed, (Exception,)))
        plan.params[name] = engine.draw(name, axis, plan.params, request)
        engine.running[trial.number] = plan.params
        if name in record.translator.ambiguous:
            publish_plan(self._study, trial, layout.axes, plan.params)

    def _on_course(self) -> bool:
        plan = self.plan
        for name, value in itertools.islice(self._trial.params.items(), plan.compared, None):
            if name not in plan.params or not same_value(value, plan.params[name], strict=False):
                return False
            plan.compared += 1
        return True


def _usable(axis: Axis, value: Any) -> bool:
    """Optuna runs an enqueued number even if it is out of range."""
    return contains(axis, value) or (hasattr(axis, "low") and isinstance(value, int | float))
