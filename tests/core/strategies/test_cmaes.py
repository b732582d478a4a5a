import math
from itertools import islice

import numpy as np
import optuna
import pytest
from objectives import distinct, drive, new_study

from idone_integrations import Choice, Float, IDONESampler, Int, Optimizer
from idone_integrations.core.space.encoding import Space
from idone_integrations.core.strategies.cmaes import CmaRun, EncodedTrial, Gaussian
from idone_integrations.core.study.observation import Observation

ROTATION = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5)))[0] * np.geomspace(1, 300, 5)
NAMES = [f"x{i}" for i in range(5)]


def slanted(params):
    return float(np.square((np.array([params[name] for name in NAMES]) - 0.35) @ ROTATION).sum())


def valley(trial):
    return slanted({name: trial.suggest_float(name, 0, 1) for name in NAMES})


def learnt(generations, seed):
    rng, gaussian = np.random.default_rng(seed), Gaussian(np.full(5, 0.6), 0.1)
    for _ in range(generations):
        points = gaussian.draw(gaussian.population_size, rng)
        gaussian.learn(points[np.square((points - 0.35) @ ROTATION).sum(axis=1).argsort()])
    return gaussian


def misfit(gaussian):
    return np.linalg.cond(np.cov((gaussian.draw(999, np.random.default_rng(0)) @ ROTATION).T))


def test_the_gaussian_learns_a_valleys_shape():
    gaussian = learnt(generations=120, seed=0)
    assert gaussian.m == pytest.approx(0.35, abs=1e-3)
    assert misfit(gaussian) < 100  # at first, 90,000


def test_the_gaussian_learns_it_sooner_than_at_the_usual_rates():
    misfits = [misfit(learnt(generations=70, seed=seed)) for seed in range(30)]
    assert np.median(misfits) < 20  # 10; at the usual rates, 35 to 45


def test_a_cma_run_on_noise_alone_comes_to_an_end():
    rng, space = np.random.default_rng(0), Space(dict.fromkeys(NAMES, Float(0, 1)))
    cma_run = CmaRun(space, np.full(5, 0.5), np.arange(5), Gaussian(np.full(5, 0.5), 0.1))
    while not cma_run.is_over and cma_run.count < 999:
        (point,) = cma_run.gaussian.draw(1, rng)
        cma_run.add(EncodedTrial(point, point, Observation({}, (rng.normal(),))))
    assert 100 < cma_run.count < 400


def test_a_far_point_that_was_not_drawn_moves_the_gaussian_like_a_long_draw():
    gaussian = Gaussian(np.full(5, 0.5), 0.001)
    points = gaussian.draw(gaussian.population_size, np.random.default_rng(0))
    points[0] = 0.9  # enqueued, and 900 deviations away
    gaussian.learn(points)
    assert gaussian.m == pytest.approx(0.5, abs=0.003)
    assert gaussian.deviations().max() < 0.002


@pytest.mark.parametrize("how", ["straight", "resumed"])
def test_a_slanted_valley_is_followed(how):
    assert best_in_the_valley(how, seed=0) < 0.05


def test_eight_workers_follow_a_slanted_valley():
    # One run in six ends above the bound, and another processor's rounding acts as another seed.
    # The median is 0.003 with CMA-ES runs, and 0.8 without them.
    good = (seed for seed in range(5) if best_in_the_valley("eight workers", seed) < 0.2)
    assert len(list(islice(good, 3))) == 3


def best_in_the_valley(how, seed):
    storage = optuna.storages.InMemoryStorage()
    new_study(storage=storage, study_name="s")
    count = 8 if how == "eight workers" else 1
    workers = [
        optuna.load_study(study_name="s", storage=storage, sampler=IDONESampler(seed=i))
        for i in range(count * seed, count * (seed + 1))
    ]
    running, rng = [], np.random.default_rng(seed)
    for number in range(700):
        study = workers[number % count]
        if how == "resumed" and number % 50 == 0:
            study.sampler = IDONESampler(seed=number)
        trial = study.ask()
        running.append((trial, valley(trial)))
        if len(running) == count:
            study.tell(*running.pop(rng.integers(count)))
    return study.best_value


def test_a_used_up_basin_is_left_and_the_best_is_still_recommended():
    def basins(params):
        x = np.array(list(params.values()))
        return min(np.square(x - 0.1).sum(), 3 * np.square(x - 0.6).sum() - 0.5)

    optimizer = Optimizer(dict.fromkeys("abc", Float(0, 1)), seed=0)
    for point in np.random.default_rng(0).uniform(0.05, 0.15, (100, 3)):
        optimizer.tell(params := dict(zip("abc", point, strict=True)), basins(params))
    best = min(map(basins, drive(optimizer, basins, 500)))
    assert best < -0.499
    assert optimizer.recommend().value == pytest.approx(best, abs=1e-3)


def test_it_goes_with_choices_conditions_failures_constraints_pruning_and_rules():
    def objective(trial):
        value = valley(trial) + trial.suggest_categorical("kind", [2, 0, 1])
        if trial.params["kind"] == 0:
            value += (trial.suggest_float("extra", 0, 1) - 0.5) ** 2
        trial.report(value + 5, 0)
        if trial.should_prune():
            raise optuna.TrialPruned
        return math.nan if trial.params["x0"] > 0.6 else value

    sampler = IDONESampler(
        seed=0, allowed=lambda p: p["x1"] < 0.4, constraints_func=lambda t: [t.params["x2"] - 0.4]
    )
    study = new_study(sampler=sampler)
    study.optimize(objective, 500)
    best = sampler.recommend(study)
    assert all(trial.params["x1"] < 0.4 for trial in study.trials[1:])
    assert (distinct(study.trials), best.params["kind"]) == (500, 0)
    assert best.params["x2"] <= 0.4
    assert best.value < 0.5


def test_a_restart_where_everything_fails_is_given_up():
    def corner(params):
        return None if max(params.values()) > 0.25 else sum((x - 0.1) ** 2 for x in params.values())

    optimizer = Optimizer(dict.fromkeys("ab", Float(0, 1)), seed=0)
    optimizer.tell({"a": 0.2, "b": 0.2}, 0.02)
    points = drive(optimizer, corner, 420)
    assert optimizer._engine._models.strategy.schedule.cma_runs_begun > 1
    assert sum(corner(point) is None for point in points[-100:]) < 50


def test_a_grid_is_used_up_without_a_repeat():
    optimizer = Optimizer(dict.fromkeys("abc", Int(0, 6)), seed=0)
    assert distinct(drive(optimizer, lambda p: sum((x - 2) ** 2 for x in p.values()), 343)) == 343


def test_pure_categories_take_no_cma_run():
    optimizer = Optimizer(dict.fromkeys("abcd", Choice(range(6))), seed=0)
    drive(optimizer, lambda params: sum(params.values()), 160)
    assert optimizer._engine._models.strategy.schedule.cma_runs_begun == 0
