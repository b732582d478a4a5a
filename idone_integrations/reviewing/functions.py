"""`summarize` and `confirm`."""

from collections.abc import Callable
from functools import partial
from typing import Any

from optuna.study import Study

from ..core import checks
from ..core.study.observation import Observation
from ..core.summary.report import Summary, summary_of
from ..core.summary.reruns import rerun_contenders
from ..core.summary.table import TrialTable
from ..optuna_sampler import storage
from ..sources import study_of
from ..standalone.optimizer import Optimizer


def summarize(source: Any, *, objective: int | None = None) -> Summary:
    """What a study has shown: what to use, what to expect of it, and whether to go on.

    Args:
        source: An Optuna study that any sampler ran, an `Optimizer`, an `IDONESearch`, or the
            `ResultGrid` of any Tune job.
        objective: With several objectives, the index of the one meant.
    """
    return summary_of(TrialTable(study_of(source), objective))


def confirm(study: Study | Optimizer, func: Callable[[Any], Any], *, n_trials: int = 15) -> Summary:
    """Rerun the contenders, to learn what they really give, and summarize the study.

    In an Optuna study the reruns are ordinary trials that are never pruned. Their user attribute
    "idone:repeat" counts their point's earlier runs, so that the objective can vary its seed.

    Args:
        study: An Optuna study, or an `Optimizer`. Of several objectives each gets its share of
            the reruns, and the summary is of the first.
        func: The study's objective; for an `Optimizer`, a function of the parameters.
        n_trials: The most reruns. There are fewer if they only repeat the earlier values.
    """
    if not isinstance(study, Study | Optimizer):
        raise ValueError(
            f"study must be an optuna.Study or an Optimizer, got {study!r}. For Ray Tune, see the "
            "recipe in docs/ray.md."
        )
    if not callable(func):
        raise ValueError(f"func must be the study's objective function, got {func!r}.")
    count = checks.integer("n_trials", n_trials, minimum=0)

    def rerun(earlier: Observation, repeat: int) -> bool:
        if isinstance(study, Optimizer):
            study._rerun(func, earlier)
            return True
        return storage.rerun(study, func, earlier.params, repeat)

    rerun_contenders(partial(study_of, study), rerun, count)
    return summarize(study, objective=0)
