"""The searcher's reader: it turns Tune's trials and results into the events of a `Study`."""

import contextlib
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ray.air.constants import TRAINING_ITERATION
from ray.tune.experiment import Trial
from ray.tune.result import DONE, TIME_TOTAL_S
from ray.tune.search.variant_generator import generate_variants
from ray.tune.utils import flatten_dict

from ..core import checks
from ..core.acquisition.region import Allowed, Rule, as_rule
from ..core.design import Request
from ..core.engine import Engine
from ..core.forecast.curves import Report
from ..core.options import Options
from ..core.serialization import Plain, engine_from_plain, engine_to_plain
from ..core.space.axes import contains
from ..core.space.encoding import Params
from ..core.study.observation import Cost, CostReader, Ending, Observation, Origin, Outcome, TrialId
from ..core.study.study import Study
from .folds import with_stored_folds
from .job import Objectives, Result, number_in
from .logs import LoggedTrial
from .objects import Objects, SmallPickles
from .placeholders import is_placeholder
from .template import ParsedConfig, Template, child_of, walk

# A config, its reward, its ending and its curve. The ending is a name, or `pruned` as a user gives
# it. Checkpoints before version 0.5 have None for `Ending.DONE`.
Evaluated = tuple[Result, Any, str | bool | None, Sequence[float]]


ConstraintsFunc = Callable[[Result], Sequence[float]]


class Experiment:
    constraints_func: ConstraintsFunc | None = None  # The searcher keeps it up to date.

    def __init__(
        self, template: Template, objectives: Objectives, engine: Engine, plain: Plain
    ) -> None:
        self.template, self.objectives, self.engine = template, objectives, engine
        self.objects = Objects(template, plain)
        # Tune sends no result with the end of a paused trial.
        self._last_results = SmallPickles(plain.get("last results"))
        self._costs, self._complained, self._warned_of_constraints = CostReader(), False, False

    @property
    def study(self) -> Study:
        return self.engine.study

    def to_plain(self) -> Plain:
        running = {k: v for k, v in self._last_results.items() if k in self.study.running}
        last_results = {"last results": SmallPickles().keep(running).pickles}
        return engine_to_plain(self.engine) | self.objects.to_plain() | last_results

    def start_job(
        self, template: Template, objectives: Objectives, options: Options, *, resumed: bool
    ) -> None:
        """It may have other constants and options, and show other labels."""
        other_options = options != self.engine.options and options.seed_is_final
        if other_options or template.axes != self.template.axes:
            self.engine = engine_from_plain(options, template.layout(), self.to_plain())
        self.template, self.objectives, self._complained = template, objectives, False
        self.objects.start_job(template, len(self.study), resumed=resumed)

    def suggest(
        self, trial: str, number: int, point: Result | None, allowed: Allowed | None
    ) -> Any:
        """A config that has the values of `point`. None if the search is over."""
        template, engine = self.template, self.engine
        parsed = self._read(point or {}).as_first_point()
        given = parsed.given | parsed.outside
        is_open = template.needs(parsed.params, given) - parsed.params.keys()
        request = Request(number, self._rule(allowed, given) if is_open else None, parsed.params)
        if point is None and engine.options.stop_when_exhausted and engine.exhausted(request):
            return None
        if point is None and engine.has_converged(lambda: self.snapshot(allowed, todays_only=True)):
            return None
        params = engine.propose(trial, request).params
        needed = template.needs(params, given)
        params = {name: value for name, value in params.items() if name in needed} | parsed.params
        self.study.start(trial, params)
        self._note(trial, parsed)
        is_first_point = point is not None and self.study.baseline is None
        if is_first_point or engine.options.knowledge.is_run_by(params, template.axes):
            self.study.baseline = trial
        # Tune evaluates sample_from only in its own param_space.
        if any(node.is_sampled and not is_placeholder(node.value) for node in template.constants):
            config = template.build(params, self.objects.by_node(template) | given)
            _, config = next(generate_variants(config))
            self.objects.learn(trial, walk(template.root, params, given, config))
        return template.build(params, given | self.objects.given[trial])

    def report(self, trial: str, result: Result) -> None:
        """A result without the metric still shows that the trial went on."""
        params = self.study.params_of(trial)
        if params is None and not self.study.find(trial):
            # A trial that restart_errored made is known only by its config.
            params = self._read(child_of(result, "config")).params or None
        if params is None:
            return
        self.study.start(trial, params)
        self._last_results[trial] = result
        self._learn_objects(trial, params, child_of(result, "config"))
        step, latest = self.study.latest_report(trial) or (0, None)
        values, watched = self.objectives.from_result(result), self.objectives.watched
        if values is not None:
            latest = Report(values + ((watched and watched.from_result(result)) or []))
        if latest is not None:
            report = Report(latest.values, number_in(result, TIME_TOTAL_S))
            self.study.report(trial, {result.get(TRAINING_ITERATION, step + 1): report})

    def complete(
        self, trial: str, result: Result, error: bool, cost: Cost, ending: Ending | None
    ) -> None:
        """`ending` is None unless more is known than the result shows."""
        delivered, _ = self.study.latest_report(trial) or (0, None)
        ended = self.study.find(trial)
        if result:
            self.report(trial, {TRAINING_ITERATION: delivered, **result})
        params, last = self.study.params_of(trial), self._last_results.pop(trial, {})
        step, latest = self.study.latest_report(trial) or (0, None)
        # Repeater sends the mean of the repeats that worked, even with error=True.
        has_values = latest is not None and (not error or self.objectives.from_result(result))
        values = latest.values[: len(self.objectives.names)] if latest and has_values else []
        failed = not values or any(map(math.isnan, values))
        if params is None or not (result or error or latest) or (ended and failed):
            self.study.release(trial)
            return
        complaint = failed and result and not error and self.objectives.complaint(result)
        if complaint and not self._complained:
            self._complained = True
            warnings.warn(complaint, stacklevel=3)
        if ending is None and not result.get(DONE, bool(result)):  # It was paused, or the job ends.
            ending = Ending.CUT_OFF
        elif ending is None:
            # Only a function that has returned ends on a result that was delivered before.
            ending = Ending.COMPLETE if step == delivered or error else Ending.DONE
        spent = None
        if cost and latest and not failed:
            measure = cost if callable(cost) else lambda _: latest.seconds
            spent = self._costs.read(lambda: measure(last), trial, quietly=not last)
        was_cut_short = failed or ending in (Ending.STOPPED, Ending.CUT_OFF)
        constraints = self.constraints_of(last, quietly=was_cut_short)
        outcome = Outcome(params, values, ending, constraints, spent)
        self.study.finish(trial, with_stored_folds(outcome, result, self.objectives))

    def constraints_of(self, last: Result, *, quietly: bool = True) -> dict[str, float]:
        """None are known if the function fails, as when a trial was stopped before it measured."""
        if self.constraints_func is None or not last:
            return {}
        try:
            values = checks.constraint_values(self.constraints_func(flatten_dict(dict(last))))
        except Exception as error:  # An error here would end the whole job.
            if not (quietly or self._warned_of_constraints):
                self._warned_of_constraints = True
                warnings.warn(
                    f"constraints_func failed on a trial's last result with {error!r}. Such a "
                    "trial is never recommended.",
                    stacklevel=3,
                )
            return {}
        return {str(index): value for index, value in enumerate(values)} or {"0": 0.0}

    def has_result(self, trial: str) -> bool:
        return bool((ended := self.study.find(trial)) and ended.values)

    def is_rerun(self, trial: TrialId) -> bool:
        """Whether it runs again after it had failed. A ConcurrencyLimiter hides the end of such."""
        return trial in self.study.running and self.study.find(trial) is not None

    def has_usual_length(self, trial: str) -> bool:
        """Whether it has got to where all complete trials ended."""
        ends = [each.curve.end for each in self.study.ended if each.complete and each.curve]
        step, _ = self.study.latest_report(trial) or (0, None)
        return len(ends) > 1 and set(ends) == {step}

    def end_reruns(self, study: Study) -> None:
        """With their latest results. The curves then tell whether those are final."""
        for trial in list(filter(self.is_rerun, study.running)):
            if latest := study.latest_report(trial):
                values = latest[1].values[: len(self.objectives.names)]
                constraints = self.constraints_of(self._last_results.get(trial, {}))
                study.finish(trial, Outcome(study.running[trial], values, Ending.DONE, constraints))

    def recall(self, trial: LoggedTrial, suggested: Result, ending: Ending, cost: Cost) -> None:
        """Go through a trial of this job that the checkpoint has missed."""
        name, parsed = trial.trial_id, self._read(suggested)
        if self.study.params_of(name) is None:
            self.study.start(name, parsed.params)
            self._note(name, parsed)
        for result in trial.results:
            self.report(name, {**result, "config": trial.config})
        if trial.status == Trial.ERROR:
            self.complete(name, {}, True, cost, ending)
        elif trial.status == Trial.TERMINATED:
            self.complete(name, {**trial.last, "config": trial.config}, False, cost, ending)

    def add_point(self, point: Evaluated) -> None:
        config, reward, pruned, earlier = point
        name = pruned if isinstance(pruned, str) else {None: "DONE", True: "STOPPED"}.get(pruned)
        ending = Ending[name or "COMPLETE"]
        parsed = self._read(config)
        if not (parsed.params or parsed.given):
            raise ValueError(f"The evaluated point {config!r} is not in {self.template.axes}.")
        trial, values = f"evaluated {len(self.study)}", self.objectives.from_reward(reward)
        if len(self.objectives.names) == 1 and earlier:
            curve = [self.objectives.from_reward(value) for value in earlier]
            self.study.report(trial, {i: Report(each) for i, each in enumerate(curve, start=1)})
            values = curve[-1] if ending is Ending.STOPPED else values
        self._note(trial, parsed)
        self.study.finish(trial, Outcome(parsed.params, values, ending, origin=Origin.ADDED))

    def is_new(self, point: Result, queued: list[Any]) -> bool:
        had = [*(o.params for o in self.study.ended), *self.study.running.values()]
        *others, asked = map(self._read, [*queued, point])
        had += [other.params for other in others]
        return not any(asked.params.items() <= params.items() for params in had)

    def snapshot(self, allowed: Allowed | None, *, todays_only: bool = False) -> Study:
        """The study under today's `allowed` and constants, for a summary."""
        study = self.study.snapshot()
        self.end_reruns(study)  # Only in the copy, for they may still be running.
        study.signs, study.names = self.objectives.signs, self.objectives.names
        trials = study.trials
        study.ruled_out = {trial.row for trial in trials if self._is_ruled_out(trial, allowed)}
        study.id_of = lambda trial: trial.row if trial.imported else trial.trial or trial.row
        study.config_of = lambda trial: self.objects.as_run(self.template, trial)
        earlier = {trial.row for trial in trials if not self.objects.had_todays_constants(trial)}
        eligible = {trial.row for trial in trials if study.is_eligible(trial)}
        if todays_only or eligible - earlier:
            study.left_out = earlier
        elif eligible:
            warnings.warn("No result has today's constants: earlier ones are in use.", stacklevel=4)
        return study

    def verdicts(self, allowed: Allowed | None) -> Plain:
        """What a reader of the job's folder cannot see in the logs. See `logs.Setup`."""
        complete, undecided = (
            [t for t in self.study.ended if t.complete],
            self.study.endings.undecided,
        )
        ruled_out: list[Observation] = []
        with contextlib.suppress(ValueError):  # A rule that raises must not cost the checkpoint.
            ruled_out = [trial for trial in complete if self._is_ruled_out(trial, allowed)]
        return {
            "complete": frozenset(trial.trial for trial in complete if trial.row not in undecided),
            "ruled_out": frozenset(trial.trial for trial in ruled_out),
            "baseline": self.study.baseline,
            "constraints": {
                t.trial: dict(t.constraints) for t in self.study.ended if t.constraints
            },
        }

    def _is_ruled_out(self, trial: Observation, allowed: Allowed | None) -> bool:
        if (self.constraints_func or self.study.first_rows) and not trial.constraints:
            return True
        rule = self._rule(allowed, self.objects.given[trial.trial])
        return not self._is_runnable(trial) or not (rule is None or rule(dict(trial.params)))

    def _read(self, config: Any) -> ParsedConfig:
        return ParsedConfig(self.template.root, config, self.objects.by_node(self.template))

    def _note(self, trial: str, parsed: ParsedConfig) -> None:
        self.objects.given[trial] = SmallPickles().keep(parsed.given)
        if parsed.outside:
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
        if trial not in objects.outside:  # Otherwise its own values would pass for the space's.
            objects.learn(trial, walk(self.template.root, params, objects.given[trial], config))
        for other, given in list(objects.given.items()) if len(objects.known) > count else ():
            ended = self.study.find(other)
            if ended and given.keys() & self.template.axes.keys() and self._is_runnable(ended):
                parsed = self._read(self.template.build(dict(ended.params), given))
                objects.given[other] = SmallPickles().keep(parsed.given)
                self.engine.amend(ended, parsed.params)
