import math
import warnings

import numpy as np
import optuna
import pytest
from hypothesis import given
from hypothesis import strategies as st
from objectives import count_warnings, distinct, drive, new_study, run, sequence
from optuna.samplers import PartialFixedSampler

from idone_integrations import Advanced, Choice, Float, IDONESampler, Int, Optimizer
from idone_integrations.core.acquisition.priors import Guess, PriorKnowledge
from idone_integrations.core.space.axes import contains
from idone_integrations.core.space.encoding import Space

SPACE = {
    "rate": Float(1e-5, 1, log=True),
    "depth": Int(1, 20),
    "dropout": Float(0, 0.5),
    "optimizer": Choice(["sgd", "adam", "lion"]),
}
GUESS = {"rate": 0.05, "depth": 6, "dropout": 0.0, "optimizer": "adam"}
SIX = dict.fromkeys("abcdef", Float(0, 1))


def loss_at(params):
    return (math.log10(params["rate"]) + 1) ** 2 + (params["depth"] - 5) ** 2 / 9


def training(trial):
    trial.suggest_float("rate", 1e-5, 1, log=True)
    trial.suggest_int("depth", 1, 20)
    trial.suggest_float("dropout", 0, 0.5)
    trial.suggest_categorical("optimizer", ["sgd", "adam", "lion"])
    return loss_at(trial.params)


def branching(trial):
    if trial.suggest_categorical("optimizer", ["sgd", "adam"]) == "sgd":
        return trial.suggest_float("momentum", 0, 1) + trial.suggest_float("x", 0, 1)
    return trial.suggest_float("x", 0, 1)


def bowl(params):
    return sum((value - 0.85) ** 2 for value in params.values())


def bests(trials, **options):
    optimizers = (Optimizer(SIX, seed=seed, **options) for seed in range(4))
    return np.mean([math.log10(min(map(bowl, drive(each, bowl, trials)))) for each in optimizers])


@pytest.mark.parametrize("model", ["pairwise", "advanced", "basic", Advanced(paper=True)])
def test_the_best_guess_is_the_first_trial_and_only_that(model):
    asked = drive(Optimizer(SPACE, model=model, seed=0, prior=GUESS), loss_at, 12)
    run_ = sequence(run(training, 12, sampler=IDONESampler(model=model, seed=0, prior=GUESS)))
    assert [[point == GUESS for point in each] for each in (asked, run_)] == [
        [True] + 11 * [False]
    ] * 2


def test_a_range_starts_at_its_middle_on_its_own_scale():
    space = SPACE | {"batch": Choice([256, 16, 32, 64, 128]), "shape": Choice([(1, 2), (4, 8)])}
    prior = {"rate": (1e-4, 1e-2), "depth": [4, 8], "batch": (32, 128), "shape": (4, 8)}
    first = Optimizer(space, prior=prior).ask()
    assert [first[name] for name in prior] == [pytest.approx(1e-3), 6, 64, (4, 8)]


@pytest.mark.parametrize(
    ("axis", "low", "high"),
    [
        (Float(1e-5, 1, log=True), 1e-3, 1e-2),
        (Float(0, 1000), 0.04, 0.06),
        (Int(1, 20), 4, 8),
        (Choice([16, 32, 64, 128, 256]), 32, 64),
    ],
)
def test_a_range_holds_four_in_five_of_the_start(axis, low, high):
    optimizer = Optimizer(
        {"x": axis, "y": Float(0, 1)}, seed=0, n_startup_trials=100, prior={"x": (low, high)}
    )
    assert 0.76 <= np.mean([low <= optimizer.ask()["x"] <= high for _ in range(100)]) <= 0.88


@given(
    st.sampled_from(
        [
            Int(1, 1),
            Int(1, 10**9, log=True),
            Int(-6, 9, step=3),
            Float(-1e9, 1e9),
            Float(2, 2),
            Float(0.1, 0.7, step=0.1),
        ]
    ),
    st.lists(st.floats(0, 1), min_size=3, max_size=3),
)
def test_any_range_gives_a_density_and_a_value_of_the_axis(axis, shares):
    ends = sorted(Space({"": axis}).from_units(np.array(shares[:2]), 0).tolist())
    guess = Guess.of(tuple(ends), axis)
    assert contains(axis, guess.value)
    assert ends[0] <= guess.value <= ends[1]
    assert guess.densities @ np.diff(guess.edges) == pytest.approx(1)
    assert 0 <= guess.quantile(shares[2]) <= 1


@pytest.mark.parametrize(
    "prior",
    [
        {"rate": "0.05"},
        {"rate": math.nan},
        {"rate": (0.1, 0.01)},
        {"depth": True},
        {"depth": (1, 2, 3)},
        {"optimizer": "adamw"},
        {"optimizer": (0, 1)},
    ],
    ids=str,
)
def test_a_guess_that_does_not_fit_is_named(prior):
    message = rf"prior\['{next(iter(prior))}'\]"
    with pytest.raises(ValueError, match=message):
        Optimizer(SPACE, prior=prior)
    study = new_study(sampler=IDONESampler(prior=prior))
    for _ in range(2):
        with pytest.raises(ValueError, match=message):
            study.optimize(training, 1)


@pytest.mark.parametrize("prior", [0.05, [("rate", 0.05)], {1: 2}])
def test_a_prior_must_be_a_dict_of_names(prior):
    with pytest.raises(ValueError, match="prior must be a dict"):
        IDONESampler(prior=prior)


@pytest.mark.parametrize(("objective", "trials"), [(training, 6), (branching, 30)])
def test_a_name_that_never_appears_gets_one_warning(objective, trials):
    with pytest.warns(UserWarning, match="'optimiser'.*Did you mean 'optimizer'") as said:
        run(objective, trials, sampler=IDONESampler(seed=0, prior={"optimiser": "adam"}))
    assert count_warnings(said) == 1
    with pytest.warns(UserWarning, match="'optimiser'"):
        Optimizer(SPACE, prior={"optimiser": "adam"})


def test_a_conditional_parameter_gets_its_guess_when_its_branch_is_entered():
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        prior = {"optimizer": "adam", "momentum": 0.9}
        points = sequence(run(branching, 20, sampler=IDONESampler(seed=0, prior=prior)))
    assert points[0]["optimizer"] == "adam"
    assert next(point["momentum"] for point in points if "momentum" in point) == 0.9


def test_it_follows_the_queue_and_is_not_repeated_by_a_new_sampler():
    study, prior = run(training, 8), {"rate": 0.05}
    study.enqueue_trial({"rate": 0.001})
    for seed in (1, 2):
        study.sampler = IDONESampler(seed=seed, prior=prior)
        study.optimize(training, 3)
    assert [trial.number for trial in study.trials if trial.params["rate"] == 0.05] == [9]


def test_a_guess_that_comes_back_rounded_is_not_asked_for_again():
    optimizer, asked = Optimizer(SIX, seed=0, prior={"a": 0.123}), []
    for _ in range(8):
        asked.append(optimizer.ask())
        optimizer.tell(
            {name: round(value, 1) for name, value in asked[-1].items()}, bowl(asked[-1])
        )
    assert [point["a"] == 0.123 for point in asked] == [True] + 7 * [False]


def test_rules_and_fixed_values_come_first():
    optimizer = Optimizer(SPACE, seed=0, prior=GUESS, allowed=lambda params: params["depth"] != 6)
    assert all(point["depth"] != 6 for point in drive(optimizer, loss_at, 8))
    sampler = PartialFixedSampler(
        {"depth": 9}, IDONESampler(seed=0, prior={"depth": 6, "rate": 0.05})
    )
    points = sequence(run(training, 8, sampler=sampler))
    assert [(p["depth"], p["rate"] == 0.05) for p in points] == [(9, True)] + 7 * [(9, False)]


def test_workers_that_start_together_try_different_points():
    storage, prior = optuna.storages.InMemoryStorage(), GUESS | {"dropout": 0.1}
    new_study(storage=storage, study_name="s")
    samplers = (IDONESampler(seed=0, prior=prior) for _ in range(6))
    trials = [optuna.load_study(study_name="s", storage=storage, sampler=s).ask() for s in samplers]
    for trial in reversed(trials):
        trial.suggest_float("rate", 1e-5, 1, log=True)
    for trial in trials:
        training(trial)
    assert (trials[0].params, distinct(trials)) == (prior, 6)


def test_a_good_guess_guides_the_search_after_its_start(model):
    def usual_value(prior):
        options = {"model": model, "n_startup_trials": 2, "prior": prior}
        optimizers = [Optimizer(SIX, seed=seed, **options) for seed in range(8)]
        return np.median([bowl(p) for each in optimizers for p in drive(each, bowl, 10)[2:]])

    assert usual_value(dict.fromkeys(SIX, 0.75)) < usual_value(None) / 2


def test_a_guess_in_the_worst_corner_fades():
    assert bests(50, prior=dict.fromkeys(SIX, 0.0)) < bests(50) + 0.5


def test_cma_runs_restart_near_the_guess_and_later_nearer_the_middle():
    knowledge, space = PriorKnowledge({"a": 0.9}), Space({"a": Float(0, 1), "b": Float(0, 1)})
    assert knowledge.centre(space, 0) == pytest.approx([0.9, 0.5])
    assert knowledge.centre(space, 3) == pytest.approx([0.6, 0.5])


@pytest.mark.parametrize(
    ("axis", "given", "first"),
    [
        (Float(0.001, 10, log=True), 0.0, 0.001),
        (Float(0, 1), math.inf, 1),
        (Float(0, 1), (0.8, 7), 0.9),
        (Float(0, 1), (2, 3), 1),
        (Int(16, 128, step=16), 100, 96),
        (Int(1, 12), -1, 1),
        (Choice([32, 64, 256]), 100, 64),
    ],
    ids=str,
)
def test_a_number_that_does_not_exist_becomes_the_nearest_that_does(axis, given, first, caplog):
    assert Optimizer({"x": axis}, prior={"x": given}).ask() == {"x": pytest.approx(first)}
    assert [record.getMessage()[:10] for record in caplog.records] == ["prior['x']"]


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("by_branch", [True, False])
def test_a_guess_holds_where_its_range_has_it(seed, by_branch):
    def objective(trial):
        if by_branch:
            is_low = trial.suggest_categorical("optimizer", ["adam", "sgd"]) == "adam"
        else:
            is_low = trial.suggest_int("layers", 1, 4) > 2
        return trial.suggest_float("rate", *((1e-5, 0.01) if is_low else (0.02, 1)), log=True)

    study = run(objective, 15, sampler=IDONESampler(seed=seed, prior={"rate": 0.1}))
    assert 0.1 in [params["rate"] for params in sequence(study)]


def test_a_long_study_tries_a_new_guess_next_and_only_once():
    def objective(trial):
        return trial.suggest_float("x", 0, 1) + trial.suggest_float("y", 0, 1)

    study = run(objective, 110, sampler=optuna.samplers.RandomSampler(0))
    for _ in range(2):
        study.sampler = IDONESampler(seed=0, prior={"x": 0.123})
        study.optimize(objective, 2)
        study.sampler = optuna.samplers.RandomSampler(0)
        study.optimize(objective, 130)
    assert [trial.number for trial in study.trials if trial.params["x"] == 0.123] == [110]
