"""`constraints_func` under Tune."""

import pytest
from ray import tune
from ray.tune.search import ConcurrencyLimiter
from searching import reporting, search_for, suggest_and_tell

from idone_integrations import IDONEScheduler, IDONESearch, summarize

SPACE = {"size": tune.uniform(0, 10)}


def result_of(config):
    return {"loss": -config["size"], "model": {"seconds": config["size"]}}


def too_slow(result):
    return [result["model/seconds"] - 4]


def test_the_search_stays_at_the_limit_also_after_a_checkpoint(tmp_path):
    search = search_for(SPACE, constraints_func=too_slow)
    configs = suggest_and_tell(search, result_of, 12)
    search.save(tmp_path / "search")
    (search := IDONESearch()).restore(tmp_path / "search")
    configs += suggest_and_tell(search, result_of, 18)
    assert sum(config["size"] <= 4 for config in configs) > 15
    assert 3.9 < search.recommend().params["size"] <= 4


@pytest.mark.parametrize("function", [lambda result: [result["typo"]], lambda result: 0.5])
def test_a_function_that_fails_is_named_once_and_its_trials_are_not_advised(function):
    search = search_for(SPACE, constraints_func=function)
    with pytest.warns(UserWarning, match="constraints_func failed") as said:
        suggest_and_tell(search, result_of, 6)
    assert sum("constraints_func" in str(warning.message) for warning in said) == 1
    with pytest.raises(ValueError, match="None of the 6 complete trials is feasible"):
        search.recommend()


def test_it_must_be_a_function():
    with pytest.raises(ValueError, match="constraints_func must be a function"):
        IDONESearch(constraints_func=[0])


def test_the_scheduler_and_a_summary_of_the_results_know_of_it(fit):
    def trainable(config):
        for epoch in range(1, 11):
            loss = 10 - config["size"] + 1 / epoch
            reporting.report({"loss": loss, "model": {"seconds": config["size"]}})

    points = [{"size": size} for size in (9.0, 3.0, 0.0)]
    search = IDONESearch(points_to_evaluate=points, constraints_func=too_slow)
    results = fit(trainable, SPACE, ConcurrencyLimiter(search, 1), 3, scheduler=IDONEScheduler())
    lengths = {each.config["size"]: each.metrics["training_iteration"] for each in results}
    assert lengths[9] == lengths[3] == 10 > lengths[0]
    assert [summarize(each).contenders[0].params for each in (search, results)] == [points[1]] * 2
