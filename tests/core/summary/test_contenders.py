import math

import numpy as np
import pytest
from objectives import BOWL_SPACE, bowl_at, drive, run
from optuna.samplers import RandomSampler

from idone_integrations import Float, Int, Optimizer, summarize


def truth(params):
    return sum((x - 6) ** 2 for x in params.values())


def test_noise_does_not_fool_it():
    recommended, luckiest, errors = [], [], []
    for seed in range(20):
        rng, seen = np.random.default_rng(seed), []
        optimizer = Optimizer(dict.fromkeys("abcde", Int(0, 10)), seed=seed)
        for _ in range(100):
            point = optimizer.ask()
            seen.append((truth(point) + rng.normal(0, 8), truth(point)))
            optimizer.tell(point, seen[-1][0])
        best = optimizer.recommend()
        recommended.append(truth(best.params))
        luckiest.append(min(seen)[1])
        errors.append(abs(best.value - truth(best.params)) / max(best.uncertainty, 1e-9))
    assert np.mean(recommended) <= 0.85 * np.mean(luckiest)
    assert 0.3 < np.median(errors) < 2


@pytest.mark.parametrize(
    "objective",
    [
        bowl_at,
        lambda p: 100 * (p["b"] - p["a"] ** 2) ** 2 + (1 - p["a"]) ** 2 + p["c"] + p["d"],
        lambda p: 1e9 if p["a"] > 15 else bowl_at(p),
    ],
)
def test_without_noise_it_is_the_best_trial(model, objective):
    optimizer = Optimizer(BOWL_SPACE, model=model, seed=0)
    points = drive(optimizer, objective, 60)
    best = optimizer.recommend()
    assert objective(best.params) == min(map(objective, points))
    assert (best.value, best.uncertainty) == (objective(best.params), 0)


def test_kinks_may_be_noise_but_the_best_trial_stays_within_reach(model):
    def kinked(p):
        return abs(p["a"] - 3) + abs(p["b"] - p["c"]) + math.sin(p["d"] / 2)

    def is_held(seed):
        optimizer = Optimizer(BOWL_SPACE, model=model, seed=seed)
        drive(optimizer, kinked, 60)
        best = summarize(optimizer).contenders[0]
        return best.low <= kinked(best.params) <= best.high

    assert sum(map(is_held, range(6))) >= 5


def test_in_a_used_up_space_an_equal_repeat_shows_that_there_is_no_noise():
    rng = np.random.default_rng(0)
    table, optimizer = rng.random(60), Optimizer({"x": Int(0, 59)})
    for x in [*range(60), 5]:
        optimizer.tell({"x": x}, table[x])
    best = optimizer.recommend()
    assert (best.params, best.value, best.uncertainty) == ({"x": table.argmin()}, table.min(), 0)


@pytest.mark.parametrize("cached", [[0], [30], [0] * 9, [0, 1, 2, 3, 4]])
def test_results_from_a_cache_do_not_outweigh_the_evidence_of_noise(cached):
    rng, optimizer = np.random.default_rng(0), Optimizer({"x": Float(0, 1), "y": Float(0, 1)})
    trials = sorted(((x - 0.4) ** 2 + y + rng.normal(0, 0.2), x, y) for x, y in rng.random((60, 2)))
    for value, x, y in trials:
        optimizer.tell({"x": x, "y": y}, value)
    before = optimizer.recommend()
    for value, x, y in (trials[rank] for rank in cached):
        optimizer.tell({"x": x, "y": y}, value)
    assert before.uncertainty > 0
    assert optimizer.recommend() == before


def test_many_equal_repeats_show_that_there_is_no_noise():
    table, optimizer = np.random.default_rng(0).random(60), Optimizer({"x": Int(0, 99)})
    for x in [*range(60), *range(20)]:
        optimizer.tell({"x": x}, table[x])
    assert optimizer.recommend().uncertainty == 0


@pytest.mark.parametrize("scale", [2.0**-700, 2.0**600])
def test_the_scale_of_the_values_changes_nothing(scale):
    def recommendation(scale):
        rng, optimizer = np.random.default_rng(0), Optimizer({"x": Float(0, 1)})
        for x in np.linspace(0, 1, 40):
            optimizer.tell({"x": x}, scale * ((x - 0.4) ** 2 + rng.normal(0, 0.05)))
        best = optimizer.recommend()
        return best.params["x"], best.value / scale, best.uncertainty / scale

    assert recommendation(scale) == pytest.approx(recommendation(1))


def test_a_blow_up_does_not_swamp_the_estimate():
    rng, optimizer = np.random.default_rng(0), Optimizer({"x": Float(0, 1)})
    for x in np.linspace(0, 1, 80):
        optimizer.tell({"x": x}, 1e12 if x > 0.97 else 5 + (x - 0.4) ** 2 + rng.normal(0, 0.02))
    best = optimizer.recommend()
    assert best.params["x"] == pytest.approx(0.4, abs=0.15)
    assert best.value == pytest.approx(5, abs=0.03)


def test_asking_for_it_does_not_change_the_search():
    asked, left_alone = (Optimizer(BOWL_SPACE, seed=0) for _ in range(2))
    drive(asked, bowl_at, 12)
    asked.recommend()
    assert drive(asked, bowl_at, 5) == drive(left_alone, bowl_at, 17)[12:]


def test_it_says_what_is_lacking():
    optimizer = Optimizer({"x": Int(0, 9)})
    with pytest.raises(ValueError, match=r"No trial .* is complete"):
        optimizer.recommend()
    optimizer.tell({"x": 1}, [1, 9], constraints={"memory": 2})
    with pytest.raises(ValueError, match=r"objective is None; expected .* 0 to 1"):
        optimizer.recommend()
    with pytest.raises(ValueError, match="None of the 1 complete trials is feasible"):
        optimizer.recommend(objective=0)
    optimizer.tell({"x": 2}, [2, 8])
    assert optimizer.recommend(objective=1).value == 8


@pytest.mark.parametrize("seed", range(3))
def test_noise_that_is_slight_beside_the_range_of_values_is_still_noise(seed):
    rng = np.random.default_rng(seed)

    def objective(trial):
        return (trial.suggest_float("x", -10, 10) - 2) ** 2 + rng.normal(0, 0.001)

    best = summarize(run(objective, 20, sampler=RandomSampler(seed=seed))).contenders[0]
    assert 0 < best.high - best.low < 0.05
