"""Reports that are no epochs, or not the objective's metric."""

import numpy as np
import optuna
import pytest
from objectives import bowl, run
from optuna.samplers import TPESampler


def in_other_units(trial, final):
    return {1000 * step: 50 * np.log1p(final) - 7 - step for step in range(1, 6)}


def shuffled_instances(trial, final):
    order = np.random.default_rng(trial.number).permutation(8).tolist()
    return {instance: final * (1 + instance % 3) + 40 * instance for instance in order}


@pytest.mark.parametrize("reports", [in_other_units, shuffled_instances])
def test_such_studies_are_at_least_as_good_as_tpes(reports):
    def objective(trial):
        final = bowl(trial)
        for step, value in reports(trial, final).items():
            trial.report(value, step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return final

    ours = [run(objective, 50, seed=seed).best_value for seed in range(4)]
    theirs = [run(objective, 50, sampler=TPESampler(seed=seed)).best_value for seed in range(4)]
    assert np.mean(ours) <= np.mean(theirs)


def test_thousands_of_reports_are_kept_as_a_few():
    study = run(bowl, 1)
    trial = study.trials[0]
    trial.intermediate_values = dict.fromkeys(range(20_000), 1.0)
    study.add_trial(trial)
    study.optimize(bowl, 1)
    assert len(study.sampler._records[0].engine.history[1].curve.steps) < 150


def regret_under(pruner, reports_of, seed, trials=50):
    """Of the best trial on a bowl, whether it was complete or not."""

    def objective(trial):
        floor = sum((trial.suggest_float(name, 0, 1) - 0.3) ** 2 for name in "xyz")
        trial.set_user_attr("floor", floor)
        for step, excess in enumerate(reports_of(trial), start=1):
            trial.report(floor + excess, step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return floor + excess

    study = run(objective, trials, seed=seed, pruner=pruner)
    return min(trial.user_attrs["floor"] for trial in study.trials)


@pytest.mark.parametrize(
    "excess", [300 / np.arange(1, 201), np.random.default_rng(0).normal(size=200)]
)
def test_a_trial_is_judged_at_a_step_that_long_curves_have_kept(excess):
    pruner = optuna.pruners.MedianPruner(n_warmup_steps=100, interval_steps=100)
    assert np.mean([regret_under(pruner, lambda _: excess, seed, 40) for seed in range(3)]) < 0.001


def test_a_trial_that_has_converged_is_not_taken_for_one_that_was_behind():
    def converging(trial):
        return np.round(np.exp(-np.arange(1, 31) * 0.05 * 100 ** trial.params["x"]), 2)

    pruner = optuna.pruners.PatientPruner(None, 3, min_delta=1e-9)
    assert np.mean([regret_under(pruner, converging, seed) for seed in range(3)]) < 0.001
