"""IDONE as a Ray Tune search algorithm."""

import contextlib
import math
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pyarrow.fs import LocalFileSystem
from ray import cloudpickle
from ray.tune.experiment import Trial
from ray.tune.result import DEFAULT_METRIC
from ray.tune.search import Searcher
from ray.tune.search.repeater import TRIAL_INDEX

from ..core import checks, serialization
from ..core.acquisition.priors import check_knowledge
from ..core.acquisition.region import Allowed, check_allowed
from ..core.engine import Engine
from ..core.models import Model, check_size
from ..core.options import Options
from ..core.serialization import engine_from_plain
from ..core.study.observation import Cost, Ending, check_cost
from ..core.study.study import Study
from ..core.summary.contenders import Recommendation, recommend
from ..sources import summarize_sources
from . import checkpoint
from .aliases import in_terms_of
from .checkpoint import notes_given
from .experiment import ConstraintsFunc, Evaluated, Experiment
from .importing import evaluated_points
from .job import Job, Names, Result, beyond, check_metric, meets, own_parts
from .logs import Folder, LoggedTrial, Setup
from .placeholders import shielded
from .template import ParsedConfig, Template

Config = dict[str, Any]


class IDONESearch(Searcher):
    """The search of `IDONESampler`, for Ray Tune: `TuneConfig(search_alg=IDONESearch())`.

    Args:
        space: Tune domains, nested at will. By default the Tuner's `param_space`.
        metric: A name, or a list of names for several objectives. By default `TuneConfig`'s.
        mode: "min" or "max", or one for each metric. By default `TuneConfig`'s.
        points_to_evaluate: Configs to run first. What they leave out is chosen.
        evaluated_rewards: The results of those configs, if they need not be run again.
        model: "pairwise" is a Gaussian process, and "advanced" and "basic" are the IDONE paper's
            models. An instance of `Pairwise`, `Advanced` or `Basic` also has their settings.
        seed: One seed gives one sequence, with the same libraries and kind of processor. Workers
            may share it.
        n_startup_trials: How many trials are spread over the space before the model takes over. By
            default 5, or 10 for the paper's models.
        stop_when_exhausted: End the search when every point has been tried.
        stop_when_settled: End the search when more trials would gain little. A number is the least
            gain worth going on for, in the objective's units.
        allowed: A function of the parameters. No trial trains on a point for which it is false.
        constraints_func: A function of a trial's last result. The trial is feasible if all the
            numbers that it returns are 0 or less.
        cost: "duration", or a function of a trial's last result. Cheap configs are then
            preferred, unless dear ones promise enough more.
        prior: For some parameters a best guess, or a range (low, high) that holds the optimum four
            times in five. The search starts there.
        source_studies: Earlier studies of any front end, whose best points are tried first. They
            are read now, and their results never count as this study's.
    """

    _metric: Any  # Tune's annotation leaves out the lists that it accepts.
    _mode: Any
    _given: frozenset[str]
    _experiment: Experiment | None = None
    # It is that of the job that this object last started.
    _param_space: Mapping[str, Any] | None = None
    _checked: object = None  # With it, a job does not repeat the constructor's warnings.
    _asked, _starting, _job_may_be_over = 0, False, False

    @notes_given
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
        stop_when_settled: bool | float = False,
        allowed: Allowed | None = None,
        constraints_func: ConstraintsFunc | None = None,
        cost: Cost = None,
        prior: Mapping[str, Any] | None = None,
        source_studies: Sequence[Any] | None = None,
    ) -> None:
        super().__init__()
        check_metric(metric)
        self._options = Options.checked(
            model,
            seed,
            n_startup_trials,
            stop_when_exhausted,
            stop_when_settled,
            prior,
            summarize_sources(source_studies),
        )
        self._allowed, self._cost = check_allowed(allowed), check_cost(cost, "the last result")
        self._constraints_func = checks.function(
            "constraints_func", constraints_func, "the last result"
        )
        self._queue, self._evaluated = _split_points(points_to_evaluate, evaluated_rewards)
        self._endings: dict[str, Ending] = {}  # These are IDONEScheduler's verdicts.
        self._configure(Job(space or None, metric, mode, own_parts(space, metric, mode)))

    def set_search_properties(
        self, metric: Names, mode: Names, config: Mapping[str, Any], **spec: Any
    ) -> bool:
        """A job starts. False makes Tune report a second space."""
        job, used = self._job, self._asked > 0
        if not used and "space" in job.own and (found := job.differences(config)):
            warnings.warn(f"param_space is not the space of IDONESearch: {found}.", stacklevel=2)
            return False
        self._configure(job.followed_by((metric, mode), config, spec.get("stop"), used=used))
        self._release_all()
        self._param_space, self._starting, self._job_may_be_over = config, True, False
        return True

    def suggest(self, trial_id: str) -> Any:
        """A config, or FINISHED. Never None, for which Tune would ask again without end."""
        point = self._queue[0] if self._queue else None
        config = self._configured().suggest(trial_id, self._asked, point, self._allowed)
        if config is None:
            return Searcher.FINISHED
        self._asked, self._starting = self._asked + 1, False
        del self._queue[:1]
        config = config if self._job_may_be_over else beyond(self._param_space, config)
        return shielded(config, [self._param_space])

    def on_trial_result(self, trial_id: str, result: Config) -> None:
        experiment = self._configured()
        experiment.report(trial_id, result)
        if experiment.is_rerun(trial_id) and experiment.has_usual_length(trial_id):
            experiment.complete(trial_id, result, False, self._cost, Ending.COMPLETE)

    def on_trial_complete(
        self, trial_id: str, result: Config | None = None, error: bool = False
    ) -> None:
        result = result or {}
        usual = Ending.COMPLETE if meets(result, self._job.stop) else None
        ending = self._endings.pop(trial_id, usual)
        self._configured().complete(trial_id, result, error, self._cost, ending)

    def add_evaluated_point(
        self,
        parameters: Config,
        value: float | Sequence[float] | None,
        error: bool = False,
        pruned: bool | None = False,
        intermediate_values: Sequence[float] | None = None,
    ) -> None:
        """Learn from a trial that ran elsewhere. The space need not be known yet."""
        self._add((parameters, None if error else value, pruned, list(intermediate_values or [])))

    def add_evaluated_trials(self, trials_or_analysis: Any, metric: str) -> None:
        """Learn from an earlier job's `ResultGrid`, analysis or trials, and from their curves."""
        for point in evaluated_points(trials_or_analysis, metric):
            self._add(point)

    def recommend(self, *, objective: int | str | None = None) -> Recommendation:
        """The config that is best once noise is taken into account, of those that ran to the end.

        `objective` picks one of several metrics, by its index or name.
        """
        return recommend(self._snapshot(), objective)

    def save(self, checkpoint_path: str | os.PathLike[str]) -> None:
        verdicts = self._experiment and self._experiment.verdicts(self._allowed)
        state = self.get_state() | {"verdicts": verdicts}
        checkpoint.write(Path(checkpoint_path), cloudpickle.dumps(state))

    def restore_from_dir(self, checkpoint_dir: str) -> None:
        """Under `Tuner.restore`, the trials that the checkpoint lacks are read from their logs.

        Tune's copy of it is not atomic: a killed driver can leave half of it, an old one, or none.
        """
        folder, is_whole = Folder(LocalFileSystem(), os.path.abspath(checkpoint_dir)), False
        if not (self._starting and self._experiment and (snapshot := folder.snapshot())):
            super().restore_from_dir(checkpoint_dir)
            return
        if folder.names(self.CKPT_FILE_TMPL.format("*")):
            with contextlib.suppress(checkpoint.DamagedError):
                super().restore_from_dir(checkpoint_dir)
                is_whole = True
        if (count := self._recall(snapshot["trial_data"], is_whole=is_whole)) or not is_whole:
            warnings.warn(
                f"The checkpoint of IDONESearch is {'old' if is_whole else 'damaged or missing'}, "
                f"so {count} trials were read from Tune's logs.",
                stacklevel=2,
            )

    def restore(self, checkpoint_path: str | os.PathLike[str]) -> None:
        """What this searcher has been given wins over the checkpoint, or is refused."""
        new, saved = self._job, IDONESearch()
        state = checkpoint.read(Path(checkpoint_path), "IDONESearch")
        if "settings" in state:
            raise ValueError(f"{checkpoint_path} is a checkpoint of IDONEScheduler.")
        saved.set_state(state)
        job = saved._job.restored_into(new, used=saved._asked > 0)
        saved._options = saved._options.overridden_by(self._options, self._given)
        saved._given = self._given
        saved._allowed, saved._cost = self._allowed or saved._allowed, self._cost or saved._cost
        saved._constraints_func = self._constraints_func or saved._constraints_func
        saved._configure(job, resumed=self._starting or "space" not in new.own)
        if (experiment := saved._experiment) is not None:
            saved._queue += [p for p in self._queue if experiment.is_new(p, saved._queue)]
            for point in self._evaluated:
                if experiment.is_new(point[0], []):
                    saved._add(point)
        if not self._starting:  # Otherwise Tune is about to resume the unfinished trials.
            saved._release_all()
        vars(self).update(vars(saved))

    def get_state(self) -> serialization.Plain:
        experiment = self._experiment
        options = experiment.engine.options if experiment else self._options
        plain = {
            "job": vars(self._job),
            "options": replace(options, knowledge=self._options.knowledge).to_plain(),
            "allowed": self._allowed,
            "constraints_func": self._constraints_func,
            "cost": self._cost,
            "given": self._given,
            "endings": {trial: ending.name for trial, ending in self._endings.items()},
            "queue": list(self._queue),
            "evaluated": [] if self._asked else list(self._evaluated),
            "experiment": experiment and experiment.to_plain() | {"asked": self._asked},
        }
        return serialization.pack(plain, experiment and experiment.engine)

    def set_state(self, state: serialization.Plain) -> None:
        cached = serialization.unpack(state, "The state of IDONESearch")
        trials = state["experiment"]
        job, options = Job.from_state(state), Options.from_plain(state["options"])
        template, objectives = job.template(), job.objectives()
        self._options, self._allowed, self._cost = options, state["allowed"], state.get("cost")
        self._constraints_func = state.get("constraints_func")
        self._queue, self._evaluated = list(state["queue"]), list(state["evaluated"])
        self._experiment, self._asked, self._starting = None, 0, False
        self._endings = {trial: Ending[name] for trial, name in state.get("endings", {}).items()}
        self._given = state.get("given", options.unusual_names())
        if trials and template and objectives:
            options = self._options_for(template)
            engine = cached or engine_from_plain(options, template.layout(), trials)
            self._experiment = Experiment(template, objectives, engine, trials)
            self._asked = trials["asked"]
        self._adopt(job)

    def __getstate__(self) -> serialization.Plain:
        # A new Tuner pickles its searcher. Without a param_space, it gives no other sign of itself.
        self._job_may_be_over = True
        return self.get_state() | serialization.added_attributes(
            self, IDONESearch(), cloudpickle.Pickler
        )

    def __setstate__(self, state: serialization.Plain) -> None:
        self.set_state(state)
        self._starting = True  # Tuner.restore unpickles the searcher, and then restores it.
        serialization.restore_attributes(self, state)

    def _add(self, point: Evaluated) -> None:
        if self._experiment is not None:
            self._experiment.add_point(point)
        if not self._asked:
            self._evaluated.append(point)

    def _recall(self, texts: Sequence[tuple[str, str]], *, is_whole: bool) -> int:
        """From the trials in Tune's snapshot, whose pickles `Tuner.restore` has just opened too."""
        experiment, missed = self._configured(), []
        for state, progress in texts:
            trial = Trial.from_json_state(state, stub=True)
            trial.restore_run_metadata(progress)
            study, name = experiment.study, trial.trial_id
            # A searcher hears of a `Repeater`'s trials only as groups.
            is_hidden = is_whole and TRIAL_INDEX in trial.config
            runs = name in study.running and not trial.is_finished()
            was_dropped = trial.status == Trial.TERMINATED and not trial.run_metadata.last_result
            if not (is_hidden or runs or was_dropped or study.find(name) or name in study.released):
                missed.append(trial)
        for trial in sorted(missed, key=lambda each: each.run_metadata.start_time or math.inf):
            if experiment.study.params_of(trial.trial_id) is None:
                self._asked += 1
                del self._queue[:1]
            logged = LoggedTrial.of(trial)
            experiment.recall(logged, trial.evaluated_params, logged.ending(Setup()), self._cost)
        return len(missed)

    def _is_feasible(self, last: Result) -> bool:
        """For IDONEScheduler, since no trial has to beat one that broke a constraint."""
        if self._experiment is None or self._constraints_func is None:
            return True
        return max(self._experiment.constraints_of(last).values(), default=1) <= 0

    def _hear_verdict(self, trial_id: str, result: Result, ending: Ending) -> None:
        """From IDONEScheduler, which also sees the ends that a ConcurrencyLimiter holds back."""
        if self._experiment is not None and self._experiment.is_rerun(trial_id):
            self._experiment.complete(trial_id, result, False, self._cost, ending)
        elif self._experiment is None or not self._experiment.has_result(trial_id):
            self._endings[trial_id] = ending

    def _configure(self, job: Job, *, resumed: bool = False) -> None:
        """Nothing changes unless everything is sound."""
        template, objectives, old = job.template(), job.objectives(), self._experiment
        if template is not None:
            check_size(self._options.model, template.axes.values())
            for point in self._queue:
                ParsedConfig(template.root, point, {}).as_first_point()
            options = self._options_for(template)
            if (to_check := (options.knowledge, template.axes)) != self._checked:
                check_knowledge(*to_check)
                self._checked = to_check
        if template is not None and objectives is not None:
            if old and (self._asked or len(old.study) > len(self._evaluated)):
                old.start_job(template, objectives, options, resumed=resumed)
            else:
                engine = Engine(options, Study(template.layout()))
                fresh = Experiment(template, objectives, engine, {})
                for evaluated in self._evaluated:
                    fresh.add_point(evaluated)
                self._experiment = fresh
        self._adopt(job)

    def _options_for(self, template: Template) -> Options:
        return replace(self._options, knowledge=in_terms_of(template, self._options.knowledge))

    def _adopt(self, job: Job) -> None:
        """Tune's wrappers insist that the metric and the mode are both lists, or both names."""
        metric, mode = job.metric or (DEFAULT_METRIC if self._experiment else None), job.mode
        if metric and mode and not (isinstance(metric, str) and isinstance(mode, str)):
            metric = [metric] if isinstance(metric, str) else list(metric)
            mode = [mode] * len(metric) if isinstance(mode, str) else list(mode)
        self._job, self._metric, self._mode = job, metric, mode
        if self._experiment is not None:
            self._experiment.constraints_func = self._constraints_func

    def _release_all(self) -> None:
        """Tune sends no word of the trials that it cuts off when a job ends."""
        if self._experiment is not None:
            self._experiment.end_reruns(study := self._experiment.study)
            for trial in list(study.running):
                study.release(trial)

    def _configured(self) -> Experiment:
        if self._job.space is None:
            raise ValueError("IDONESearch has no search space: pass space, or Tuner's param_space.")
        if self._experiment is None:
            raise ValueError(
                "IDONESearch has no mode; expected 'min' or 'max'. Give metric and mode to "
                "IDONESearch, or to TuneConfig together with a param_space."
            )
        return self._experiment

    def _snapshot(self) -> Study:
        return self._configured().snapshot(self._allowed)


def _split_points(points: Any, rewards: Any) -> tuple[list[Config], list[Evaluated]]:
    """Those to run, and those that come with their results."""
    points = [] if points is None else points
    if not isinstance(points, list | tuple) or not all(isinstance(p, Mapping) for p in points):
        raise ValueError(f"points_to_evaluate must be a list of dicts, got {points!r}.")
    if rewards is None or (hasattr(rewards, "__len__") and not len(rewards)):
        return list(points), []
    if not hasattr(rewards, "__len__") or len(rewards) != len(points):
        raise ValueError(
            f"evaluated_rewards is {rewards!r}; expected a list with one result for each of the "
            f"{len(points)} points_to_evaluate."
        )
    return [], [(p, reward, False, []) for p, reward in zip(points, rewards, strict=True)]
