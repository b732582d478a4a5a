import math

import numpy as np
import optuna
import pytest
from objectives import drive, run
from scipy.spatial.distance import pdist

from idone_integrations import Choice, Float, Int, Optimizer
from idone_integrations.core.acquisition.priors import log_prior_of_middle
from idone_integrations.core.space.encoding import Space


@pytest.mark.parametrize(("is_pruned", "low", "high"), [(False, 0, 0.5), (True, 0.5, math.inf)])
def test_the_noise_is_held_low_unless_most_steps_went_to_stopped_trials(is_pruned, low, high):
    def objective(trial):
        luck = np.random.default_rng(trial.number).normal()
        value = trial.suggest_float("x", 0, 1) + trial.suggest_float("y", 0, 1) + luck
        for step in (1, 2):
            trial.report(value + 2 - step, step)
            if is_pruned and trial.number % 8:
                raise optuna.TrialPruned
        return value

    model = run(objective, 40).sampler._records[0].engine._models.strategy._bayesian
    noise = model._window.matrix(np.random.default_rng(0)).kernel.noise
    assert low < noise < high  # about 0.2 if it is held, and over 1 if it is free


def test_several_variables_improve_in_one_trial():
    def bowl(params):
        return sum((value - i / 10) ** 2 for i, value in enumerate(params.values(), start=1))

    optimizers = (Optimizer(dict.fromkeys("abcdefgh", Float(0, 1)), seed=s) for s in range(8))
    scores = [math.log10(min(map(bowl, drive(each, bowl, 60)))) for each in optimizers]
    assert np.mean(scores) < -3.4  # -3.7 and -3.1


def test_trials_that_run_at_once_spread_out():
    def usual_gap(seed):
        optimizer = Optimizer(dict.fromkeys("ab", Float(0, 1)), seed=seed)
        drive(optimizer, lambda p: (p["a"] - 0.3) ** 2 + (p["b"] - 0.6) ** 2, 6)
        return np.median(pdist([list(optimizer.ask().values()) for _ in range(8)]))

    assert np.median([usual_gap(seed) for seed in range(5)]) > 0.06  # 0.1 or more, and 0.02


def test_a_lone_good_trial_on_a_rounded_plateau_leads_to_the_optimum():
    def found(seed):
        centre = np.random.default_rng(seed).uniform(0.15, 0.85, 4)

        def objective(trial):
            point = np.array([trial.suggest_float(name, 0, 1) for name in "abcd"])
            return round(min(np.square(point - centre).sum(), 0.1) / 0.02) * 0.02

        return run(objective, 80, seed=seed).best_value == 0

    assert sum(map(found, range(32))) >= 14  # Two in three do, and with a free noise one in four.


def test_where_most_trials_learn_nothing_the_search_stays_with_those_that_do():
    def share_that_learn(seed):
        rng = np.random.default_rng(seed)
        centre = rng.uniform(0.3, 0.7, 2)

        def loss(trial):
            point = np.array([trial.suggest_float(name, 0, 1) for name in "abcdef"])
            return min(12 * np.square(point[:2] - centre).sum(), 0.69) + rng.normal(0, 0.01)

        return np.mean([trial.value < 0.5 for trial in run(loss, 50, seed=seed).trials[20:]])

    assert np.mean([share_that_learn(seed) for seed in range(6)]) > 0.5  # At random, 13% do.


def test_the_prior_of_the_optimum_falls_towards_the_bounds_of_wide_numbers_alone():
    space = Space({"x": Float(1, 100, log=True), "few": Int(0, 2), "c": Choice(range(9))})
    points = [[10, 1, 4], [10, 0, 8], [np.nan, 2, 0], [3, 1, 4], [1, 1, 4], [100, 1, 4]]
    prior = np.exp(log_prior_of_middle(space, np.array(points, float)))
    assert prior == pytest.approx([1, 1, 1, 0.93, 0.56, 0.56], abs=0.01)
