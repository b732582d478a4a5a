"""Finished, stopped or cut off."""

import copy
import itertools
import time

import pytest
from objectives import distinct
from ray import tune
from ray.tune.schedulers import ASHAScheduler, HyperBandScheduler, MedianStoppingRule
from searching import history_of, reporting, search_for, suggest_and_tell

from idone_integrations import IDONESearch, summarize

PAIR = {"x": tune.randint(0, 2)}
IN_ORDER = [{"x": 0}, {"x": 1}]


def play(calls, metric="loss", mode="min"):
    """Each call is a trial's x, a word of Tune's, and a result."""
    search, steps = search_for(PAIR, metric, mode, points_to_evaluate=IN_ORDER), [0, 0]
    for x in "01":
        search.suggest(x)
    for x, word, result in calls:
        steps[x] += word in ("result", "stop")
        result = result if isinstance(result, dict) else {"loss": result}
        result = {"training_iteration": steps[x], "done": word in ("stop", "return"), **result}
        if word == "result":
            search.on_trial_result(str(x), result)
        else:
            search.on_trial_complete(str(x), None if word == "drop" else result, word == "error")
    return search


LEADER = [(0, "result", 0.1), (0, "result", 0.3), (0, "result", 0.4), (0, "return", 0.4)]


@pytest.mark.parametrize("place", range(5))
@pytest.mark.parametrize(
    "loser",
    [
        [(1, "stop", 0.2)],
        [(1, "result", 0.2), (1, "drop", None)],  # paused by HyperBand
        [(1, "result", 0.2), (1, "stop running", 0.2)],
        [(1, "result", 0.35), (1, "stop", {"other": 1})],
    ],
)
def test_a_stopped_trial_is_not_recommended_whenever_it_ends(loser, place):
    search = play([*LEADER[:place], *loser, *LEADER[place:]])
    assert (search.recommend().params, search.recommend().value) == ({"x": 0}, 0.4)


def test_it_is_known_to_be_stopped_while_the_leader_still_runs():
    with pytest.raises(ValueError, match="No trial with parameters is complete"):
        play([LEADER[0], (1, "stop", 0.2)]).recommend()


@pytest.mark.parametrize(
    "short",
    [
        [(1, "result", 0.2), (1, "return", 0.2)],
        [(1, "result", 0.2), (1, "result", {"saved": 1}), (1, "return", {"saved": 1})],
        [(1, "stop", 0.05)],  # done=True, while it is ahead
    ],
)
@pytest.mark.parametrize("place", range(5))
def test_a_trial_that_ends_by_itself_has_finished(short, place):
    assert play([*LEADER[:place], *short, *LEADER[place:]]).recommend().params == {"x": 1}


@pytest.mark.parametrize("name", ["steps", "time_total_s", "info/samples"])
def test_a_trial_that_meets_stop_has_finished_after_however_few_iterations(name):
    search = IDONESearch(points_to_evaluate=[{"batch": batch} for batch in (1, 2, 3)])
    stop = {name: 4, "training_iteration": 99}
    search.set_search_properties("reward", "max", {"batch": tune.randint(1, 4)}, stop=stop)
    for batch, rewards in {1: [10, 60, 50, 40], 2: [30, 55], 3: [9]}.items():
        search.suggest(str(batch))
        *results, last = (
            {"reward": reward, "training_iteration": i, name: i * batch}
            for i, reward in enumerate(rewards, start=1)
        )
        for result in results:
            search.on_trial_result(str(batch), result)
        search.on_trial_complete(str(batch), last | {"done": True})
    assert [stopped for *_, stopped in history_of(search)] == [False, False, True]
    assert search.recommend().params == {"batch": 2}


def test_tune_hands_on_its_stop_criteria(fit):
    reporter = reporting.report

    def trainable(config):
        for i, reward in enumerate({1: [10, 60, 50, 40], 2: [30, 55]}[config["batch"]], start=1):
            reporter({"reward": reward, "steps": i * config["batch"]})

    search, space = IDONESearch(), {"batch": tune.choice([1, 2])}
    fit(trainable, space, search, 2, "reward", "max", {"steps": 4}, max_concurrent_trials=2)
    assert (search.recommend().params, search.recommend().value) == ({"batch": 2}, 55)


@pytest.mark.parametrize("restored", [False, True])
def test_the_cost_of_a_trial_that_is_stopped_while_paused_comes_from_its_last_result(restored):
    search = search_for(cost=lambda result: result["spent"])
    search.suggest("paused")
    for spent in (3, 7):
        search.on_trial_result("paused", {"loss": 1, "spent": spent})
    search = copy.deepcopy(search) if restored else search
    search.on_trial_complete("paused")
    assert search.get_state()["experiment"]["details"][0][:2] == ("paused", 7)


@pytest.mark.parametrize("place", range(5))
def test_a_trial_that_is_done_with_the_best_result_was_not_stopped_for_being_poor(place):
    long = [*((0, "result", value) for value in (0.5, 0.2, 0.6)), (0, "return", 0.6)]
    search = play([*long[:place], (1, "result", 0.6), (1, "stop", 0.3), *long[place:]])
    for each in (search, copy.deepcopy(search)):
        assert (each.recommend().params, each.recommend().value) == ({"x": 1}, 0.3)


def test_many_trials_that_end_at_one_step_show_a_scheduler():
    search = search_for({"x": tune.randint(0, 9)}, points_to_evaluate=[{"x": x} for x in range(4)])
    for x, curve in enumerate([[0.5, 0.1, 0.6], [0.6, 0.3], [0.7, 0.4], [0.8, 0.5]]):
        search.suggest(str(x))
        *results, last = ({"loss": v, "training_iteration": i} for i, v in enumerate(curve, 1))
        for result in results:
            search.on_trial_result(str(x), result)
        search.on_trial_complete(str(x), last | {"done": True})
    assert search.recommend().params == {"x": 0}


@pytest.mark.parametrize(("steps", "advice"), [(2, 0), (3, 1)])
def test_a_trial_that_is_ended_while_paused_counts_only_at_full_length(steps, advice):
    assert play(
        [*[(1, "result", 0.05)] * steps, (1, "drop", None), *LEADER]
    ).recommend().params == {"x": advice}


def test_a_running_mean_or_the_clock_can_put_a_trial_behind():
    by_mean = [(0, "result", v) for v in (0.0, 0.5, 0.6)] + [(1, "result", 0.4), (1, "stop", 0.3)]
    timed = [{"loss": v, "time_total_s": t} for v, t in [(0.5, 1), (0.1, 2), (0.6, 3), (0.3, 2.5)]]
    by_clock = [*((0, "result", result) for result in timed[:3]), (1, "stop", timed[3])]
    for calls in (by_mean, by_clock):
        assert [stopped for *_, stopped in history_of(play(calls))] == [True]


def test_with_several_metrics_being_behind_on_one_is_enough():
    leader = [(x, word, {"loss": value, "size": 9}) for x, word, value in LEADER]
    search = play([(1, "stop", {"loss": 0.2, "size": 1}), *leader], ["loss", "size"], ["min"] * 2)
    assert [search.recommend(objective=i).params for i in (0, 1)] == [{"x": 0}] * 2


def test_the_tuners_own_metric_can_put_a_trial_behind():
    search = search_for(PAIR, points_to_evaluate=IN_ORDER)
    search.set_search_properties("accuracy", "max", {"epochs": 2})
    results = [{"loss": 5, "accuracy": 0.9, "training_iteration": step} for step in (1, 2)]
    search.suggest("leader"), search.suggest("stopped")
    search.on_trial_result("leader", results[0])
    search.on_trial_complete("stopped", {"loss": 1, "accuracy": 0.5, "training_iteration": 1})
    search.on_trial_complete("leader", results[1])
    assert search.recommend().value == 5


def test_a_released_trial_that_comes_back_counts(tmp_path):
    search = play([(0, "result", 0.5)])
    search.save(tmp_path / "checkpoint")
    later = IDONESearch()
    later.restore(tmp_path / "checkpoint")
    later.on_trial_complete("0", {"loss": 0.25, "training_iteration": 2})
    assert (later.recommend().params, later.suggest("next")) == ({"x": 0}, {"x": 1})


@pytest.mark.parametrize(
    "scheduler",
    [
        lambda: ASHAScheduler(max_t=3, reduction_factor=2),
        lambda: MedianStoppingRule("training_iteration", grace_period=1, min_samples_required=1),
    ],
    ids=["asha", "median"],
)
@pytest.mark.newest_only
def test_a_real_scheduler_stops_a_trial_while_the_leader_runs(fit, scheduler, tmp_path):
    reporter = reporting.report

    def trainable(config):
        def wait_for(name):
            while not (tmp_path / name).exists():
                time.sleep(0.05)

        if config["x"]:
            wait_for("led")
            (tmp_path / "lost").touch()
        for loss in [[0.1, 0.3, 0.4], [0.2, 0.8, 0.9]][config["x"]]:
            reporter({"loss": loss})
            if not config["x"]:
                time.sleep(0.5)
                (tmp_path / "led").touch()
                wait_for("lost")

    search = IDONESearch(points_to_evaluate=IN_ORDER)
    results = fit(trainable, PAIR, search, 2, scheduler=scheduler())
    assert results.get_best_result().metrics["loss"] == 0.2
    assert (search.recommend().params, search.recommend().value) == ({"x": 0}, 0.4)


@pytest.mark.newest_only
def test_hyperband_which_pauses_its_trials(fit):
    class Overfits(tune.Trainable):
        def step(self):
            return {"loss": self.config["x"] / 100 + self.iteration}

        def save_checkpoint(self, folder):
            return {}

        def load_checkpoint(self, state):
            pass

        def reset_config(self, config):
            return True

    search, scheduler = IDONESearch(seed=0), HyperBandScheduler(max_t=4, reduction_factor=2)
    results = fit(Overfits, {"x": tune.randint(0, 50)}, search, 7, scheduler=scheduler)
    lengths = {result.config["x"]: result.metrics["training_iteration"] for result in results}
    assert min(lengths.values()) < lengths[search.recommend().params["x"]]
    assert len(history_of(search)) == 7
    for source in (results, search):
        assert {lengths[each.params["x"]] for each in summarize(source).contenders} == {4}


def test_a_trial_that_stop_all_cuts_off_is_free_after_a_restore(fit):
    reporter = reporting.report

    class AfterAFew(tune.Stopper):
        calls = 0

        def __call__(self, trial_id, result):
            self.calls += 1
            return False

        def stop_all(self):
            return self.calls >= 4

    def trainable(config):
        for _ in itertools.count():
            reporter({"loss": 1})

    search = IDONESearch(stop_when_exhausted=True)
    results = fit(trainable, {"x": tune.randint(0, 5)}, search, 5, stop=AfterAFew())
    later = IDONESearch()
    later.restore_from_dir(results.experiment_path)
    assert distinct(suggest_and_tell(later, len, 9)) == 5
    search.set_search_properties("loss", "min", {"x": tune.randint(0, 5)})
    assert distinct(suggest_and_tell(search, len, 9)) == 5
