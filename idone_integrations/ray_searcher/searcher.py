"""IDONE as a Ray Tune search algorithm."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ray import cloudpickle
from ray.tune.result import DEFAULT_METRIC
from ray.tune.search import Searcher

from ..core.answers.recommendation import Recommendation, recommended_trial
from ..core.answers.results import Results, results_of
from ..core.candidates.rules import Allowed, check_allowed
from ..core.loop import stored
from ..core.loop.engine import Engine
from ..core.loop.options import Options
from ..core.loop.stored_trials import engine_from_plain, engine_to_plain
from ..core.models import Model, check_size
from ..core.trials.costs import Cost, check_cost
from ..core.trials.observation import Ending
from . import checkpoint
from .experiment import Experiment
from .job import Job
from .metrics import Names
from .objects import Objects
from .placeholders import shielded
from .points import read_point, split_points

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
        cost: "duration", or a function of a trial's last result. Cheap configs are then
            preferred, unless dear ones promise enough more.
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
        cost: Cost = None,
    ) -> None:
        super().__init__()
        self._options = Options.checked(model, seed, n_startup_trials, stop_when_exhausted)
        self._allowed, self._cost = check_allowed(allowed), check_cost(cost, "the last result")
        self._queue, self._evaluated = split_points(points_to_evaluate, evaluated_rewards)
        self._experiment: Experiment | None = None
        self._asked, self._starting = 0, False
        self._configure(Job(space or None, bool(space), (metric, mode), (metric, mode)))

    def set_search_properties(
        self, metric: Names, mode: Names, config: Mapping[str, Any], **spec: Any
    ) -> bool:
        """A job starts. False makes Tune report a second space."""
        if not self._asked and self._job.own_space and (found := self._job.differences(config)):
            warnings.warn(f"param_space is not the space of IDONESearch: {found}.", stacklevel=2)
            return False
        self._configure(self._job.followed_by((metric, mode), config, used=self._asked > 0))
        self._release_all()
        self._starting = True
        return True

    def suggest(self, trial_id: str) -> Any:
        """A config, or FINISHED. Never None, for which Tune would ask again without end."""
        point = self._queue[0] if self._queue else None
        config = self._configured().suggest(trial_id, self._asked, point, self._allowed)
        if config is None:
            return Searcher.FINISHED
        self._asked, self._starting = self._asked + 1, False
        del self._queue[:1]
        return shielded(config, [self._job.param_space])

    def on_trial_result(self, trial_id: str, result: Config) -> None:
        self._configured().report(trial_id, result)

    def on_trial_complete(
        self, trial_id: str, result: Config | None = None, error: bool = False
    ) -> None:
        self._configured().complete(trial_id, result, error, self._cost)

    def add_evaluated_point(
        self,
        parameters: Config,
        value: float | Sequence[float] | None,
        error: bool = False,
        pruned: bool = False,
        intermediate_values: Sequence[float] | None = None,
    ) -> None:
        """Learn from a trial that ran elsewhere. The space need not be known yet."""
        point = parameters, None if error else value, pruned, list(intermediate_values or [])
        if self._experiment is not None:
            self._experiment.add_point(point)
        if not self._asked:
            self._evaluated.append(point)

    def recommend(self, *, objective: int | None = None) -> Recommendation:
        """The config that is best once noise is taken into account, of those that ran to the end.

        `objective` picks one of several metrics, by its index.
        """
        experiment = self._configured()
        trial, best = recommended_trial(self._results(objective))
        config = experiment.objects.as_run(experiment.template, trial.trial, best.params)
        return replace(best, params=config)

    def save(self, checkpoint_path: str | os.PathLike[str]) -> None:
        checkpoint.write(Path(checkpoint_path), cloudpickle.dumps(self.get_state()))

    def restore(self, checkpoint_path: str | os.PathLike[str]) -> None:
        """What this searcher has been given wins over the checkpoint, or is refused."""
        new, saved = self._job, IDONESearch()
        saved.set_state(cloudpickle.loads(checkpoint.read(Path(checkpoint_path))))
        job, used = saved._job, saved._asked > 0
        if used:
            job.check(new.own_goal, new.space)
        if new.own_space:
            job = replace(job, space=new.space, own_space=True, param_space=None)
        job = replace(job, own_goal=new.own_goal) if any(new.own_goal) else job
        if new.param_space or not used:
            job = job.followed_by(new.tuner_goal, new.param_space or job.param_space, used=used)
        saved._options = saved._options.overridden_by(self._options)
        saved._allowed, saved._cost = self._allowed or saved._allowed, self._cost or saved._cost
        saved._configure(job)
        if (experiment := saved._experiment) is not None:
            saved._queue += [p for p in self._queue if experiment.is_new(p, saved._queue)]
            for config, reward, pruned, curve in self._evaluated:
                if experiment.is_new(config, []):
                    saved.add_evaluated_point(dict(config), reward, False, pruned, curve)
        if not self._starting:  # or else Tune is about to resume the unfinished trials
            saved._release_all()
        vars(self).update(vars(saved))

    def get_state(self) -> stored.Plain:
        experiment = self._experiment
        plain = {
            "job": vars(self._job),
            "options": (experiment.engine.options if experiment else self._options).to_plain(),
            "allowed": self._allowed,
            "cost": self._cost,
            "queue": list(self._queue),
            "evaluated": [] if self._asked else list(self._evaluated),
            "experiment": experiment
            and engine_to_plain(experiment.engine)
            | experiment.objects.to_plain()
            | {"asked": self._asked},
        }
        return stored.pack(plain, experiment and experiment.engine)

    def set_state(self, state: stored.Plain) -> None:
        engine, trials = stored.unpack(state, "The state of IDONESearch"), state["experiment"]
        job = Job(**state["job"]) if "job" in state else Job.of_format_1(state)
        options, template, objectives = (
            Options.from_plain(state["options"]),
            job.template(),
            job.objectives(),
        )
        self._options, self._allowed, self._cost = options, state["allowed"], state.get("cost")
        self._queue, self._evaluated = list(state["queue"]), list(state["evaluated"])
        self._experiment, self._asked, self._starting = None, 0, False
        if trials and template and objectives:
            engine = engine or engine_from_plain(options, template.layout(), trials)
            self._experiment = Experiment(template, objectives, engine, Objects(trials))
            self._asked = trials["asked"]
        self._adopt(job)

    def __getstate__(self) -> stored.Plain:
        return self.get_state()

    def __setstate__(self, state: stored.Plain) -> None:
        self.set_state(state)
        self._starting = True  # Tuner.restore opens the searcher, and then restores it

    def _configure(self, job: Job) -> None:
        """Nothing changes unless everything is sound."""
        template, objectives, old = job.template(), job.objectives(), self._experiment
        if template is not None:
            check_size(self._options.model, template.axes.values())
            for point in self._queue:
                read_point(template, point, {})
        if template is not None and objectives is not None:
            if old and (self._asked or len(old.engine.history) > len(self._evaluated)):
                self._experiment = old.continued(template, objectives, self._options)
            else:
                engine = Engine(self._options, template.layout())
                fresh = Experiment(template, objectives, engine, Objects())
                for evaluated in self._evaluated:
                    fresh.add_point(evaluated)
                self._experiment = fresh
        self._adopt(job)

    def _adopt(self, job: Job) -> None:
        self._job, (metric, self._mode) = job, job.goal
        self._metric = metric or (DEFAULT_METRIC if self._experiment else None)

    def _foresee(self, trial_id: str, ending: Ending) -> None:
        """IDONEScheduler tells how a trial ends, which Tune would leave us to guess."""
        self._configured().endings[trial_id] = ending

    def _release_all(self) -> None:
        """Tune sends no word of the trials that it cuts off when a job ends."""
        if self._experiment is not None:
            for trial in list(self._experiment.engine.in_flight):
                self._experiment.engine.release(trial)

    def _configured(self) -> Experiment:
        if self._job.space is None:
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

    def _results(self, objective: int | None) -> Results:
        return self._configured().results(objective, self._allowed)


results_of.register(IDONESearch, IDONESearch._results)
