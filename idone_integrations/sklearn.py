"""Cross-validation with scikit-learn that a pruner can stop after any fold."""

import copy
import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import optuna
from optuna.trial import BaseTrial

try:
    from sklearn.base import is_classifier
    from sklearn.model_selection import check_cv, cross_val_score
except ImportError as error:
    raise ImportError(
        "cross_val_mean needs scikit-learn. Install this project's `sklearn` extra: run "
        '`pip install ".[sklearn]"` in its checkout, or `pip install scikit-learn`.'
    ) from error

from .optuna_sampler.pruner import IDONEPruner
from .optuna_sampler.reader import scores_run_backwards
from .optuna_sampler.storage import FOLDS

__all__ = ["cross_val_mean"]


def cross_val_mean(
    trial: BaseTrial,
    estimator: Any,
    X: Any,
    y: Any = None,
    *,
    cv: Any = 5,
    scoring: Any = None,
    groups: Any = None,
    params: Mapping[str, Any] | None = None,
) -> float:
    """`cross_val_score(...).mean()`, which reports each fold and asks the study's pruner.

    The objective may return it as it is, or negated, or as a root or the like.

    Args:
        trial: The objective's trial. Its steps are the folds, from 0.
        estimator: An estimator or a pipeline. It is cloned for each fold.
        X: The features: an array, a data frame or a sparse matrix.
        y: The targets.
        cv: A number of folds, a splitter, or a list of splits. Give a shuffling splitter a
            `random_state`, for trials are told apart sooner on the same folds.
        scoring: A scorer, or its name. By default the estimator's own `score`.
        groups: Each row's group, for a splitter such as `GroupKFold`.
        params: Further arguments of the estimator's `fit`.

    Raises:
        optuna.TrialPruned: If the pruner stops the trial before its last fold.
    """
    if not isinstance(trial, BaseTrial):
        raise ValueError(f"The first argument must be the objective's trial, got {trial!r}.")
    splitter = copy.copy(check_cv(cv, y, classifier=is_classifier(estimator)))
    # With metadata routing, the groups are among the parameters.
    splits = list(splitter.split(X, y, (params or {}).get("groups") if groups is None else groups))
    score = partial(cross_val_score, estimator, X, y, groups=groups, scoring=scoring, params=params)

    def score_on(chosen: list[Any]) -> float:
        splitter.split = lambda *_, **__: chosen  # A plain list would change the routing.
        return float(score(cv=splitter).mean())

    study = trial.study if isinstance(trial, optuna.Trial) else None
    if study is None or len(study.directions) > 1:  # Optuna has no pruning for several objectives.
        return score_on(splits)
    trial.set_user_attr(FOLDS, True)
    scores, may_stop = list[float](), not _is_misled(study)
    for fold, split in enumerate(splits):
        try:
            scores.append(score_on([split]))
        except ValueError:  # Whether a failed fit is an error depends on all the other folds.
            return score_on(splits)
        trial.report(scores[-1], fold)
        if may_stop and len(scores) < len(splits) and trial.should_prune():
            raise optuna.TrialPruned(f"It was stopped after {len(scores)} of {len(splits)} folds.")
    return float(np.mean(scores))


def _is_misled(study: optuna.Study) -> bool:
    """Optuna's pruners would stop the best trials of an objective that negates the score."""
    if isinstance(study.pruner, IDONEPruner | optuna.pruners.NopPruner):
        return False
    if is_misled := scores_run_backwards(study):
        warnings.warn(
            f"The results fall as the folds' scores rise, which {type(study.pruner).__name__} does "
            "not allow for, so no trial is stopped. Use IDONEPruner, or return the score itself.",
            stacklevel=3,
        )
    return is_misled
