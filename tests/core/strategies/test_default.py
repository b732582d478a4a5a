"""Whatever a user changes or asks for holds alike before the CMA-ES runs and during them."""

import numpy as np
import optuna
import pytest
from objectives import drive, new_study
from optuna.samplers import PartialFixedSampler

from idone_integrations import Choice, Float, IDONESampler, Optimizer
from idone_integrations.core.strategies.cmaes import CmaRun

OPTIMUM = dict(zip("abcdefg", (0.3, 0.65, 0.45, 0.7, 0.25, 0.6, 0.35), strict=True))


def bowl(names="abc", lowest_a=0.0):
    def objective(trial):
        lows = dict.fromkeys(names, 0.0) | {"a": lowest_a}
        return sum((trial.suggest_float(n, lows[n], 1) - OPTIMUM[n]) ** 2 for n in names)

    return objective


def schedule_of(study):
    return study.sampler._records[0].engine._models.strategy.schedule


@pytest.mark.parametrize("trials", [50, 110, 250])
def test_added_floats_are_tuned(trials):
    def regret(seed):
        study = new_study(seed=seed)
        study.optimize(bowl(), trials)
        study.optimize(bowl("abcdefg"), 40)
        return min(trial.value for trial in study.trials[trials:])

    assert np.median([regret(seed) for seed in range(3)]) < 0.005  # a CMA-ES run alone leaves 0.05


@pytest.mark.parametrize("change", ["widens", "narrows", "fixes", "constrains"])
def test_a_change_during_a_cma_run_is_followed(change):
    study = new_study()
    study.optimize(bowl(lowest_a=0.5 if change == "widens" else 0), 150)
    assert isinstance(schedule_of(study).phase, CmaRun)
    if change == "fixes":
        study.sampler = PartialFixedSampler({"a": 0.5}, study.sampler)
    if change == "constrains":
        study.sampler = IDONESampler(seed=0, constraints_func=lambda t: [0.5 - t.params["a"]])
    study.optimize(bowl(lowest_a=0.5 if change == "narrows" else 0), 40)
    lowest_a = 0.3 if change == "widens" else 0.5
    best = min(t.value for t in study.trials[150:] if change == "widens" or t.params["a"] >= 0.5)
    assert best - (lowest_a - OPTIMUM["a"]) ** 2 < 0.002


def test_cma_runs_return_after_a_lasting_restriction():
    study = new_study()
    study.optimize(bowl(), 120)
    study.optimize(bowl(lowest_a=0.5), 110)
    schedule = schedule_of(study)
    assert isinstance(schedule.phase, CmaRun)
    assert schedule.best.observation.params["a"] >= 0.5


def price(trial):
    return 1000 ** trial.params["size"]


def sized(trial):
    trial.suggest_float("size", 0, 1)
    return bowl()(trial)


@pytest.mark.parametrize("seed", range(5))
def test_trials_stay_cheap_during_the_cma_runs(seed):
    study = new_study(sampler=IDONESampler(seed=seed, cost=price))
    study.optimize(sized, 250)
    assert schedule_of(study).cma_runs_begun
    assert np.mean([price(trial) for trial in study.trials[100:]]) < 10  # at random, 145


def test_a_cost_that_is_set_late_is_heeded():
    def mean_price(seed):
        study = new_study(seed=seed)
        study.optimize(sized, 150)
        study.sampler = IDONESampler(seed=seed, cost=price)
        study.optimize(sized, 40)
        return np.mean([price(trial) for trial in study.trials[150:]])

    assert np.median([mean_price(seed) for seed in range(3)]) < 30


def test_a_new_sampler_is_where_the_live_one_was_with_eight_in_flight():
    storage, rng, running = optuna.storages.InMemoryStorage(), np.random.default_rng(0), []
    live = new_study(storage=storage, study_name="s")
    for _ in range(200):
        trial = live.ask()
        running.append((trial, bowl()(trial)))
        if len(running) == 8:
            live.tell(*running.pop(rng.integers(8)))
    new = optuna.load_study(study_name="s", storage=storage, sampler=IDONESampler(seed=1))
    for study in (live, new):
        bowl()(study.ask())
    theirs, ours = (schedule_of(study).phase.gaussian for study in (live, new))
    assert theirs.sigma < 0.1
    assert [*ours.m, ours.sigma] == pytest.approx([*theirs.m, theirs.sigma], rel=1e-9)


def test_categories_get_their_share_of_a_long_study():
    space = dict.fromkeys("ab", Float(0, 1)) | dict.fromkeys("uvwxyz", Choice(range(3)))
    optimizer, phases = Optimizer(space, seed=0), []
    for _ in range(400):
        drive(optimizer, lambda p: sum((value - 0.3) ** 2 for value in p.values()), 1)
        phases.append(optimizer._engine._models.strategy.schedule.phase)
        if len(phases) > 1 and isinstance(phases[-2], CmaRun) and phases[-1] is not phases[-2]:
            break
    assert phases[-1].trials_left == 3 * phases[-2].count
