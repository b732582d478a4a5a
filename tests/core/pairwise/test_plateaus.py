"""Where most trials score alike, the few better ones are followed up."""

import numpy as np
import pytest
from objectives import run

from idone_integrations import Choice, Float, Int
from idone_integrations.benchmarks.real.jobs import JOBS
from idone_integrations.benchmarks.real.tables import Source, load
from idone_integrations.core.beliefs.belief import Belief
from idone_integrations.core.space.encoding import Space


def test_a_lone_good_trial_on_a_rounded_plateau_leads_to_the_optimum():
    def found(seed):
        centre = np.random.default_rng(seed).uniform(0.15, 0.85, 4)

        def objective(trial):
            point = np.array([trial.suggest_float(name, 0, 1) for name in "abcd"])
            return round(min(np.square(point - centre).sum(), 0.1) / 0.02) * 0.02

        return run(objective, 80, seed=seed).best_value == 0

    assert sum(map(found, range(20))) >= 11  # 12 to 15 of any 20; with the fault, 4 to 7


@pytest.mark.parametrize("seed", [1, 7])  # in these, few of the first trials learn
def test_a_network_that_seldom_learns_is_tuned_around_the_trials_that_do(tmp_path, seed):
    features = np.random.default_rng(0).normal(size=(3000, 24))
    rows = np.column_stack([features[:, 0] * features[:, 1] > 0, features])
    np.savetxt(tmp_path / "hard.csv", rows, delimiter=",")
    job, table = JOBS["network"], load(Source.of("hard", tmp_path / "hard.csv"))

    def objective(trial):
        return list(job.train(trial, table, trial.number))[-1].validation_loss

    with job.on_one_thread():
        later = run(objective, 50, seed=seed).trials[20:]
    assert sum((trial.value or 1) < 0.5 for trial in later) >= 10  # chance is a loss of 0.69


def test_the_prior_of_the_optimum_falls_towards_the_bounds_of_wide_numbers_alone():
    space = Space({"x": Float(1, 100, log=True), "few": Int(0, 2), "c": Choice(range(9))})
    points = [[10, 1, 4], [10, 0, 8], [np.nan, 2, 0], [3, 1, 4], [1, 1, 4], [100, 1, 4]]
    prior = np.exp(Belief(space).log_middle(np.array(points, float)))
    assert prior == pytest.approx([1, 1, 1, 0.93, 0.56, 0.56], abs=0.01)
