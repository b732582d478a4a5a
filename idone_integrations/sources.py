"""Reading whatever holds a study's trials: for its summary, or as a source of a new study.

Every front end takes every other's studies, so this module imports one only when it meets its
object. A framework that has not been loaded can have made none.
"""

import sys

from .core.answers.study import Record
from .core.beliefs.learning import lesson_of
from .core.beliefs.lessons import Lesson


def record_of(source: object, argument: str = "source") -> Record:
    from .standalone.optimizer import Optimizer

    if isinstance(source, Optimizer):
        return source._record()
    if "optuna" in sys.modules:
        from optuna.study import Study

        from .optuna_sampler.sampler import IDONESampler
        from .optuna_sampler.whole_study import read_study

        if isinstance(source, Study):
            if isinstance(source.sampler, IDONESampler):  # its rules say what may run today
                return source.sampler._record_of(source)
            return read_study(source)
    if "ray.tune" in sys.modules:
        from ray.tune import ExperimentAnalysis, ResultGrid

        from .ray_searcher.searcher import IDONESearch
        from .ray_searcher.trials.any_job import read_job

        if isinstance(source, IDONESearch):
            return source._record()
        if isinstance(source, ResultGrid | ExperimentAnalysis):
            return read_job(source)
    raise ValueError(
        f"{argument} must be a Study, an Optimizer, an IDONESearch or a ResultGrid, got {source!r}."
    )


def lessons_of(sources: object) -> tuple[Lesson, ...]:
    if sources is None:
        return ()
    if not isinstance(sources, list | tuple):
        raise ValueError(
            f"source_studies must be a list, such as [last_week], got a {type(sources).__name__}."
        )
    records = (record_of(each, f"source_studies[{i}]") for i, each in enumerate(sources))
    return tuple(map(_lesson_of, records))


def _lesson_of(record: Record) -> Lesson:
    stands = [not trial.complete or record.is_usable(trial) for trial in record.trials]
    return lesson_of(record.layout.space, record.trials, stands)
