"""Reading whatever holds a study's trials: for its summary, or as a source of a new study.

Every front end takes every other's studies, so this module imports one only when it meets its
object. A framework that has not been loaded can have made none.
"""

import sys

from .core.acquisition.priors import SourceSummary, summarize_source
from .core.study.study import Study


def study_of(source: object, argument: str = "source") -> Study:
    from .standalone.optimizer import Optimizer

    if isinstance(source, Optimizer):
        return source._snapshot()
    if "optuna" in sys.modules:
        import optuna

        from .optuna_sampler.reader import read_study

        if isinstance(source, optuna.Study):
            return read_study(source)
    if "ray.tune" in sys.modules:
        from ray.tune import ExperimentAnalysis, ResultGrid

        from .ray_searcher.importing import read_job
        from .ray_searcher.logs import LoggedJob
        from .ray_searcher.searcher import IDONESearch

        if isinstance(source, IDONESearch):
            return source._snapshot()
        if isinstance(source, ResultGrid | ExperimentAnalysis):
            return read_job(LoggedJob.of(source))
    raise ValueError(
        f"{argument} must be a Study, an Optimizer, an IDONESearch or a ResultGrid, got {source!r}."
    )


def summarize_sources(sources: object) -> tuple[SourceSummary, ...]:
    if sources is None:
        return ()
    if not isinstance(sources, list | tuple):
        raise ValueError(
            f"source_studies must be a list, such as [last_week], got a {type(sources).__name__}."
        )
    named = ((each, f"source_studies[{i}]") for i, each in enumerate(sources))
    return tuple(summarize_source(study_of(*each)) for each in named)
