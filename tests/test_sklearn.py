import numpy as np
import optuna
import pytest
import sklearn
from scipy import sparse
from sklearn.datasets import load_diabetes, load_iris
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import make_scorer, max_error
from sklearn.model_selection import GroupKFold, KFold, TimeSeriesSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from idone_integrations import IDONEPruner
from idone_integrations.sklearn import cross_val_mean

X, Y = load_diabetes(return_X_y=True)
GROUPS = np.arange(len(Y)) % 7
CALLS = {
    "pipeline": ((make_pipeline(StandardScaler(), Ridge()), X, Y), {}),
    "stratified": ((LogisticRegression(max_iter=500), *load_iris(return_X_y=True)), {"cv": 3}),
    "frame": ((Ridge(), *load_diabetes(return_X_y=True, as_frame=True)), {"scoring": "r2"}),
    "sparse": ((Ridge(), sparse.coo_matrix(X), Y), {"cv": TimeSeriesSplit(4)}),
    "groups": ((Ridge(), X, Y), {"cv": GroupKFold(3), "groups": GROUPS}),
    "splits": ((Ridge(), X, Y), {"cv": list(KFold(4).split(X)), "scoring": make_scorer(max_error)}),
    "weights": ((Ridge(), X, Y), {"params": {"sample_weight": GROUPS + 1.0}}),
}


@pytest.mark.parametrize(("arguments", "settings"), CALLS.values(), ids=CALLS)
def test_it_gives_what_cross_val_score_gives_and_reports_each_fold(arguments, settings):
    study, scores = optuna.create_study(), cross_val_score(*arguments, **settings)
    assert cross_val_mean(study.ask(), *arguments, **settings) == scores.mean()
    assert study.trials[0].intermediate_values == dict(enumerate(scores))


def test_groups_may_be_routed():
    settings = {"cv": GroupKFold(3), "params": {"groups": GROUPS}}
    with sklearn.config_context(enable_metadata_routing=True):
        mean = cross_val_mean(optuna.create_study().ask(), Ridge(), X, Y, **settings)
        assert mean == cross_val_score(Ridge(), X, Y, **settings).mean()


def test_it_works_where_nothing_can_be_reported():
    several = optuna.create_study(directions=["maximize", "minimize"])
    for trial in (several.ask(), optuna.trial.FixedTrial({})):
        assert cross_val_mean(trial, Ridge(), X, Y) == cross_val_score(Ridge(), X, Y).mean()


def test_failed_fits_end_as_they_do_in_scikit_learn():
    with pytest.raises(ValueError, match="All the 5 fits failed"):
        cross_val_mean(optuna.create_study().ask(), Ridge(alpha=-1), X, Y)
    labels = np.arange(len(Y)) < 50  # Without the first fold, one class is left.
    with pytest.warns(FitFailedWarning):
        trial = optuna.create_study().ask()
        assert np.isnan(cross_val_mean(trial, LogisticRegression(), X, labels, cv=KFold(3)))


def test_a_forgotten_trial_is_named():
    with pytest.raises(ValueError, match="first argument must be the objective's trial"):
        cross_val_mean(Ridge(), X, Y)


def tuned(pruner, direction, result):
    def objective(trial):
        model = Ridge(trial.suggest_float("alpha", 0.1, 100, log=True))
        return result(cross_val_mean(trial, model, X, Y, scoring="neg_mean_squared_error"))

    sampler = optuna.samplers.RandomSampler(0)
    study = optuna.create_study(direction=direction, sampler=sampler, pruner=pruner)
    study.optimize(objective, n_trials=25)
    return study


@pytest.mark.parametrize(
    ("direction", "result"),
    [("maximize", float), ("minimize", np.negative), ("minimize", lambda mean: (-mean) ** 0.5)],
)
def test_the_pruner_saves_half_of_the_fits_whichever_way_the_score_is_returned(direction, result):
    study = tuned(IDONEPruner(), direction, result)
    assert sum(len(trial.intermediate_values) for trial in study.trials) < 0.5 * 5 * 25
    assert study.best_params["alpha"] < 0.3


def test_optunas_default_pruner_is_kept_from_stopping_the_best_trials_of_a_negated_score():
    with pytest.warns(UserWarning, match="MedianPruner"):
        study = tuned(None, "minimize", np.negative)
    assert {trial.state.name for trial in study.trials} == {"COMPLETE"}
