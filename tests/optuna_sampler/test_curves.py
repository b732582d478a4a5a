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
