"""Failed, pruned and infeasible trials, and several objectives."""

import pickle

import numpy as np
import optuna
import pytest
from objectives import TARGET, bowl, bowl_at, distinct, run, sequence
from optuna.pruners import HyperbandPruner, MedianPruner
from optuna.samplers import TPESampler
from optuna.trial import TrialState

from idone_integrations import IDONESampler

needs_set_constraint = pytest.mark.skipif(
    not hasattr(optuna.Trial, "set_constraint"), reason="new in Optuna 5"
)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("error", [ArithmeticError, optuna.TrialPruned])
@pytest.mark.newest_only
def test_a_failing_region_is_left(model, error, seed):
    def objective(trial):
        value = bowl(trial)
        if trial.params["d"] > 8:
            raise error
        return value

    study = run(objective, 100, model, seed)
    assert sum(trial.state != TrialState.COMPLETE for trial in study.trials[50:]) <= 12
    assert study.best_value <= (10 if model == "pairwise" else 40)  # the optimum is 9


def test_one_chance_failure_does_not_condemn_a_good_region():
    struck = []

    def objective(trial):
        value = bowl(trial)
        if 0 < value < 8 and not struck:
            struck.append(trial.number)
            raise ArithmeticError
        return value

    assert run(objective, 60).best_value == 0
    assert struck


def test_failures_that_strike_anywhere_do_not_stop_the_search(model):
    rng = np.random.default_rng(0)
    study = run(lambda trial: bowl(trial) / int(rng.random() > 0.2), 120, model)
    assert study.best_value <= (1 if model == "pairwise" else 5)  # random search: 10


def test_a_trial_that_fails_before_its_last_parameters_leaves_the_space_whole(model):
    def objective(trial):
        trial.suggest_int("a", 0, 20) / int(trial.number not in (0, 15))
        return bowl(trial)

    study = run(objective, 40, model)
    assert distinct(study.trials) == 40


def training(trial):
    final = bowl(trial)
    for epoch in range(9):
        trial.report(final + 1000 * (8 - epoch), epoch)
        if epoch < 8 and trial.should_prune():
            raise optuna.TrialPruned
    return final


@pytest.mark.parametrize("pruner", [MedianPruner, lambda: HyperbandPruner(1, 9)])
def test_pruning_misleads_nothing_and_all_brackets_are_seen(model, pruner):
    study = run(training, 80, model, pruner=pruner(), study_name="brackets")
    assert any(trial.state == TrialState.PRUNED for trial in study.trials)
    assert distinct(study.trials) == 80
    assert study.best_value <= (1 if model == "pairwise" else 30)


def test_pruned_trials_alone_lead_the_way(model):
    def objective(trial):
        trial.report(-bowl(trial), 0)
        raise optuna.TrialPruned

    study = run(objective, 80, model, direction="maximize")
    assert min(bowl_at(trial.params) for trial in study.trials) <= 6  # at random, 20


def constrained(constraint):
    def objective(trial):
        value = bowl(trial)
        trial.set_constraint("limit", constraint(trial.params))
        return value

    return objective


@needs_set_constraint
@pytest.mark.parametrize("seed", range(3))
def test_a_constraint_steers_the_search(model, seed):
    study = run(constrained(lambda p: sum(p.values()) - 18), 80, model, seed)
    assert study.best_trial.value <= 20  # the optimum is 16
    assert sum(study.sampler.recommend(study).params.values()) <= 18


@needs_set_constraint
def test_a_yes_or_no_constraint_steers_too():
    study = run(constrained(lambda p: sum(p.values()) > 18), 80)
    assert study.best_trial.value <= 26


@needs_set_constraint
def test_it_steers_while_nothing_is_feasible(model):
    study = run(constrained(lambda p: 77 - sum(p.values())), 40, model)  # 1 point in 5,500
    assert any(sum(trial.params.values()) >= 77 for trial in study.trials)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_constraints_that_another_sampler_stored_count():
    earlier = TPESampler(seed=0, constraints_func=lambda t: [sum(t.params.values()) - 18])
    study = run(bowl, 40, sampler=earlier)
    assert sum(IDONESampler().recommend(study).params.values()) <= 18


def over_budget(trial):
    return [sum(trial.params.values()) - 18]


def test_constraints_func_is_obeyed_stored_and_pickled(model):
    sampler = IDONESampler(model=model, seed=0, constraints_func=over_budget)
    study = run(bowl, 80, sampler=pickle.loads(pickle.dumps(sampler)))
    assert all(list(t.system_attrs["constraints"]) == over_budget(t) for t in study.trials)
    assert 16 <= min(t.value for t in study.trials if over_budget(t)[0] <= 0) <= 20
    assert sum(study.sampler.recommend(study).params.values()) <= 18


def test_constraints_func_sees_pruned_trials_but_not_failed_ones():
    def objective(trial):
        bowl(trial)
        raise [optuna.TrialPruned, ArithmeticError][trial.number]

    study = run(objective, 2, sampler=IDONESampler(constraints_func=over_budget))
    assert ["constraints" in trial.system_attrs for trial in study.trials] == [True, False]


@pytest.mark.parametrize(
    ("returned", "message"), [([np.nan], "cannot be NaN"), (3, "a list of"), (["a"], "a number")]
)
def test_a_bad_constraint_is_named_and_the_result_is_kept(returned, message):
    study = optuna.create_study(sampler=IDONESampler(constraints_func=lambda trial: returned))
    with pytest.raises(ValueError, match=message):
        study.optimize(bowl, 1)
    assert study.trials[0].value == bowl_at(study.trials[0].params)


def two_bowls(trial):
    return bowl(trial), sum((trial.params[name] - 15) ** 2 for name in TARGET)


def zdt2(trial):
    first, *rest = (trial.suggest_float(f"x{i}", 0, 1) for i in range(5))
    g = 1 + 9 * np.mean(rest)
    return first, g * (1 - (first / g) ** 2)


def hypervolume(study, reference):
    volume, ceiling = 0, reference[1]
    for x, y in sorted(trial.values for trial in study.trials):
        if x < reference[0] and y < ceiling:
            volume, ceiling = volume + (reference[0] - x) * (ceiling - y), y
    return volume


@pytest.mark.parametrize(("objective", "reference"), [(two_bowls, (400, 400)), (zdt2, (1.1, 4))])
@pytest.mark.newest_only
def test_the_hypervolume_is_at_least_tpes(objective, reference):
    def volume(kind, seed):
        study = run(objective, 80, sampler=kind(seed=seed), directions=["minimize"] * 2)
        return hypervolume(study, reference)

    ours, theirs = (
        [volume(kind, seed) for seed in range(3)] for kind in (IDONESampler, TPESampler)
    )
    assert np.mean(ours) >= np.mean(theirs)


def test_every_model_serves_both_objectives_in_their_directions(model):
    def objective(trial):
        near, far = two_bowls(trial)
        return near, -far

    study = run(objective, 120, model, directions=["minimize", "maximize"])
    assert study.sampler.recommend(study, objective=0).value < 8  # random search: 10 and -26
    assert study.sampler.recommend(study, objective=1).value > -8


@pytest.mark.parametrize("scale", [1e160, 1e300, 1e-200])
@pytest.mark.newest_only
def test_a_bowl_is_found_at_any_scale(model, scale):
    def best(scale):
        studies = (run(lambda trial: scale * bowl(trial), 50, model, seed) for seed in range(3))
        return np.mean([study.best_value / scale for study in studies])

    assert best(scale) <= best(1) + 1


def test_several_objectives_at_any_scale():
    def front(scale):
        study = run(lambda t: (scale * bowl(t), t.params["a"]), 25, directions=["minimize"] * 2)
        return sequence(study)

    assert front(2.0**600) == front(1)


def test_recommend_heeds_constraints_that_the_study_was_run_without():
    def objective(trial):
        if (x := trial.suggest_int("x", 0, 9)) != 5:
            trial.set_user_attr("excess", 5 - x)
        return x

    study = run(objective, 10, sampler=optuna.samplers.GridSampler({"x": range(10)}))
    assert IDONESampler(constraints_func=lambda t: [4 - t.params["x"]]).recommend(study).value == 4
    with pytest.warns(UserWarning, match="constraints_func failed on 1 trials.*KeyError"):
        sampler = IDONESampler(constraints_func=lambda t: [t.user_attrs["excess"]])
        assert sampler.recommend(study).value == 6
