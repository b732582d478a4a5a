"""Summaries of jobs that other search algorithms ran."""

import json
import math

import pytest
from ray import tune
from ray.tune.schedulers import ASHAScheduler
from ray.tune.search.basic_variant import BasicVariantGenerator
from searching import reporting

from idone_integrations import Choice, Float, IDONESearch, Int, summarize
from idone_integrations.ray_searcher.space.inferred import infer_space
from idone_integrations.reviewing.command import main


def test_a_random_search_under_a_scheduler(fit, capsys):
    def trainable(config):
        if config["net"]["act"] is math.cos:
            raise ArithmeticError
        for epoch in range(1, 5):
            reporting.report({"eval": {"score": math.log10(config["rate"]) - 1 / epoch}})

    acts = [math.sin, math.exp, math.sin, math.exp, math.cos]
    space = {"rate": tune.loguniform(1e-5, 1), "net": {"act": tune.grid_search(acts)}, "n": 3}
    asha, search = ASHAScheduler(max_t=4, reduction_factor=2), BasicVariantGenerator(random_state=0)
    results = fit(trainable, space, search, 2, "eval/score", "max", scheduler=asha)
    summary, best = summarize(results), results.get_best_result()
    first = summary.contenders[0]
    assert (first.trial, first.params) == (best.metrics["trial_id"], best.config)
    assert first.value == best.metrics["eval"]["score"]
    whole = {r.metrics["trial_id"] for r in results if r.metrics.get("training_iteration") == 4}
    assert {each.trial for each in summary.contenders} <= whole
    assert set(summary.importances) == {"rate", "net/act"}
    assert str(summary).startswith("2 of the 10 trials failed.")
    capsys.readouterr()
    main([results.experiment_path])
    assert capsys.readouterr().out == f"{summary}\n"
    main([f"{results.experiment_path}/..", "--json"])
    assert json.loads(capsys.readouterr().out)["contenders"][0]["trial"] == first.trial
    analysis = tune.ExperimentAnalysis(results.experiment_path)
    analysis.trials.reverse()  # Tune writes them to its folder from a set
    assert summarize(analysis) == summary


@pytest.mark.newest_only
def test_the_goal_may_be_the_searchers_or_missing(fit):
    space = {"x": tune.randint(0, 3)}
    search = IDONESearch(space, "loss", "min", stop_when_exhausted=True)
    results = fit(lambda config: {"loss": config["x"]}, {}, search, 9, None, None)
    assert summarize(results).contenders == summarize(search).contenders
    results = fit(lambda config: {"loss": config["x"]}, space, None, 1, None, None)
    with pytest.raises(ValueError, match="does not say which metric"):
        summarize(results)


class Decay:
    def __init__(self, rate):
        self.rate = rate


def test_axes_are_made_out_from_configs():
    configs = [
        {
            "rate": 10.0**-i,
            "n": 8 * i,
            "flag": i > 4,
            "sizes": [i, 1],
            "f": Decay(i % 2),
            "c": Decay(0),
        }
        | ({"extra": None} if i == 3 else {})
        for i in range(10)
    ]
    axes, points = infer_space(configs)
    assert axes == {
        "rate": Float(1e-9, 1, log=True),
        "n": Int(0, 72, step=8),
        "flag": Choice([False, True]),
        "f": Choice(["Decay({'rate': 0})", "Decay({'rate': 1})"]),
        "sizes/0": Int(0, 9),
        "extra": Choice([None]),
    }
    assert ["extra" in point for point in points[2:4]] == [False, True]
