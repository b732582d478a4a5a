"""Among many branches, the one that was tuned first does not keep the study to itself."""

import collections
import pickle

import optuna
import pytest
from objectives import distinct, run, sequence
from optuna.samplers import PartialFixedSampler

from idone_integrations import IDONESampler
from idone_integrations.core.strategies.branches import Branches
from idone_integrations.core.study.observation import Observation


def slopes(trial, count=12, step=0.05):
    """Untuned, the branches look alike: their floors differ by less than their floats matter."""
    branch = trial.suggest_categorical("branch", range(count))
    return branch * step + sum(trial.suggest_float(f"{branch}.{i}", 0, 1) for i in range(4))


def tuned(study):
    return {t.params["branch"] for t in study.trials if t.value < t.params["branch"] * 0.05 + 0.1}


def branches_of(trials):
    return collections.Counter(trial.params["branch"] for trial in trials)


@pytest.mark.parametrize("seed", range(2))
def test_one_branch_after_another_is_tuned_also_when_cma_runs_would_begin(seed):
    study = run(slopes, 190, seed=seed)
    assert len(tuned(study)) >= 9
    assert study.best_value < 0.01


def test_where_tuning_cannot_close_the_gaps_the_trials_go_to_untried_branches():
    study = run(lambda trial: slopes(trial, count=200, step=100), 100)
    assert len(branches_of(study.trials[50:])) >= 30


def test_a_challenger_that_begins_to_fail_is_given_up():
    def objective(trial):
        value = slopes(trial)
        if trial.number >= 30 and trial.params["branch"] != leader:
            raise ArithmeticError
        return value

    study = run(objective, 30)
    leader = study.best_params["branch"]
    study.optimize(objective, 60, catch=ArithmeticError)
    others = branches_of(study.trials[30:])
    del others[leader]
    assert 0 < max(others.values()) <= 10


def test_untried_branches_take_nothing_from_a_best_branch_that_turns_out_to_be_an_anomalous_trial():
    def objective(trial):
        value = trial.suggest_float("shared", 0, 1) + slopes(trial, count=200, step=100)
        # It takes later curves to show that a result should be one of its trial's reports.
        for step in range(3) if trial.number >= 30 else ():
            trial.report(value + 2 - step, step)
        return -1e6 if trial.number == 30 else value

    study = run(objective, 30)
    study.enqueue_trial({"shared": 0.9})
    study.optimize(objective, 30)
    assert all(trial.params["shared"] != 0.9 for trial in study.trials[35:])


def test_a_rule_and_a_fixed_switch_hold_for_challengers():
    study = run(slopes, 40)
    study.sampler = IDONESampler(seed=0, allowed=lambda params: params["branch"] % 3 == 0)
    study.optimize(slopes, 70)
    assert set(branches_of(study.trials[40:])) == {0, 3, 6, 9}
    with pytest.warns(optuna.exceptions.ExperimentalWarning):
        study.sampler = PartialFixedSampler({"branch": 1}, IDONESampler(seed=0))
    study.optimize(slopes, 25)
    assert min(trial.value for trial in study.trials[110:]) < 0.15


def test_running_trials_enter_different_untried_branches():
    def objective(trial):
        return slopes(trial, count=60, step=100)

    study = run(objective, 50)
    seen, running = set(branches_of(study.trials)), [study.ask() for _ in range(24)]
    for trial in running:
        objective(trial)
    new = [count for branch, count in branches_of(running).items() if branch not in seen]
    assert len(new) >= 12
    assert sum(new) - len(new) <= 1
    assert distinct(study.trials) == 74


def test_a_pickled_sampler_goes_on_with_the_same_challenger():
    study = run(slopes, 45)
    copy = pickle.loads(pickle.dumps(study))
    for each in (study, copy):
        each.optimize(slopes, 15)
    assert sequence(copy) == sequence(study)


def tally(*trials):
    branches = Branches()
    for row, (level, value, more) in enumerate(trials):
        branches.add(level, Observation({"switch": level, "x": row}, (value,), row=row, **more))
    return branches


@pytest.mark.parametrize(
    "more", [{"stopped": True}, {"is_anomalous": True}, {"constraints": {"c": 1}}]
)
def test_only_a_sound_and_feasible_result_takes_the_lead(more):
    branches = tally((0, 5.0, {}), (0, 4.0, {}), (1, 4.5, {}), (2, -100.0, more))
    assert branches.incumbent.row == 1
    assert 1 in branches.challengers()


def test_a_challenger_stays_for_as_long_as_it_closes_its_gap():
    start = [(0, 9.0, {}), (0, 0.0, {})]
    assert tally(*start, *((1, 8 * 0.8**i, {}) for i in range(6))).challengers() == [1]
    assert tally(*start, *((1, 8 * 0.95**i, {}) for i in range(6))).challengers() == []


def test_a_best_branch_with_no_points_left_has_converged():
    assert tally((0, 0.0, {}), *((level, 1.0, {}) for level in (1, 2, 3))).best_has_converged
