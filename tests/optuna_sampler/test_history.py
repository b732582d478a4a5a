import copy
import math
import pickle

import numpy as np
import optuna
import pytest
from objectives import TARGET, bowl, bowl_at, distinct, grid, new_study, run, sequence
from optuna.distributions import IntDistribution
from optuna.samplers import PartialFixedSampler, RandomSampler

from idone_integrations import IDONESampler


def made_up_trials(count, seed=0):
    distributions = dict.fromkeys(TARGET, IntDistribution(0, 20))
    rows = np.random.default_rng(seed).integers(21, size=(count, 4)).tolist()
    points = [dict(zip(TARGET, row, strict=True)) for row in rows]
    return [
        optuna.create_trial(params=p, distributions=distributions, value=bowl_at(p)) for p in points
    ]


@pytest.mark.newest_only
def test_a_study_resumed_eight_times_with_one_seed_repeats_nothing(model, tmp_path):
    settings = {"storage": f"sqlite:///{tmp_path}/s.db", "study_name": "s", "load_if_exists": True}
    for _ in range(8):
        study = run(bowl, 5, model, **settings)
    assert distinct(study.trials) == 40


@pytest.mark.parametrize("count", [150, pytest.param(10_000, marks=pytest.mark.newest_only)])
def test_added_trials_count_from_the_first_suggestion(model, count):
    study = new_study(model)
    study.add_trials(made_up_trials(count))
    study.optimize(bowl, 3)
    assert max(trial.value for trial in study.trials[count:]) < 60  # at random, 220
    assert distinct(study.trials) == distinct(study.trials[:count]) + 3


def test_another_samplers_trials_are_not_repeated(model):
    study = run(grid, 15, sampler=RandomSampler(0))
    left = 25 - distinct(study.trials)
    study.sampler = IDONESampler(model=model)
    study.optimize(grid, left)
    assert distinct(study.trials) == 25


def test_enqueued_trials_count_and_partial_ones_are_completed(model):
    study = run(grid, 1, model)
    taken = study.trials[0].params
    for _ in range(5):
        study.enqueue_trial({"y": (taken["y"] + 1) % 5})
    study.enqueue_trial({"x": (taken["x"] + 1) % 5, "y": taken["y"]})
    study.optimize(grid, 24)
    assert distinct(study.trials) == 25


def test_the_rest_is_chosen_given_what_is_fixed():
    def valley(trial):
        return (trial.suggest_int("x", 0, 20) - trial.suggest_int("y", 0, 20)) ** 2

    study = run(valley, 60, sampler=RandomSampler(0))
    study.sampler = IDONESampler(seed=0)
    for y in (3, 17):
        study.enqueue_trial({"y": y})
        study.optimize(valley, 1)
        assert study.trials[-1].params["x"] == pytest.approx(y, abs=3)


def test_an_enqueued_value_out_of_range_is_run_and_never_proposed(model):
    study = run(bowl, 12, model)
    study.enqueue_trial({"a": -3})
    with pytest.warns(UserWarning, match="out of range"):
        study.optimize(bowl, 20)
    assert study.trials[12].params["a"] == -3
    assert all(0 <= trial.params["a"] <= 20 for trial in study.trials[13:])


def test_partial_fixed_sampler_leaves_the_space_whole(model):
    sampler = IDONESampler(model=model, seed=0, stop_when_exhausted=True)
    study = new_study(sampler=PartialFixedSampler({"y": 2}, sampler))
    study.optimize(grid, 50)
    study.sampler = PartialFixedSampler({"y": 4}, sampler)
    study.optimize(grid, 50)
    assert [trial.params["y"] for trial in study.trials] == [2] * 5 + [4] * 5
    study.sampler = sampler
    study.optimize(grid, 50)
    assert len(study.trials) == distinct(study.trials) == 25


def test_one_sampler_serves_studies_of_one_name_in_turn(model):
    objectives = [bowl, lambda trial: -bowl(trial), grid]
    shared = IDONESampler(model=model, seed=0)
    studies = [new_study(sampler=shared, study_name="same") for _ in objectives]
    for _ in range(4):
        for study, objective in zip(studies, objectives, strict=True):
            study.optimize(objective, 5)
    for study, objective in zip(studies, objectives, strict=True):
        assert sequence(study) == sequence(run(objective, 20, model))


def test_without_a_seed_each_study_is_its_own():
    shared = IDONESampler()
    assert sequence(run(bowl, 5, sampler=shared)) != sequence(run(bowl, 5, sampler=shared))


@pytest.mark.parametrize("clone", [lambda x: pickle.loads(pickle.dumps(x)), copy.deepcopy])
def test_a_pickled_sampler_goes_on_exactly_alike(model, clone):
    study = run(bowl, 25, model, seed=None)
    twin = clone(study)
    study.optimize(bowl, 15)
    twin.optimize(bowl, 15)
    assert sequence(twin) == sequence(study)


def test_nan_and_infinite_results_are_tried_points(model):
    def objective(trial):
        value = grid(trial)
        return [value, math.nan, math.inf, -math.inf][trial.number % 4]

    assert distinct(run(objective, 25, model).trials) == 25


def test_recommend_works_on_any_samplers_study_in_its_own_units():
    study = run(lambda t: 500 - bowl(t), 40, sampler=RandomSampler(0), direction="maximize")
    best = IDONESampler().recommend(study)
    assert (best.params, best.value, best.uncertainty) == (study.best_params, study.best_value, 0)


@pytest.mark.parametrize(("seed", "used", "sequences"), [(None, 0, 3), (None, 2, 1), (5, 0, 1)])
def test_copies_differ_only_if_unseeded_and_unused(seed, used, sequences):
    sampler = IDONESampler(seed=seed)
    run(bowl, used, sampler=sampler)
    data = pickle.dumps(sampler)
    runs = [sequence(run(bowl, 4, sampler=pickle.loads(data))) for _ in range(3)]
    assert len(set(map(repr, runs))) == sequences
