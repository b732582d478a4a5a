"""IDONE as a Ray Tune search algorithm."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ray.tune.result import DEFAULT_METRIC
from ray.tune.search import Searcher
from ray.tune.search.variant_generator import generate_variants

from ..core.answers.estimate import Results
from ..core.answers.recommendation import Recommendation, recommend
from ..core.candidates.rules import Allowed, Rule, as_rule, check_allowed
from ..core.loop import stored
from ..core.loop.options import Options
from ..core.loop.request import Request
from ..core.models import Model, check_size
from . import checkpoint
from .experiment import Experiment
from .metrics import Names, Objectives
from .placeholders import restored
from .points import Evaluated, read_point, split_points
from .template import Template, has_domains

Config = dict[str, Any]


class IDONESearch(Searcher):
    """Suggests each trial from a surrogate of the metric, and never the same trial twice.

    Args:
        space: Tune domains, nested at will. By default the Tuner's `param_space`.
        metric: A name, or a list of names for several objectives. By default `TuneConfig`'s.
        mode: "min" or "max", or one for each metric. By default `TuneConfig`'s.
        points_to_evaluate: Configs to run first. What they leave out is chosen.
        evaluated_rewards: The results of those configs, if they need not be run again.
        model: "pairwise", "advanced" or "basic", or one of their classes with its settings.
        seed: One seed gives one sequence, if results arrive in one order.
        n_startup_trials: How many trials are spread over the space before the model takes over.
        stop_when_exhausted: End the experiment when every point has been tried.
        allowed: A function of a config. No config is suggested for which it is false.
    """

    _metric: Any  # Tune's annotation leaves out the lists that it accepts
    _mode: Any

    def __init__(
        self,
        space: Mapping[str, Any] | None = None,
        metric: Names = None,
        mode: Names = None,
        *,
        points_to_evaluate: Sequence[Config] | None = None,
        evaluated_rewards: Sequence[Any] | None = None,
        model: str | Model = "pairwise",
        seed: int | None = None,
        n_startup_trials: int | None = None,
        stop_when_exhausted: bool = False,
        allowed: Allowed | None = None,
    ) -> None:
        super().__init__()
        self._options = Options.checked(model, seed, n_startup_trials, stop_when_exhausted)
        self._allowed = check_allowed(allowed)
        self._queue, self._evaluated = split_points(points_to_evaluate, evaluated_rewards)
        self._template: Template | None = None
        self._experiment: Experiment | None = None
        self._own_space = bool(space)
        self._configure(space or None, metric, mode)

    def set_search_properties(
        self, metric: Names, mode: Names, config: Mapping[str, Any], **spec: Any
    ) -> bool:
        """What the constructor was given wins. False makes Tune report a second space."""
        space = config if has_domains(config) or self._template is None else None
        if space is not None and self._template is not None:
            if Template(space).axes != self._template.axes:
                return False
            if self._own_space:
                space = None
        self._configure(space, self._metric or metric, self._mode or mode)
        return True

    def suggest(self, trial_id: str) -> Any:
        """A config, or FINISHED. Never None, for which Tune would ask again without end."""
        experiment = self._configured()
        template, engine = experiment.template, experiment.engine
        request = Request(experiment.asked, self._rule(template))
        if self._queue:
            point = read_point(template, self._queue[0], experiment.objects)
            request = replace(
                request, fixed=point.params, rule=request.rule if point.missing else None
            )
        elif self._options.stop_when_exhausted and engine.exhausted(request):
            return Searcher.FINISHED
        config = template.build(engine.propose(trial_id, request).params)
        experiment.asked += 1
        del self._queue[:1]
        # Tune evaluates sample_from only in its own param_space.
        return next(generate_variants(config))[1] if template.has_functions else config

    def on_trial_result(self, trial_id: str, result: Config) -> None:
        self._configured().report(trial_id, result)

    def on_trial_complete(
        self, trial_id: str, result: Config | None = None, error: bool = False
    ) -> None:
        self._configured().complete(trial_id, result, error)

    def add_evaluated_point(
        self,
        parameters: Config,
        value: float | Sequence[float] | None,
        error: bool = False,
        pruned: bool = False,
        intermediate_values: Sequence[float] | None = None,
    ) -> None:
        """Learn from a trial that ran elsewhere. The space need not be known yet."""
        point = Evaluated(parameters, None if error else value, pruned, intermediate_values or [])
        if self._experiment is None:
            self._evaluated.append(point)
        else:
            self._experiment.add_point(*point)

    def recommend(self, *, objective: int | None = None) -> Recommendation:
        """The config that is best once noise is taken into account, of those that ran to the end.

        `objective` picks one of several metrics, by its index.
        """
        experiment = self._configured()
        results = self._results(objective)
        best = recommend(results)
        config = experiment.template.build(best.params)
        return replace(best, params=restored(config, experiment.objects))

    def save(self, checkpoint_path: str | os.PathLike[str]) -> None:
        checkpoint.write(Path(checkpoint_path), self.get_state())

    def restore(self, checkpoint_path: str | os.PathLike[str]) -> None:
        self.set_state(checkpoint.read(Path(checkpoint_path)))

    def get_state(self) -> stored.Plain:
        plain = {
            "space": self._template and self._template.space,
            "own_space": self._own_space,
            "metric": self._metric,
            "mode": self._mode,
            "options": (
                self._experiment.engine.options if self._experiment else self._options
            ).to_plain(),
            "allowed": self._allowed,
            "queue": list(self._queue),
            "evaluated": [tuple(point) for point in self._evaluated],
            "experiment": self._experiment and self._experiment.to_plain(),
        }
        return stored.pack(plain, self._experiment and self._experiment.engine)

    def set_state(self, state: stored.Plain) -> None:
        cached = stored.unpack(state, "The state of IDONESearch")
        options = Options.from_plain(state["options"])
        template = state["space"] and Template(state["space"])
        experiment = None
        if state["experiment"] is not None:
            objectives = Objectives.of(state["metric"], state["mode"])
            experiment = Experiment(template, objectives, options)
            experiment.load(state["experiment"], cached)
        self._options, self._template, self._experiment = options, template, experiment
        self._metric, self._mode, self._allowed = state["metric"], state["mode"], state["allowed"]
        self._own_space, self._queue = state["own_space"], list(state["queue"])
        self._evaluated = [Evaluated(*point) for point in state["evaluated"]]

    def __getstate__(self) -> stored.Plain:
        return self.get_state()

    def __setstate__(self, state: stored.Plain) -> None:
        self.set_state(state)

    def _configure(self, space: Mapping[str, Any] | None, metric: Names, mode: Names) -> None:
        """Nothing changes unless everything is sound."""
        template = self._template if space is None else Template(space)
        objectives = None if mode is None else Objectives.of(metric, mode)
        experiment = self._experiment
        if template is not None:
            check_size(self._options.model, template.axes.values())
            for point in self._queue:
                read_point(template, point, {})
            if experiment is not None:
                experiment.template = template  # its constants may be new
            elif objectives is not None:
                experiment = Experiment(template, objectives, self._options)
                for evaluated in self._evaluated:
                    experiment.add_point(*evaluated)
                self._evaluated = []
                metric = metric or DEFAULT_METRIC
        self._template, self._experiment = template, experiment
        self._metric, self._mode = metric, mode

    def _configured(self) -> Experiment:
        if self._template is None:
            raise ValueError(
                "IDONESearch has no search space. Give one to the Tuner as param_space, or to "
                "IDONESearch as space."
            )
        if self._experiment is None:
            raise ValueError(
                "IDONESearch has no mode; expected 'min' or 'max'. Give metric and mode to "
                "IDONESearch, or to TuneConfig together with a param_space."
            )
        return self._experiment

    def _rule(self, template: Template) -> Rule | None:
        rule = as_rule(self._allowed)
        return rule and (lambda params: rule(template.build(params)))

    def _results(self, objective: int | None) -> Results:
        experiment = self._configured()
        template, engine = experiment.template, experiment.engine
        rule = self._rule(template)

        def usable(params: Config) -> bool:
            return template.is_whole(params) and (rule is None or rule(params))

        signs, names = experiment.objectives.signs, experiment.objectives.names
        return Results.of(engine.layout, engine.history, signs, objective, usable, names)
