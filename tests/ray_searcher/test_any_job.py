"""Summaries of jobs that other search algorithms ran."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from ray import tune
from ray.tune.schedulers import ASHAScheduler
from ray.tune.search import Repeater
from ray.tune.search.basic_variant import BasicVariantGenerator
from searching import reporting

from idone_integrations import Choice, Float, IDONEScheduler, IDONESearch, Int, summarize
from idone_integrations.ray_searcher.importing import infer_space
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


def command(capsys, *arguments):
    capsys.readouterr()
    main([*map(str, arguments), "--json"])
    return json.loads(capsys.readouterr().out)["contenders"]


def test_a_trial_that_ends_itself_with_the_best_result_wins(fit, capsys):
    def trainable(config):
        for epoch, loss in enumerate([[0.5, 0.2, 0.6], [0.6, 0.3]][config["x"]]):
            reporting.report({"loss": loss, "done": (config["x"], epoch) == (1, 1)})

    search = IDONESearch(points_to_evaluate=[{"x": 0}, {"x": 1}])
    results = fit(trainable, {"x": tune.randint(0, 2)}, search, 2)
    assert [summarize(each).contenders[0].params for each in (results, search)] == [{"x": 1}] * 2
    assert command(capsys, results.experiment_path)[0]["params"] == {"x": 1}


@pytest.mark.newest_only
def test_a_trial_that_the_end_of_the_job_cuts_off_is_no_contender(fit, capsys):
    class AtTheSecondTrial(tune.Stopper):
        calls = 0

        def __call__(self, trial_id, result):
            self.calls += 1
            return False

        def stop_all(self):
            return self.calls >= 7

    def trainable(config):
        for epoch in range(5):
            reporting.report({"loss": epoch - config["x"]})

    space, stop = {"x": tune.grid_search([0, 1])}, AtTheSecondTrial()
    results = fit(trainable, space, None, 1, stop=stop, max_concurrent_trials=1)
    assert [each.params for each in summarize(results).contenders] == [{"x": 0}]
    assert [each["params"] for each in command(capsys, results.experiment_path)] == [{"x": 0}]


@pytest.mark.newest_only
def test_repeats_are_runs_of_one_point(fit):
    def trainable(config):
        return {"loss": [[0, 5, 4], [1, 1.2, 0.8]][config["x"]][config["__trial_index__"]]}

    search = Repeater(IDONESearch(metric="loss", mode="min"), 3)
    summary = summarize(fit(trainable, {"x": tune.randint(0, 2)}, search, 6))
    assert (summary.contenders[0].params, summary.contenders[0].n_runs) == ({"x": 1}, 3)
    assert list(summary.importances) == ["x"]


@pytest.mark.newest_only
@pytest.mark.parametrize(
    ("metric", "mode", "scheduler"),
    [("score", None, ASHAScheduler(mode="max")), (None, "max", IDONEScheduler(metric="score"))],
)
def test_the_metric_and_the_mode_may_come_from_two_places(fit, metric, mode, scheduler, capsys):
    def trainable(config):
        return {"score": config["x"], "size": config["x"]}

    space = {"x": tune.grid_search([1, 2])}
    results = fit(trainable, space, None, 1, metric, mode, scheduler=scheduler)
    assert summarize(results).contenders[0].params == {"x": 2}
    assert command(capsys, results.experiment_path)[0]["params"] == {"x": 2}
    other = command(capsys, results.experiment_path, "--metric", "size", "--mode", "min")
    assert other[0]["params"] == {"x": 1}


def test_reading_a_folder_runs_none_of_its_code_and_needs_no_module(fit, tmp_path, capsys):
    class Opener:
        """Like a storage, it makes a file when it is unpickled."""

        def __reduce__(self):
            return Path.touch, (tmp_path / "opened",)

    class Model:
        def __init__(self):
            self.opener = Opener()

    def trainable(config):
        return {"loss": np.float32(config["x"])}

    models = [Model(), Model()]
    first = [{"x": 0, "model": models[0]}]
    search = IDONESearch(seed=0, points_to_evaluate=first, allowed=lambda config: config["x"] > 0)
    space = {"x": tune.randint(0, 3), "model": tune.choice(models)}
    folder = Path(fit(trainable, space, search, 5).experiment_path)
    (tmp_path / "opened").unlink()
    before = {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}
    contenders = command(capsys, folder.as_uri())
    assert [(each["params"]["x"], each["n_runs"]) for each in contenders[:2]] == [(1, 1)] * 2
    assert not (tmp_path / "opened").exists()
    assert {file: file.read_bytes() for file in before} == before
