"""A configured search: Tune's trials and results, as the core's events."""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from ray.air.constants import TRAINING_ITERATION
from ray.tune.result import DONE, TIME_TOTAL_S
from ray.tune.search.variant_generator import generate_variants

from ...core.answers.study import Record
from ...core.candidates.rules import Allowed, Rule, as_rule, obeys
from ...core.forecast.curve import Report
from ...core.loop.engine import Engine
from ...core.loop.options import Options
from ...core.loop.request import Request
from ...core.loop.stored import Plain
from ...core.loop.stored_trials import engine_from_plain, engine_to_plain
from ...core.space.axes import contains
from ...core.space.encoding import Params
from ...core.trials.costs import Cost, CostReader
from ...core.trials.observation import Ending, Observation, Outcome, TrialId
from ..space.objects import Objects
from ..space.placeholders import is_placeholder
from ..space.reading import Reading
from ..space.template import Template, child_of, walk
from ..storage.small_pickles import Kept
from .metrics import Objectives, Result, number_in

Evaluated = tuple[Result, Any, bool | None, Sequence[float]]  # config, reward, pruned, curve


class Experiment:
    def __init__(
        self, template: Template, objectives: Objectives, engine: Engine, plain: Plain
    ) -> None:
        self.template, self.objectives, self.engine = template, objectives, engine
        self.objects = Objects(template, plain)
        self._last_results = Kept(plain.get("last results"))  # Tune sends none for a paused trial
        self._costs, self._complained = CostReader(), False

    def to_plain(self) -> Plain:
        running = {k: v for k, v in self._last_results.items() if k in self.engine.in_flight}
        last_results = {"last results": Kept().keep(running).pickles}
        return engine_to_plain(self.engine) | self.objects.to_plain() | last_results

    def start_job(
        self, template: Template, objectives: Objectives, options: Options, *, resumed: bool
    ) -> None:
        """It may have other constants and options, and show other labels."""
        other_options = options != self.engine.options and options.seed_is_final
        if other_options or template.axes != self.template.axes:
            self.engine = engine_from_plain(options, template.layout(), self.to_plain())
        self.template, self.objectives, self._complained = template, objectives, False
        self.objects.start_job(template, len(self.engine.history), resumed=resumed)

    def suggest(
        self, trial: str, number: int, point: Result | None, allowed: Allowed | None
    ) -> Any:
        """A config that has the values of `point`. None if the search is over."""
        template, engine = self.template, self.engine
        reading = self._read(point or {}).as_first_point()
        given = reading.given | reading.outside
        is_open = template.needs(reading.params, given) - reading.params.keys()
        request = Request(number, self._rule(allowed, given) if is_open else None, reading.params)
        if point is None and engine.options.stop_when_exhausted and engine.exhausted(request):
            return None
        if point is None and engine.settled(lambda: self.record(allowed, todays_only=True)):
            return None
        params = engine.propose(trial, request).params
        needed = template.needs(params, given)
        params = {name: value for name, value in params.items() if name in needed} | reading.params
        engine.running(trial, params)
        self._note(trial, reading)
        # Tune evaluates sample_from only in its own param_space.
        if any(node.is_sampled and not is_placeholder(node.value) for node in template.constants):
            config = template.build(params, self.objects.by_node(template) | given)
            _, config = next(generate_variants(config))
            self.objects.learn(trial, walk(template.root, params, given, config))
        return template.build(params, given | self.objects.given[trial])

    def report(self, trial: str, result: Result) -> None:
        """A result without the metric still shows that the trial went on."""
        params = self.engine.params_of(trial)
        if params is None and not self.engine.ended(trial):
            # A trial that restart_errored made is known only by its config.
            params = self._read(child_of(result, "config")).params or None
        if params is None:
            return
        self.engine.running(trial, params)
        self._last_results[trial] = result
        self._learn_objects(trial, params, child_of(result, "config"))
        step, latest = self.engine.latest_report(trial) or (0, None)
        values, watched = self.objectives.from_result(result), self.objectives.watched
        if values is not None:
            latest = Report(values + ((watched and watched.from_result(result)) or []))
        if latest is not None:
            report = Report(latest.values, number_in(result, TIME_TOTAL_S))
            self.engine.report(trial, {result.get(TRAINING_ITERATION, step + 1): report})

    def complete(
        self, trial: str, result: Result, error: bool, cost: Cost, ending: Ending | None
    ) -> None:
        """`ending` is None unless more is known than the result shows."""
        delivered, _ = self.engine.latest_report(trial) or (0, None)
        ended = self.engine.ended(trial)
        if result:
            self.report(trial, {TRAINING_ITERATION: delivered, **result})
        params, last = self.engine.params_of(trial), self._last_results.pop(trial, {})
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
        ending = ending or (Ending.COMPLETE if returned or error else Ending.INTERRUPTED)
        spent = None
        if cost and latest and not failed:
            measure = cost if callable(cost) else lambda _: latest.seconds
            spent = self._costs.read(lambda: measure(last), trial, quietly=not last)
        self.engine.finish(trial, Outcome(params, values, ending, cost=spent))

    def has_result(self, trial: str) -> bool:
        return bool((ended := self.engine.ended(trial)) and not ended.failed)

    def is_rerun(self, trial: TrialId) -> bool:
        """Whether it runs again after it had failed. A ConcurrencyLimiter hides the end of such."""
        return trial in self.engine.in_flight and self.engine.ended(trial) is not None

    def has_usual_length(self, trial: str) -> bool:
        """Whether it has got to where all complete trials ended."""
        ends = [each.curve.end for each in self.engine.history if each.complete and each.curve]
        step, _ = self.engine.latest_report(trial) or (0, None)
        return len(ends) > 1 and set(ends) == {step}

    def end_reruns(self, engine: Engine | None = None) -> None:
        """With their latest results. The curves then tell whether those are final."""
        engine = engine or self.engine
        for trial in list(filter(self.is_rerun, engine.in_flight)):
            if latest := engine.latest_report(trial):
                values = latest[1].values[: len(self.objectives.names)]
                engine.finish(trial, Outcome(engine.in_flight[trial], values, Ending.INTERRUPTED))

    def add_point(self, point: Evaluated) -> None:
        config, reward, pruned, earlier = point
        reading = self._read(config)
        if not (reading.params or reading.given):
            raise ValueError(f"The evaluated point {config!r} is not in {self.template.axes}.")
        trial, values = f"evaluated {len(self.engine.history)}", self.objectives.from_reward(reward)
        if len(self.objectives.names) == 1 and earlier:
            curve = [self.objectives.from_reward(value) for value in earlier]
            self.engine.report(trial, {i: Report(each) for i, each in enumerate(curve, start=1)})
            values = curve[-1] if pruned else values
        self._note(trial, reading)
        ending = Ending.STOPPED if pruned else Ending.COMPLETE
        ending = Ending.INTERRUPTED if pruned is None and earlier else ending
        self.engine.finish(trial, Outcome(reading.params, values, ending, imported=True))

    def is_new(self, point: Result, queued: list[Any]) -> bool:
        had = [*(o.params for o in self.engine.history), *self.engine.in_flight.values()]
        *others, asked = map(self._read, [*queued, point])
        had += [other.params for other in others]
        return not any(asked.params.items() <= params.items() for params in had)

    def record(self, allowed: Allowed | None, *, todays_only: bool = False) -> Record:
        def usable(trial: Observation) -> bool:
            rule = self._rule(allowed, self.objects.given[trial.trial])
            return self._is_runnable(trial) and obeys(rule)(trial)

        engine = self.engine
        if any(map(self.is_rerun, engine.in_flight)):  # in a copy, for they may still be running
            engine = engine_from_plain(engine.options, engine.layout, engine_to_plain(engine))
            self.end_reruns(engine)
        history, goal = engine.history, self.objectives
        todays = list(filter(self.objects.had_todays_constants, history))
        if todays_only or any(trial.complete and usable(trial) for trial in todays):
            history = todays
        elif any(trial.complete and usable(trial) for trial in history):
            warnings.warn("No result has today's constants: earlier ones are in use.", stacklevel=4)
        return Record(
            self.engine.layout,
            history,
            goal.signs,
            usable,
            goal.names,
            id_of=lambda trial: trial.row if trial.imported else trial.trial or trial.row,
            params_of=lambda trial: self.objects.as_run(self.template, trial),
        )

    def _read(self, config: Any) -> Reading:
        return Reading(self.template.root, config, self.objects.by_node(self.template))

    def _note(self, trial: str, reading: Reading) -> None:
        self.objects.given[trial] = Kept().keep(reading.given)
        if reading.outside:
            self.objects.outside.add(trial)

    def _rule(self, allowed: Allowed | None, given: Mapping[str, Any]) -> Rule | None:
        rule = as_rule(allowed)
        return rule and (lambda params: rule(self.template.build(params, given)))

    def _is_runnable(self, trial: Observation) -> bool:
        """Whether it has a value for everything in today's space, and within it."""
        params, axes = dict(trial.params), self.template.axes
        is_whole = self.template.needs(params, self.objects.given[trial.trial]) <= params.keys()
        return is_whole and all(contains(axes[name], value) for name, value in params.items())

    def _learn_objects(self, trial: str, params: Params, config: Any) -> None:
        """An object that shows itself may be the one that a user's point named."""
        objects, count = self.objects, len(self.objects.known)
        if trial not in objects.outside:  # or its own values would pass for the space's
            objects.learn(trial, walk(self.template.root, params, objects.given[trial], config))
        for other, given in list(objects.given.items()) if len(objects.known) > count else ():
            ended = self.engine.ended(other)
            if ended and given.keys() & self.template.axes.keys() and self._is_runnable(ended):
                reading = self._read(self.template.build(dict(ended.params), given))
                objects.given[other] = Kept().keep(reading.given)
                self.engine.amend(ended, reading.params)
