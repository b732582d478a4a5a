"""IDONEScheduler, on a real Ray."""

import warnings

import pytest
from ray import tune
from ray.tune.schedulers import ASHAScheduler
from ray.tune.search import BasicVariantGenerator, ConcurrencyLimiter
from ray.tune.search.optuna import OptunaSearch
from searching import history_of, interrupted_once, reporting

from idone_integrations import IDONESampler, IDONEScheduler, IDONESearch, summarize

PAIR = {"x": tune.randint(0, 2)}


def iterations(results):
    return {result.config["x"]: result.metrics["training_iteration"] for result in results}


def in_order(*values, **settings):
    return IDONESearch(points_to_evaluate=[{"x": x} for x in values], **settings)


def training(is_sound=lambda config: True):
    """A local function, for the workers cannot import this module."""

    def trainable(config):
        assert is_sound(config)
        for epoch in range(1, 21):
            reporting.report({"eval": {"loss": config["x"] + 3 / epoch}, "batches": 50 * epoch})

    return trainable


def test_the_searcher_knows_who_was_stopped(fit):
    def trainable(config):
        for epoch in range(1, 21):
            # By the curves alone, one that ends so would pass for a stopped one.
            done = config["x"] == 1 and epoch == 2
            reporting.report({"score": -config["x"] - 3 / epoch, "done": done})

    search = in_order(0, 9, 1, metric="score", mode="max")
    limited, space = ConcurrencyLimiter(search, 1), {"x": tune.randint(0, 10)}
    results = fit(
        trainable,
        space,
        limited,
        3,
        None,
        None,
        scheduler=IDONEScheduler(mode="max", grace_period=3),
    )
    assert iterations(results) == {0: 20, 9: 3, 1: 2}
    _, stopped, done = history_of(search)
    assert (stopped[-1], done[-1]) == (True, False)
    assert stopped[1] == pytest.approx([9 + 3 / 20], rel=0.25)


def test_its_settings_with_another_searcher(fit):
    scheduler = IDONEScheduler(time_attr="batches", max_t=600, grace_period=250)
    search = BasicVariantGenerator(max_concurrent=1)
    space = {"x": tune.grid_search([1, 9, 0])}
    results = fit(training(), space, search, 1, "eval/loss", scheduler=scheduler)
    assert iterations(results) == {1: 12, 9: 5, 0: 12}


def test_a_restored_experiment_still_knows_its_incumbent(fit, tmp_path):
    trainable = training(lambda config: config["x"] < 19 or (tmp_path / "mended").exists())
    space = {"x": tune.randint(0, 20)}
    settings = {"scheduler": IDONEScheduler(grace_period=3), "max_concurrent_trials": 1}
    first = fit(trainable, space, in_order(0, 18, 19), 3, "eval/loss", **settings)
    assert first.num_errors == 1
    (tmp_path / "mended").touch()
    restored = tune.Tuner.restore(
        first.experiment_path, trainable, param_space=space, resume_errored=True
    )
    assert iterations(restored.fit()) == {0: 20, 18: 3, 19: 3}
    later = IDONESearch()
    later.restore_from_dir(first.experiment_path)
    ended = [(params["x"], stopped) for params, values, *_, stopped in history_of(later) if values]
    assert ended == [(0, False), (18, True), (19, True)]


@pytest.mark.newest_only
def test_a_rerun_that_the_limiter_hides_is_recommended(fit, tmp_path):
    trainable = training(lambda config: config["x"] or (tmp_path / "mended").exists())
    first = fit(trainable, PAIR, in_order(1, 0), 2, "eval/loss", max_concurrent_trials=1)
    (tmp_path / "mended").touch()
    tune.Tuner.restore(
        first.experiment_path, trainable, param_space=PAIR, resume_errored=True
    ).fit()
    later = IDONESearch()
    later.restore_from_dir(first.experiment_path)
    assert (later.recommend().params, later.recommend().value) == ({"x": 0}, 3 / 20)


@pytest.mark.newest_only
def test_a_retry_from_a_checkpoint_is_quiet_and_keeps_its_curve(fit, tmp_path):
    class Fragile(tune.Trainable):
        def step(self):
            if self.iteration == 6 and not (tmp_path / "failed").exists():
                (tmp_path / "failed").touch()
                raise RuntimeError
            return {
                "loss": self.config["x"] + 3 / (self.iteration + 1),
                "done": self.iteration == 9,
            }

        def save_checkpoint(self, folder):
            return {}

        def load_checkpoint(self, state):
            pass

        def reset_config(self, config):
            return True

    place = {
        "failure_config": reporting.FailureConfig(max_failures=1),
        "checkpoint_config": reporting.CheckpointConfig(checkpoint_frequency=5),
    }
    space, settings = {"x": tune.randint(-1, 10)}, {"max_concurrent_trials": 1, "place": place}
    scheduler = IDONEScheduler(grace_period=3)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        results = fit(Fragile, space, in_order(0, 9, -1), 3, scheduler=scheduler, **settings)
    assert iterations(results) == {0: 10, 9: 3, -1: 10}
    assert not [each for each in said if "IDONEScheduler" in str(each.message)]


@pytest.mark.newest_only
def test_trials_that_a_scheduler_stopped_stay_so_under_optuna_search_and_in_the_next_job(fit):
    def trainable(config):
        for epoch in range(1, 7):  # they overfit, so a stopped trial has the best last value
            reporting.report({"eval": {"loss": config["x"] / 10 + epoch}})

    sampler, space = IDONESampler(), {"x": tune.randint(0, 10)}
    search = OptunaSearch(points_to_evaluate=[{"x": x} for x in (1, 9, 8)], sampler=sampler)
    settings = {"scheduler": ASHAScheduler(max_t=9, grace_period=2), "max_concurrent_trials": 1}
    results = fit(trainable, space, search, 3, "eval/loss", **settings)
    assert iterations(results) == {1: 6, 9: 2, 8: 2}
    assert sampler.recommend(search._ot_study).params == {"x": 1}

    later = IDONESearch()
    later.add_evaluated_trials(results, "eval/loss")
    later.set_search_properties("eval/loss", "min", space)
    assert [stopped for *_, stopped in history_of(later)] == [False, True, True]
    assert [len(trial.curve.steps) for trial in later._experiment.engine.study.trials] == [6, 2, 2]


@pytest.mark.parametrize(
    ("search", "message"),
    [
        (IDONESearch(None, ["loss", "size"], ["min", "min"]), "several objectives"),
        (BasicVariantGenerator(), "no mode"),
    ],
)
def test_a_job_that_it_cannot_judge_is_refused(fit, search, message):
    with pytest.raises(ValueError, match=message):
        fit(training(), PAIR, search, 1, None, None, scheduler=IDONEScheduler())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"metric": ["loss", "size"], "mode": ["min", "max"]}, "several objectives"),
        ({"metric": 3}, "metric"),
        ({"mode": "least"}, "mode"),
        ({"time_attr": None}, "time_attr"),
        ({"max_t": 0}, "max_t"),
        ({"max_t": 5, "grace_period": 6}, "grace_period"),
    ],
)
def test_a_bad_setting_is_named(settings, message):
    with pytest.raises(ValueError, match=message):
        IDONEScheduler(**settings)


def test_it_takes_the_tuners_goal_unless_that_contradicts_its_own():
    scheduler = IDONEScheduler(mode="min")
    assert scheduler.set_search_properties("loss", "min")
    assert scheduler.set_search_properties("error", None)
    assert scheduler.metric == "error"
    assert not scheduler.set_search_properties("loss", "max")


@pytest.mark.parametrize(
    ("metric", "mode"), [(["eval/loss"], "min"), (["eval/loss", "batches"], ["min", "max"])]
)
@pytest.mark.newest_only
def test_it_stops_by_its_own_metric_whatever_the_searchers_are(fit, metric, mode):
    search = in_order(0, 18, metric=metric, mode=mode)
    scheduler = IDONEScheduler(metric="eval/loss", mode="min", grace_period=3)
    settings = {"scheduler": scheduler, "max_concurrent_trials": 1}
    results = fit(training(), {"x": tune.randint(0, 20)}, search, 2, None, None, **settings)
    assert iterations(results) == {0: 20, 18: 3}
    assert search.recommend(objective=0).params == {"x": 0}


@pytest.mark.newest_only
def test_an_abandoned_trial_does_not_count_as_complete(fit, tmp_path):
    def trainable(config):
        for epoch in range(1, 31):
            reporting.report({"loss": config["x"] + 3 / epoch})

    # One at a time. Tune's own limiter would wait for ever for the abandoned trial.
    trainable = tune.with_resources(trainable, {"cpu": 2})
    place = interrupted_once(tmp_path / "flag", lambda result: result["training_iteration"] == 5)
    space = {"x": tune.randint(0, 3)}
    first = fit(
        trainable,
        space,
        in_order(0, 1, 2),
        3,
        place=place,
        scheduler=IDONEScheduler(grace_period=3),
    )
    restored = tune.Tuner.restore(first.experiment_path, trainable, resume_unfinished=False).fit()
    lengths = iterations(result for result in restored if "loss" in result.metrics)
    assert lengths[0] < 30 == lengths[2]
    assert [each.params for each in summarize(restored).contenders] == [{"x": 2}]
