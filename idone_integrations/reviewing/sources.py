"""Reading whatever holds a study's trials."""

import sys

from optuna.study import Study

from ..core.answers.study import Record
from ..optuna_sampler.sampler import IDONESampler
from ..optuna_sampler.whole_study import read_study
from ..standalone.optimizer import Optimizer


def record_of(source: object) -> Record:
    if isinstance(source, Optimizer):
        return source._record()
    if isinstance(source, Study):
        if isinstance(source.sampler, IDONESampler):  # its rules say what may run today
            return source.sampler._record_of(source)
        return read_study(source)
    if "ray.tune" in sys.modules:  # or the source is none of Ray's, which need not be installed
        from ray.tune import ExperimentAnalysis, ResultGrid

        from ..ray_searcher.searcher import IDONESearch
        from ..ray_searcher.trials.any_job import read_job

        if isinstance(source, IDONESearch):
            return source._record()
        if isinstance(source, ResultGrid | ExperimentAnalysis):
            return read_job(source)
    raise ValueError(
        f"source must be a Study, an Optimizer, an IDONESearch or a ResultGrid, got {source!r}."
    )
