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
@pytest.mark.newest_only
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


def test_thousands_of_reports_are_compressed_once():
    study = run(bowl, 1)
    trial = study.trials[0]
    trial.intermediate_values = dict.fromkeys(range(20_000), 1.0)
    study.add_trial(trial)
    study.optimize(bowl, 1)
    kept = study.sampler._records[0].engine.study.trials[1].curve.steps
    assert len(kept) < 150
    assert (kept[11:] / kept[10:-1]).max() < 1.12


def floors_under(pruner, excess_of, seed):
    """Of 35 trials on a bowl, whose reports lie above their floor by `excess_of(trial)`."""

    def objective(trial):
        point = [trial.suggest_float(name, 0, 1) for name in "wxyz"]
        floors.append(floor := np.square(np.subtract(point, [0.2, 0.8, 0.3, 0.7])).sum())
        for step, report in enumerate(floor + excess_of(trial), start=1):
            trial.report(report, step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return report

    floors = []
    run(objective, 35, seed=seed, pruner=pruner)
    return floors


STEPS = np.arange(1, 201)


@pytest.mark.parametrize("excess", [3000 / STEPS, 5.0 * (STEPS % 5 > 0)], ids=["smooth", "rough"])
@pytest.mark.newest_only
def test_a_trial_is_judged_at_a_step_that_long_curves_have_kept(excess):
    pruner = optuna.pruners.SuccessiveHalvingPruner(100)
    late = [floors_under(pruner, lambda _: excess, seed)[-15:] for seed in range(2)]
    assert np.median(late) < 0.03


@pytest.mark.newest_only
def test_a_trial_that_has_converged_is_not_taken_for_one_that_was_behind():
    def converging(trial):
        return np.exp(-STEPS[:30] * 0.1 * 20 ** trial.params["x"]) + 1e-5 * STEPS[:30]

    pruner = optuna.pruners.PatientPruner(None, 3)
    assert np.mean([min(floors_under(pruner, converging, seed)) for seed in range(3)]) < 0.002
