"""One study as the core sees it, kept up to date from the study's own trials."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime

from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState

from ..core.curves import Curves
from ..core.engine import Engine
from ..core.learnt_layout import LearntLayout
from ..core.observation import Observation
from ..core.options import Options
from ..core.space import Params
from .distributions import Translator
from .storage import constraints_of, read_plan


@dataclass
class Plan:
    """The values that this process means to give to a running trial."""

    started: datetime | None
    params: Params = field(default_factory=dict)
    fixed: Params = field(default_factory=dict)  # enqueued, or held by PartialFixedSampler
    promised: Params = field(default_factory=dict)  # Optuna has them, and will not ask again
    compared: int = 0  # of the trial's parameters, those found to agree with the plan
    attempts: int = 0


class StudyRecord:
    def __init__(self, study: Study, options: Options) -> None:
        self.name, self.signs = study.study_name, _signs(study)
        self.layout = LearntLayout()
        self.engine = Engine(options, self.layout)
        self.translator = Translator()
        self.plans: dict[int, Plan] = {}
        self._curves = Curves()
        self._cursor = 0
        self._unfinished: list[int] = []
        self._witnesses: dict[int, datetime | None] = {}

    def follows(self, study: Study, trials: Sequence[FrozenTrial]) -> bool:
        """Neither a study's name nor its id is unique, but the times of its trials are."""
        return (
            (study.study_name, _signs(study)) == (self.name, self.signs)
            and len(trials) >= self._cursor
            and all(trials[n].datetime_start == time for n, time in self._witnesses.items())
        )

    def update(self, trials: Sequence[FrozenTrial]) -> bool:
        """Read what is new or still running. True if that was more than one trial."""
        numbers = [*self._unfinished, *range(self._cursor, len(trials))]
        finished, running = [], {}
        for trial in (trials[number] for number in numbers):
            axes = self.translator.axes(trial.distributions)
            if trial.state.is_finished():
                if axes:
                    whole = trial.state == TrialState.COMPLETE
                    self.layout.learn(axes, trial.params, whole=whole)
                    finished.append(self._observation(trial))
                self.plans.pop(trial.number, None)
            else:
                self.layout.declare_all(axes)
                running[trial.number] = self._expected(trial)
        self.engine.history += finished
        self.engine.running = {number: params for number, params in running.items() if params}
        self._cursor, self._unfinished = len(trials), list(running)
        begun = [n for n in {0, len(trials) - 1} if trials and trials[n].datetime_start]
        self._witnesses = {number: trials[number].datetime_start for number in begun}
        return len(numbers) > 1

    def _expected(self, trial: FrozenTrial) -> Params:
        enqueued = trial.system_attrs.get("fixed_params", {})
        if trial.number in self.plans:
            return {**enqueued, **trial.params, **self.plans[trial.number].params}
        return {**read_plan(trial, self.layout.axes), **enqueued, **self.received(trial)}

    def received(self, trial: FrozenTrial) -> Params:
        """Optuna stores True as 1 if both are choices; the plan says which the objective got."""
        if not self.translator.ambiguous:
            return trial.params
        meant = {**read_plan(trial, self.layout.axes), **trial.system_attrs.get("fixed_params", {})}
        names = self.translator.ambiguous & meant.keys() & trial.params.keys()
        return trial.params | {k: meant[k] for k in names if meant[k] == trial.params[k]}

    def _observation(self, trial: FrozenTrial) -> Observation:
        params, constraints = self.received(trial), constraints_of(trial)
        curve = {step: self.signs[0] * value for step, value in trial.intermediate_values.items()}
        if trial.state == TrialState.COMPLETE:
            values = [sign * value for sign, value in zip(self.signs, trial.values, strict=True)]
            self._curves.add(curve, values[0])
            return Observation.of(params, values, constraints)
        if trial.state == TrialState.PRUNED and curve and len(self.signs) == 1:
            guess = self._curves.estimate(max(curve), curve[max(curve)])
            return Observation.of(params, [guess], constraints, estimated=True)
        # Pruning without a value is how objectives turn a configuration down.
        return Observation.of(params, [], constraints)


def _signs(study: Study) -> list[int]:
    return [-1 if direction == StudyDirection.MAXIMIZE else 1 for direction in study.directions]
