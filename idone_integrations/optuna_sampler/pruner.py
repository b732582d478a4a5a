"""An Optuna pruner that follows each learning curve's trend."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from optuna.pruners import BasePruner
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState

from ..core import checks
from ..core.forecast.leaders import Leaders
from ..core.forecast.trend import Course
from ..core.loop import stored
from .storage import constraints_of

_ROUNDING_SHARE = 1e-4  # of the range of a trial's reports


class _Reading(NamedTuple):
    fingerprint: object  # of the complete trials that the leaders come from
    leaders: Leaders


class IDONEPruner(BasePruner):
    """Stops a trial whose trend gives no hope of beating the best complete trial.

    Args:
        max_resource: The last step that a trial may report. By default the complete trials tell.
        n_warmup_steps: No trial is stopped at an earlier step.
    """

    def __init__(
        self, *, max_resource: int | Literal["auto"] = "auto", n_warmup_steps: int = 0
    ) -> None:
        if isinstance(max_resource, str) and max_resource != "auto":
            raise ValueError(f"max_resource must be 'auto' or an integer, got {max_resource!r}.")
        auto = isinstance(max_resource, str)
        self._last_step = None if auto else checks.integer("max_resource", max_resource, 1)
        self._warmup_steps = checks.integer("n_warmup_steps", n_warmup_steps, 0)
        self._reading: _Reading | None = None

    def prune(self, study: Study, trial: FrozenTrial) -> bool:
        steps = list(trial.intermediate_values)
        # Steps that come in any order name instances, and are no progress.
        if not steps or steps[-1] < self._warmup_steps or steps != sorted(steps):
            return False
        sign = -1 if study.direction == StudyDirection.MAXIMIZE else 1
        leaders = self._leaders(study, sign)
        course = Course.of(trial.intermediate_values, sign, leaders.block)
        return leaders.rule_out(course, self._last_step)

    def _leaders(self, study: Study, sign: int) -> Leaders:
        """They are found anew only when a trial has completed."""
        complete = study.get_trials(deepcopy=False, states=(TrialState.COMPLETE,))
        times = [trial.datetime_complete for trial in complete[-1:]]
        fingerprint, reading = (study.study_name, sign, len(complete), times), self._reading
        if reading is None or reading.fingerprint != fingerprint:
            self._reading = reading = _Reading(fingerprint, _leaders_among(complete, sign))
        return reading.leaders

    def __getstate__(self) -> stored.Plain:
        plain = {"last_step": self._last_step, "warmup_steps": self._warmup_steps}
        return stored.pack(plain, None)

    def __setstate__(self, state: stored.Plain) -> None:
        stored.unpack(state, "The pickled IDONEPruner")
        self._last_step, self._warmup_steps = state["last_step"], state["warmup_steps"]
        self._reading = None


def _leaders_among(complete: Sequence[FrozenTrial], sign: int) -> Leaders:
    reporting = [trial for trial in complete if trial.intermediate_values]
    ranked = sorted(reporting, key=lambda trial: sign * trial.values[0])
    if not ranked or _reports_parts(ranked[0]):
        return Leaders()
    feasible = (t for t in ranked if all(value <= 0 for value in constraints_of(t).values()))
    longest = max(reporting, key=lambda trial: len(trial.intermediate_values))
    courses = (Course.of(trial.intermediate_values, sign) for trial in feasible)
    return Leaders(courses, Course.of(longest.intermediate_values, sign))


def _reports_parts(trial: FrozenTrial) -> bool:
    """Whether its result is the mean of its reports: they are then folds, however they fall."""
    reports = list(trial.intermediate_values.values())
    mean = sum(reports) / len(reports)
    return bool(abs(trial.values[0] - mean) < _ROUNDING_SHARE * (max(reports) - min(reports)))
