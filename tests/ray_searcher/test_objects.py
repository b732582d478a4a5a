"""Values that Tune hides behind placeholders."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from ray import tune
from ray.tune.search import Repeater
from searching import history_of, search_for, suggest_and_tell

from idone_integrations import IDONESearch


def test_a_users_point_among_choices_that_tune_hides(fit):
    space = {
        "n": tune.choice(np.arange(2, 8, 2)),
        "f": tune.choice([math.sqrt, math.exp]),
        "twice": tune.sample_from(lambda config: 2 * config["n"]),
    }

    def trainable(config):
        assert isinstance(config["n"], int | np.integer)
        assert config["twice"] == 2 * config["n"]
        return {"loss": abs(config["n"] - 4) + config["f"](0)}

    best = {"n": 4, "f": math.sqrt}
    search = IDONESearch(points_to_evaluate=[best], stop_when_exhausted=True, seed=0)
    search.add_evaluated_point({"n": 9, "f": math.sqrt}, -1)
    results = fit(trainable, space, search, 20, max_concurrent_trials=1)
    assert results.num_errors == 0
    assert results[0].config == search.recommend().params == best | {"twice": 8}
    assert len(results) <= 7  # the point may run again before a result shows which option it is
    assert history_of(search)[1][0] == {"n": 1, "f": 0}
    again = tune.Tuner.restore(results.experiment_path, trainable, param_space=space).fit()
    assert (len(again), again.num_errors) == (len(results), 0)


@pytest.mark.newest_only
def test_the_same_space_for_the_searcher_and_the_tuner(fit):
    space = {"f": tune.choice([math.sqrt, math.exp]), "n": tune.choice(np.arange(2)), "c": len}
    search = IDONESearch(space, stop_when_exhausted=True)
    results = fit(lambda c: {"loss": c["f"](4) - c["n"] + c["c"]("")}, space, search, 9)
    assert (len(results), results.num_errors) == (4, 0)
    assert search.recommend().params == {"f": math.sqrt, "n": 1, "c": len}


def test_tunes_files_and_tables_have_plain_values_and_only_what_is_searched(fit):
    space = {"x": tune.choice(["relu", 5, math.exp]), "epochs": 3}
    search = IDONESearch(stop_when_exhausted=True)
    results = fit(lambda config: {"loss": int(config["x"] != 5)}, space, search, 9)
    assert set(results.get_dataframe()["config/x"]) == {"relu", 5, math.exp}
    written = [json.loads(Path(result.path, "params.json").read_text()) for result in results]
    assert {"x": "relu", "epochs": 3} in written and {"x": 5, "epochs": 3} in written
    analysis = results._experiment_analysis
    assert type(analysis.best_config["x"]) is int
    shown = [trial.evaluated_params for trial in analysis.trials]
    assert {"x": "relu"} in shown and {key for each in shown for key in each} == {"x"}


@pytest.mark.newest_only
def test_under_repeater_a_missing_object_is_named(fit):
    search, space = (
        IDONESearch(),
        {"f": tune.choice([math.sqrt, math.exp]), "x": tune.randint(1, 2)},
    )
    fit(lambda config: {"loss": config["f"](4)}, space, Repeater(search, repeat=2), 4)
    with pytest.warns(UserWarning, match=r"lacks .'f.*Give the space to IDONESearch itself"):
        assert search.recommend().params == {"x": 1}


@pytest.mark.newest_only
def test_other_objects_in_the_next_job_are_noticed(fit):
    search = IDONESearch()
    fit(lambda config: {"loss": 1}, {"f": tune.choice([math.sqrt, math.exp])}, search, 2)
    with pytest.warns(UserWarning, match=r"'f\[.\]' was <built-in .* and is <built-in"):
        fit(lambda config: {"loss": 1}, {"f": tune.choice([math.sin, math.cos])}, search, 1)


def test_sample_from_in_the_own_space_sees_constants_and_is_recommended_as_it_ran():
    draws = iter(range(99))
    steps = tune.sample_from(lambda config: config["x"] * config["epochs"])
    space = {
        "x": tune.randint(1, 9),
        "steps": steps,
        "draw": [tune.sample_from(lambda _: next(draws))],
    }
    search = search_for(space)
    search.set_search_properties(None, None, {"epochs": 10})
    configs = suggest_and_tell(search, lambda config: config["x"], 8)
    assert all(config["steps"] == 10 * config["x"] for config in configs)
    assert search.recommend().params == min(configs, key=lambda c: c["x"]) | {"epochs": 10}


@pytest.mark.parametrize("hidden", [False, True])
def test_large_sampled_values_are_recommended_but_kept_out_of_checkpoints(hidden, tmp_path):
    def draw(_):
        return np.zeros(250_000)

    search = IDONESearch(seed=0)
    sampled = ("__fn_ph", "1") if hidden else tune.sample_from(draw)
    search.set_search_properties("loss", "min", {"x": tune.uniform(0, 1), "data": sampled})
    suggest_and_tell(search, lambda config: {"loss": config["x"], "config/data": draw(0)}, 10)
    assert len(search.recommend().params["data"]) == 250_000
    search.save(tmp_path / "checkpoint")
    assert (tmp_path / "checkpoint").stat().st_size < 10**5
    search.restore(tmp_path / "checkpoint")
    with pytest.warns(UserWarning, match="lacks .'data'.*too large"):
        assert list(search.recommend().params) == ["x"]


def test_a_large_constant_is_recommended_but_kept_out_of_checkpoints(tmp_path):
    data, search = np.zeros(10**6), IDONESearch()
    search.set_search_properties(
        "loss", "min", {"x": tune.randint(0, 9), "data": ("__ref_ph", "1")}
    )
    suggest_and_tell(search, lambda config: {"loss": 1, "config/data": data}, 1)
    assert search.recommend().params["data"] is data
    search.save(tmp_path / "checkpoint")
    assert (tmp_path / "checkpoint").stat().st_size < 10**5
