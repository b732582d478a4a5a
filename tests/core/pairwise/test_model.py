"""The default model's own mechanisms. A comment gives what is measured with, and without, each."""

import math

import numpy as np
import optuna
import pytest
from objectives import drive, run
from scipy.spatial.distance import pdist

from idone_integrations import Float, Optimizer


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

    model = run(objective, 40).sampler._records[0].engine._fitted.search.model
    noise = model._window.factor(np.random.default_rng(0)).kernel.noise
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
