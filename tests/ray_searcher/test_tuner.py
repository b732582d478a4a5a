"""Real experiments on a local Ray."""

import math
import time

import pytest
from objectives import distinct
from optuna.distributions import IntDistribution
from ray import tune
from ray.tune.schedulers import ASHAScheduler
from ray.tune.search import ConcurrencyLimiter, Repeater
from ray.tune.search.optuna import OptunaSearch
from searching import history_of, reporting

from idone_integrations import IDONESampler, IDONESearch

reporter = reporting.report


def test_one_changed_line_with_objects_functions_and_nesting(fit):
    space = {
        "function": tune.choice([math.sqrt, math.exp]),
        "a/b": tune.qrandint(1, 10, 3),
        "net": {"sizes": [tune.choice([1, 2]), 7], "kept": range(3)},
        "twice": tune.sample_from(lambda config: 2 * config["a/b"]),
        "listed": [0, tune.sample_from(lambda config: config["a/b"] + 1)],
        "nested": tune.sample_from(lambda config: {"a": {"b": config["a/b"]}}),
    }

    def trainable(config):
        assert (config["twice"], config["net"]["kept"]) == (2 * config["a/b"], range(3))
        return {"eval": {"score": config["function"](config["a/b"]) + sum(config["net"]["sizes"])}}

    search = IDONESearch(seed=0, stop_when_exhausted=True)
    results = fit(trainable, space, search, 50, "eval/score", "max", max_concurrent_trials=2)
    assert (len(results), results.num_errors) == (12, 0)
    assert distinct(result.config for result in results) == 12
    later = IDONESearch()
    later.restore_from_dir(results.experiment_path)
    searched = {"function": math.exp, "a/b": 9, "net": {"sizes": [2, 7], "kept": range(3)}}
    sampled = {"twice": 18, "listed": [0, 10], "nested": {"a": {"b": 9}}}
    assert search.recommend().params == later.recommend().params == searched | sampled


def test_the_searchers_own_space_takes_what_crashes_tunes_placeholders(fit):
    space = {"x": tune.choice([math.exp, 5])}
    search = IDONESearch(space, None, "min", stop_when_exhausted=True)
    results = fit(lambda config: 1 + (config["x"] == 5), {}, search, 9, None, None)
    assert {result.config["x"] for result in results} == {math.exp, 5}
    assert search.recommend().params == {"x": math.exp}


def define_by_run(trial):
    trial.suggest_int("x", 0, 7)


@pytest.mark.parametrize(
    "space",
    [define_by_run, pytest.param({"x": IntDistribution(0, 7)}, marks=pytest.mark.newest_only)],
)
def test_optunas_own_spaces_through_optuna_search(fit, space):
    search = OptunaSearch(space, "loss", "min", sampler=IDONESampler(seed=0))
    results = fit(lambda config: {"loss": config["x"]}, {}, search, 8, max_concurrent_trials=2)
    assert sorted(result.config["x"] for result in results) == list(range(8))  # TPE would repeat


def test_asha(fit):
    def trainable(config):
        for epoch in range(9):
            reporter({"loss": (config["x"] - 0.3) ** 2 + 8 - epoch})

    search, asha = IDONESearch(seed=0), ASHAScheduler(max_t=9, reduction_factor=3)
    results = fit(trainable, {"x": tune.uniform(0, 1)}, search, 20, scheduler=asha)
    assert any(estimated for *_, estimated in history_of(search))
    assert len(history_of(search)) == len(results) == 20
    assert search.recommend().params["x"] == pytest.approx(0.3, abs=0.01)


@pytest.mark.newest_only
def test_errors_nan_and_several_metrics_under_a_limiter(fit):
    def trainable(config):
        return {"loss": [math.nan, math.inf, 1, 2, 3][config["x"]], "size": -config["x"]}

    search = IDONESearch(None, ["loss", "size"], ["min", "min"], stop_when_exhausted=True)
    limited = ConcurrencyLimiter(search, max_concurrent=2, batch=True)
    results = fit(trainable, {"x": tune.randint(0, 6)}, limited, 9, None, None)
    assert (len(results), results.num_errors) == (6, 1)
    assert search.recommend(objective=0).params == {"x": 2}

    later = IDONESearch({"x": tune.randint(0, 6)}, "loss", "min")
    later.add_evaluated_trials(results._experiment_analysis, "loss")
    assert later.recommend().params == {"x": 2}


@pytest.mark.newest_only
def test_repeater(fit):
    def trainable(config):
        return {"loss": config["x"] + config["__trial_index__"]}

    search = IDONESearch(points_to_evaluate=[{"x": 0}])
    fit(trainable, {"x": tune.randint(0, 99)}, Repeater(search, repeat=3), 9)
    assert len(history_of(search)) == 3
    assert search.recommend().value == 1


@pytest.mark.newest_only
def test_ending_the_job_leaves_unfinished_trials_out(fit):
    class Budget(tune.Stopper):
        """What `time_budget_s` is made of, but spent in reports, so no clock decides the test."""

        left = 3

        def __call__(self, trial_id, result):
            self.left -= result["loss"] == -1
            return False

        def stop_all(self):
            return self.left <= 0

    def trainable(config):
        while config["x"]:
            reporter({"loss": -1})
            time.sleep(0.2)
        return {"loss": 5}

    search = IDONESearch(points_to_evaluate=[{"x": 0}])
    space = {"x": tune.randint(0, 99)}
    results = fit(trainable, space, search, -1, stop=Budget(), max_concurrent_trials=1)
    assert results.get_best_result().metrics["loss"] == -1
    assert search.recommend().params == {"x": 0}


def test_a_missing_metric_is_reported_with_the_keys_that_came(fit, monkeypatch):
    monkeypatch.setenv("TUNE_DISABLE_STRICT_METRIC_CHECKING", "1")
    with pytest.warns(UserWarning, match="metric 'loss'.*'accuracy': 1"):
        fit(lambda config: {"accuracy": 1}, {"x": tune.uniform(0, 1)}, IDONESearch(), 1)


def test_grid_search_is_refused(fit):
    with pytest.raises(ValueError, match=r"tune\.choice"):
        fit(lambda config: 0, {"x": tune.grid_search([1, 2])}, IDONESearch(), 1)
