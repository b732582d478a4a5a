"""A study as answers need it."""

from collections.abc import Sequence

from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from ..core.answers.study import Record
from ..core.candidates.rules import Allowed, as_rule, obeys
from ..core.loop.options import Options
from ..core.models import MOST_PARAMETERS
from ..core.trials.observation import Observation
from .record import StudyRecord
from .storage import REPEAT, ConstraintsFunc, all_trials, breaches, constraints_of


def read_study(
    study: Study, allowed: Allowed | None = None, constraints_func: ConstraintsFunc | None = None
) -> Record:
    """Afresh, so that asking for an answer never changes a search."""
    if not isinstance(study, Study):
        raise ValueError(f"study must be an optuna.Study, got {study!r}.")
    record = StudyRecord(study, Options.checked("pairwise", 0, None, False), MOST_PARAMETERS)
    record.update(trials := all_trials(study))
    infeasible = breaches(constraints_func, trials) if constraints_func else set()
    return _record(record, study, trials, record.engine.history, allowed, infeasible)


def read_with(
    record: StudyRecord,
    study: Study,
    ending: FrozenTrial,
    values: Sequence[float] | None,
    allowed: Allowed | None,
) -> Record:
    """From a sampler's own record, and a trial whose result is not stored yet."""
    trials, history = all_trials(study), list(record.engine.history)
    signed = tuple(s * value for s, value in zip(record.signs, values or (), strict=False))
    limits = next(constraints_of(t) for t in reversed(trials) if t.number == ending.number)
    last = Observation(ending.params, signed, limits, trial=ending.number, row=len(history))
    return _record(record, study, trials, [*history, last], allowed, set())


def _record(
    record: StudyRecord,
    study: Study,
    trials: Sequence[FrozenTrial],
    history: Sequence[Observation],
    allowed: Allowed | None,
    infeasible: set[int],
) -> Record:
    is_allowed = obeys(as_rule(allowed, (KeyError,)))
    reruns = {trial.number for trial in trials if REPEAT in trial.user_attrs}
    return Record(
        record.layout,
        history,
        record.signs,
        is_usable=lambda trial: trial.trial not in infeasible and is_allowed(trial),
        names=study.metric_names or (),
        id_of=lambda trial: trial.row if trial.trial is None else trial.trial,
        reruns={trial.row for trial in history if trial.trial in reruns},
        count_unseen_failures=sum(not t.params and t.state == TrialState.FAIL for t in trials),
    )
