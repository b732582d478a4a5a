"""A searcher that is reused or restored."""

import copy
import warnings

import numpy as np
import pytest
from objectives import count_warnings
from ray import tune
from ray.tune.utils import merge_dicts
from searching import history_of, search_for, suggest_and_tell

from idone_integrations import IDONESearch

X = {"x": tune.randint(0, 99)}


def used(**options):
    search = IDONESearch(seed=0, **options)
    search.set_search_properties("loss", "min", X | {"epochs": 1, "net": {"depth": 2}})
    suggest_and_tell(search, lambda config: config["x"], 3)
    return search


def restored(search, folder, into=None):
    search.save_to_dir(folder)
    later = into or IDONESearch()
    later.restore_from_dir(folder)
    return later


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (("loss", "max", X), "mode was 'min' and is 'max'"),
        (("score", "min", X), "metric was 'loss' and is 'score'"),
        (("loss", "min", {"x": tune.randint(0, 9)}), "'x' was Int.*high=98.* and is Int.*high=8"),
        (("loss", "min", {"x": 3}), "'x' was Int.* and is not searched"),
    ],
)
def test_another_job_is_refused_by_name_and_nothing_changes(job, message, tmp_path):
    first = used()
    for search in (first, copy.deepcopy(first), restored(first, tmp_path)):
        with pytest.raises(ValueError, match=message):
            search.set_search_properties(*job)
        assert search.recommend() == used().recommend()
    metric, mode, space = job
    if space != {"x": 3}:
        with pytest.raises(ValueError, match=message):
            restored(first, tmp_path, IDONESearch(space, metric, mode))


def test_an_unused_searcher_takes_the_new_job_with_its_earlier_results():
    search = IDONESearch(points_to_evaluate=[{"x": 1}, {"x": 7}], evaluated_rewards=[1, 7])
    search.set_search_properties("loss", "min", X)
    search.set_search_properties("score", "max", {"x": tune.randint(0, 9)})
    assert (search.metric, search.recommend().params) == ("score", {"x": 7})


@pytest.mark.parametrize("own", [None, X | {"epochs": 1}])
@pytest.mark.parametrize("domains", [X, {}])
@pytest.mark.parametrize("restore_first", [True, False])
@pytest.mark.filterwarnings("ignore:.*earlier (results|ones)")
def test_the_new_jobs_constants_win(own, domains, restore_first, tmp_path):
    first, later = used(space=own), IDONESearch(own)
    if restore_first:
        restored(first, tmp_path, later)
    if domains or own or restore_first:
        param_space = domains | {"epochs": 50, "net": {"depth": 3}}
        later.set_search_properties("loss", "min", param_space)
        if not restore_first:
            restored(first, tmp_path, later)
        for config in (merge_dicts(param_space, later.suggest("t")), later.recommend().params):
            assert (config["epochs"], config["net"]) == (50, {"depth": 3})
    else:
        with pytest.raises(ValueError, match="at least one domain"):
            later.set_search_properties("loss", "min", {"epochs": 50})


class Table:
    def __init__(self, rows):
        self.rows = rows


@pytest.mark.parametrize("through_a_checkpoint", [False, True])
@pytest.mark.parametrize("make", [str, lambda n: np.full(9999, n), Table])
def test_only_a_trial_with_todays_constants_is_recommended(make, through_a_checkpoint, tmp_path):
    def run(search, data, offset):
        search = restored(search, tmp_path) if through_a_checkpoint else search
        constant = data if isinstance(data, str) else ("__ref_ph", "1")
        search.set_search_properties("loss", "min", X | {"data": constant})
        suggest_and_tell(search, lambda config: {"loss": offset, "config/data": data}, 2)
        return search

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        search = run(run(IDONESearch(seed=0), make(1), 10), make(1), 11)
        assert search.recommend().value == 10
    with pytest.warns(UserWarning, match="earlier results .*'data' was") as said:
        search = run(search, make(2), 20)
    assert (count_warnings(said), search.recommend().value) == (1, 20)
    assert restored(search, tmp_path).recommend().value == 20
    with pytest.warns(UserWarning, match="earlier results"):
        assert run(search, make(1), 30).recommend().value == 10


def test_earlier_results_stand_in_until_todays_come():
    search = used()
    with pytest.warns(UserWarning, match="'epochs' was 1 and is 2"):
        search.set_search_properties("loss", "min", X | {"epochs": 2, "net": {"depth": 2}})
    with pytest.warns(UserWarning, match="No result has today's constants"):
        assert search.recommend().value == used().recommend().value


@pytest.mark.filterwarnings("error")
def test_a_resumed_job_is_the_same_though_its_objects_pickle_otherwise(tmp_path):
    first, resumed = IDONESearch(), IDONESearch()
    for search, loss in ((first, 1), (resumed, 2)):
        search.set_search_properties("loss", "min", X | {"data": ("__ref_ph", "1")})
        if search is resumed:
            restored(first, tmp_path, resumed)
        suggest_and_tell(search, lambda _, n=loss: {"loss": n, "config/data": Table(n)}, 1)
    assert resumed.recommend().value == 1


def test_what_a_searcher_is_given_outlasts_a_restore(tmp_path):
    points = [{"x": used().recommend().params["x"]}, {"x": 77}]
    given = IDONESearch(points_to_evaluate=points, allowed=lambda config: config["x"] % 7 == 0)
    given.add_evaluated_point({"x": 14}, -1)
    later = restored(used(), tmp_path, given)
    first, *rest = (config["x"] for config in suggest_and_tell(later, len, 4))
    assert (first, [x % 7 for x in rest], later.recommend().value) == (77, [0, 0, 0], -1)


def test_copies_of_an_unused_searcher_without_a_seed_differ():
    search = search_for({"x": tune.uniform(0, 1)}, seed=None)
    assert len({copy.deepcopy(search).suggest("t")["x"] for _ in range(3)}) == 3


def test_a_recommendation_lies_in_todays_space():
    points = [{"x": 0}, {"x": 3}]
    search = search_for(
        {"x": tune.randint(2, 6)}, points_to_evaluate=points, evaluated_rewards=[0, 3]
    )
    assert search.recommend().params == {"x": 3}


@pytest.mark.newest_only
def test_real_tuners_one_after_the_other(fit):
    def trainable(config):
        return {"loss": config["x"], "epochs": config["epochs"]}

    search = IDONESearch(X, mode="min")  # the metric is the Tuner's
    results = fit(trainable, {"epochs": 1}, search, 2)
    later = IDONESearch()
    later.restore_from_dir(results.experiment_path)
    with pytest.warns(UserWarning, match="'epochs' was 1 and is 50"):
        assert [r.metrics["epochs"] for r in fit(trainable, {"epochs": 50}, later, 2)] == [50, 50]
    assert fit(trainable, None, later, 1)[0].metrics["epochs"] == 50
    assert [bool(values) for _, values, *_ in history_of(later)] == [True] * 5
    with pytest.raises(ValueError, match="mode was 'min' and is 'max'"):
        fit(trainable, {"epochs": 1}, search, 2, mode="max")
