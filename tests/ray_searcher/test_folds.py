"""Racing on folds and seeds, on a real Ray."""

import json

import numpy as np
import pytest
from ray import tune
from ray.tune.search import BasicVariantGenerator
from searching import reporting

from idone_integrations import IDONEScheduler, IDONESearch, summarize
from idone_integrations.reviewing.readonly import read_stored_study

LEVELS = [5, 3, 9, 7, 1, 8]
DIFFICULTIES = [-20, 6, 4, 2, 8]  # Their mean is 0, and the first is so easy as to flatter anyone.


def training(*, closes, sign=1, shuffles=False):
    difficulties = DIFFICULTIES

    def trainable(config):
        rng, scores = np.random.default_rng(config["x"]), []
        for fold in rng.permutation(5).tolist() if shuffles else range(5):
            scores.append(sign * (config["x"] + difficulties[fold] + rng.normal(0, 0.01)))
            reporting.report({"eval": {"score": scores[-1]}, "fold": fold})
        if closes:
            reporting.report({"eval": {"score": np.mean(scores)}})

    return trainable


@pytest.mark.parametrize(
    ("settings", "mode", "closes", "shuffles"),
    [({}, "min", True, False), ({"folds": True, "time_attr": "fold"}, "max", False, True)],
)
def test_losers_are_stopped_and_every_reader_sees_means(fit, settings, mode, closes, shuffles):
    sign = 1 if mode == "min" else -1
    search = IDONESearch(points_to_evaluate=[{"x": x} for x in LEVELS])
    results = fit(
        training(closes=closes, sign=sign, shuffles=shuffles),
        {"x": tune.randint(0, 10)},
        search,
        len(LEVELS),
        "eval/score",
        mode,
        scheduler=IDONEScheduler(**settings),
        max_concurrent_trials=1,
    )
    last = {result.config["x"]: result.metrics for result in results}
    assert [len(json.loads(last[x]["idone_folds"])["scores"]) for x in LEVELS] == [5, 5, 1, 1, 5, 1]
    assert [sign * last[x]["eval"]["score"] for x in LEVELS] == pytest.approx(LEVELS, abs=0.1)
    assert results.get_best_result().config == {"x": 1}
    assert summarize(results).contenders[0].params == search.recommend().params == {"x": 1}
    restored = IDONESearch()
    restored.set_state(search.get_state() | {"cache": None})
    for study in (
        restored._snapshot(),
        read_stored_study(results.experiment_path, None, None, None),
    ):
        assert [trial.values[0] for trial in study.trials] == pytest.approx(LEVELS, abs=0.1)
        assert [trial.stopped for trial in study.trials] == [x > 5 for x in LEVELS]


def test_a_saved_scheduler_races_from_the_first_trial_of_the_next_job(fit, tmp_path):
    def job(scheduler, level):
        space, search = {"x": tune.grid_search([level])}, BasicVariantGenerator()
        (result,) = fit(training(closes=True), space, search, 1, "eval/score", scheduler=scheduler)
        return result.metrics["training_iteration"]

    first = IDONEScheduler()
    assert job(first, 1) == 6
    first.save(tmp_path / "scheduler")
    (second := IDONEScheduler()).restore(tmp_path / "scheduler")
    assert job(second, 9) == 1
