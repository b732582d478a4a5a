"""A configured search: Tune's trials and results, as the core's events."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

from ray.air.constants import TRAINING_ITERATION
from ray.tune.result import DONE, TIME_TOTAL_S
from ray.tune.search.variant_generator import generate_variants

from ..core.answers.results import Results
from ..core.candidates.rules import Allowed, Rule, as_rule, obeys
from ..core.loop.engine import Engine
from ..core.loop.options import Options
from ..core.loop.request import Request
from ..core.loop.stored_trials import engine_from_plain, engine_to_plain
from ..core.space.axes import contains
from ..core.trials.costs import Cost, CostReader
from ..core.trials.curves import Report
from ..core.trials.observation import Ending, Observation, Outcome
from .metrics import Objectives, number_or_nan
from .objects import Objects
from .points import Evaluated, read_point
from .reading import Reading, child_of, read
from .template import Template

Result = Mapping[str, Any]


class Experiment:
    def __init__(
        self, template: Template, objectives: Objectives, engine: Engine, objects: Objects
    ) -> None:
        self.template, self.objectives = template, objectives
        self.engine, self.objects = engine, objects
        self._costs, self._complained = CostReader(), False
        self.endings: dict[str, Ending] = {}  # that are known of trials about to be completed

    def continued(
        self, template: Template, objectives: Objectives, options: Options
    ) -> "Experiment":
        """In the next job, which may have other constants and options, and show other labels."""
        engine, layout = self.engine, template.layout()
        if template.axes != self.template.axes or (
            options != engine.options and options.seed_is_final
        ):
            engine = engine_from_plain(options, layout, engine_to_plain(engine))
        self.objects.confirmed.clear()
        return Experiment(template, objectives, engine, self.objects)

    def suggest(
        self, trial: str, number: int, point: Result | None, allowed: Allowed | None
    ) -> Any:
        """A config that has the values of `point`. None if the search is over."""
        template, engine, objects = self.template, self.engine, self.objects
        reading = (
            Reading(missing=1) if point is None else read_point(template, point, objects.known)
        )
        rule = self._rule(allowed, reading.given) if reading.missing else None
        request = Request(number, rule, reading.params)
        if point is None and engine.options.stop_when_exhausted and engine.exhausted(request):
            return None
        params, given = engine.propose(trial, request).params, reading.given
        if given.keys() & params.keys():
            params = {
                k: v
                for k, v in params.items()
                if not any(f"{k}[".startswith(f"{g}[") for g in given)
            }
            engine.running(trial, params)
        objects.given[trial] = given
        if template.has_functions:  # Tune evaluates sample_from only in its own param_space
            config = template.build(params, objects.filled_in(template, params) | given)
            objects.learn(template, trial, params, next(generate_variants(config))[1])
        return template.build(params, given)

    def report(self, trial: str, result: Result) -> None:
        """A result without the metric still shows that the trial went on."""
        params = self.engine.params_of(trial)
        if params is None and not self.engine.ended(trial):
            # A trial that restart_errored made is known only by its config.
            params = (
                read(self.template.root, child_of(result, "config"), self.objects.known).params
                or None
            )
        if params is None:
            return
        self.engine.running(trial, params)
        self._learn_objects(trial, params, child_of(result, "config"))
        step, latest = self.engine.latest_report(trial) or (0, None)
        values, watched = self.objectives.from_result(result), self.objectives.watched
        if values is not None:
            values += (watched and watched.from_result(result)) or []
            latest = Report(values)
        if latest is not None:
            seconds = number_or_nan(result.get(TIME_TOTAL_S))
            step = result.get(TRAINING_ITERATION, step + 1)
            self.engine.report(trial, {step: Report(latest.values, seconds)})

    def complete(self, trial: str, result: Result | None, error: bool, cost: Cost) -> None:
        delivered, _ = self.engine.latest_report(trial) or (0, None)
        ended, result = self.engine.ended(trial), result or {}
        if result:
            self.report(trial, {TRAINING_ITERATION: delivered, **result})
        params = self.engine.params_of(trial)
        step, latest = self.engine.latest_report(trial) or (0, None)
        # Repeater sends the mean of the repeats that worked, even with error=True.
        has_values = latest is not None and (not error or self.objectives.from_result(result))
        values = latest.values[: len(self.objectives.names)] if latest and has_values else []
        failed = not values or any(map(math.isnan, values))
        if params is None or not (result or error or latest) or (ended and failed):
            self.engine.release(trial)
            return
        complaint = failed and result and not error and self.objectives.complaint(result)
        if complaint and not self._complained:
            self._complained = True
            warnings.warn(complaint, stacklevel=3)
        # Only a function that has returned ends, done, on a result that was delivered before.
        returned = result and step == delivered and result.get(DONE, True)
        ending = Ending.COMPLETE if returned or error else Ending.INTERRUPTED
        ending = self.endings.pop(trial, ending)
        spent = None
        if cost is not None and latest is not None and not failed:
            if callable(cost):
                spent = self._costs.read(lambda: cost(result), trial, quietly=not result)
            else:
                spent = self._costs.read(lambda: latest.seconds, trial)
        self.engine.finish(trial, Outcome(params, values, ending, cost=spent))

    def add_point(self, point: Evaluated) -> None:
        config, reward, pruned, earlier = point
        reading = read(self.template.root, config, self.objects.known)
        if not (reading.params or reading.given):
            detail = "; ".join(reading.faults) or f"expected some of {list(self.template.axes)}"
            raise ValueError(f"The evaluated point {config!r} is not in the space: {detail}.")
        trial, values = f"evaluated {len(self.engine.history)}", self.objectives.from_reward(reward)
        if len(self.objectives.names) == 1 and earlier:
            curve = [self.objectives.from_reward(value) for value in earlier]
            self.engine.report(trial, {i: Report(each) for i, each in enumerate(curve, start=1)})
            values = curve[-1] if pruned else values
        self.objects.given[trial] = reading.given
        ending = Ending.STOPPED if pruned else Ending.COMPLETE
        self.engine.finish(trial, Outcome(reading.params, values, ending, imported=True))

    def is_new(self, point: Result, queued: list[Any]) -> bool:
        had = [*(o.params for o in self.engine.history), *self.engine.in_flight.values()]
        *others, asked = (read(self.template.root, p, self.objects.known) for p in [*queued, point])
        had += [other.params for other in others]
        return not any(asked.params.items() <= params.items() for params in had)

    def results(self, objective: int | None, allowed: Allowed | None) -> Results:
        def usable(trial: Observation) -> bool:
            rule = self._rule(allowed, self.objects.given.get(trial.trial, {}))
            return self._is_runnable(trial) and obeys(rule)(trial)

        engine, goal = self.engine, self.objectives
        return Results.of(engine.layout, engine.history, goal.signs, objective, usable, goal.names)

    def _rule(self, allowed: Allowed | None, given: Mapping[str, Any]) -> Rule | None:
        rule = as_rule(allowed)
        return rule and (lambda params: rule(self.template.build(params, given)))

    def _is_runnable(self, trial: Observation) -> bool:
        """Whether it has a value for everything in today's space, and within it."""
        axes, given = self.template.axes, self.objects.given.get(trial.trial, {})
        try:
            self.template.build(dict(trial.params), given)
        except KeyError:
            return False
        return all(contains(axes[name], value) for name, value in trial.params.items())

    def _learn_objects(self, trial: str, params: dict[str, Any], config: Any) -> None:
        """An object that shows itself may be the one that a user's point named."""
        objects, count = self.objects, len(self.objects.known)
        objects.learn(self.template, trial, params, config)
        for other, given in objects.given.items() if len(objects.known) > count else ():
            ended = self.engine.ended(other)
            if ended and given.keys() & self.template.axes.keys() and self._is_runnable(ended):
                as_run = self.template.build(dict(ended.params), given)
                reading = read(self.template.root, as_run, objects.known)
                objects.given[other] = reading.given
                self.engine.amend(ended, reading.params)
