"""`summarize` and `confirm`."""

from collections.abc import Callable
from functools import partial
from typing import Any

from optuna.study import Study

from ..core import checks
from ..core.study.observation import Observation
from ..core.summary.baseline import Baseline
from ..core.summary.report import Summary, summary_of
from ..core.summary.reruns import rerun_contenders
from ..optuna_sampler import storage
from ..sources import study_of
from ..standalone.optimizer import Optimizer


def summarize(
    source: Any, *, objective: int | str | None = None, baseline: Baseline = None
) -> Summary:
    """What a study has shown: what to use, what to expect of it, and whether to go on.

    Args:
        source: An Optuna study that any sampler ran, an `Optimizer`, an `IDONESearch`, or the
            `ResultGrid` of any Tune job.
        objective: The index or the name of one of several. By default it gives their trade-off.
        baseline: What to compare the winner with: a trial's number or id, or its parameters. By
            default the trial that ran the `prior` in full, or else the first that was enqueued.
    """
    return summary_of(study_of(source), objective, baseline)


def confirm(
    study: Study | Optimizer,
    func: Callable[[Any], Any],
    *,
    n_trials: int = 15,
    objective: int | str | None = None,
    baseline: Baseline = None,
) -> Summary:
    """Rerun the contenders and the baseline, to learn what they really give, and summarize.

    In an Optuna study the reruns are ordinary trials that are never pruned. Their user attribute
    "idone:repeat" counts their point's earlier runs, so that the objective can vary its seed.

    Args:
        study: An Optuna study, or an `Optimizer`.
        func: The study's objective; for an `Optimizer`, a function of the parameters.
        n_trials: The most reruns. There are fewer if they only repeat the earlier values.
        objective: As for `summarize`. By default the reruns go to what decides the compromise.
        baseline: As for `summarize`. It is rerun too, and its parameters need not have run yet.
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

    rerun_contenders(partial(study_of, study), rerun, count, objective, baseline)
    return summarize(study, objective=objective, baseline=baseline)
