import math
import pickle
import time

import numpy as np
import optuna
import pytest
from objectives import bowl, count_warnings, drive, run, sequence

from idone_integrations import Choice, Float, IDONESampler, Optimizer
from idone_integrations.core.acquisition.context import CostModel
from idone_integrations.core.space.encoding import Space
from idone_integrations.core.study.observation import Observation, Origin

SPACE = {"size": Float(0, 1), "x": Float(0, 1), "y": Float(0, 1)}


def price(params):
    return 1000 ** params["size"]


def spend(objective, trials, seed, *, tell_costs):
    optimizer, points = Optimizer(SPACE, seed=seed), []
    for _ in range(trials):
        points.append(params := optimizer.ask())
        optimizer.tell(params, objective(params), cost=price(params) if tell_costs else None)
    return sum(map(price, points)), min(map(objective, points))


def valley(params):
    return (params["x"] - 0.3) ** 2 + (params["y"] - 0.6) ** 2


@pytest.mark.parametrize("seed", range(3))
def test_what_costs_more_and_gives_nothing_is_avoided(seed):
    thrifty, blind = (spend(valley, 35, seed, tell_costs=told) for told in (True, False))
    assert thrifty[0] < blind[0] / 3
    assert thrifty[1] < 0.002


@pytest.mark.parametrize("seed", range(3))
def test_trials_without_a_cost_are_passed_over(seed):
    optimizer, points = Optimizer(SPACE, seed=seed), []
    for number in range(50):
        points.append(params := optimizer.ask())
        optimizer.tell(params, valley(params), cost=price(params) if number % 3 else None)
    assert sum(map(price, points)) < 3000  # 330 to 1,600; with no costs told, 6,300 or more


@pytest.mark.parametrize("seed", range(3))
def test_an_optimum_that_is_dear_is_still_reached(seed):
    assert (
        spend(lambda p: valley(p) + (p["size"] - 0.95) ** 2, 60, seed, tell_costs=True)[1] < 0.005
    )


@pytest.mark.parametrize("model", ["basic", "advanced"])
def test_the_papers_models_start_cheap(model):
    def spent(seed):
        optimizer, prices = Optimizer(SPACE, model=model, seed=seed), []
        for _ in range(10):
            prices.append(price(params := optimizer.ask()))
            optimizer.tell(params, valley(params), cost=prices[-1])
        return np.median(prices[2:])

    assert np.median([spent(seed) for seed in range(3)]) < 10  # at random, 32


def test_the_model_learns_whole_costs_from_parts():
    rng, space = np.random.default_rng(0), Space({"size": Float(0, 1), "kind": Choice(["a", "b"])})
    units = np.column_stack([rng.random(60), rng.integers(2, size=60)])
    whole = np.exp(4 * units[:, 0] + units[:, 1])
    shares = np.where(units[:, 0] > 0.5, 0.1, 1)
    trials = [
        Observation({}, (0,), cost=cost * share, share=share, origin=Origin.OTHER_SAMPLER)
        for cost, share in zip(whole, shares, strict=True)
    ]
    log_costs = CostModel(space, units, trials).log_price(units, share=1)  # imports set no floor
    assert log_costs == pytest.approx(np.log(whole), abs=0.3)


@pytest.mark.parametrize("cost", [0, -1, math.nan, math.inf])
def test_a_useless_cost_is_said_once_and_the_result_counts(cost):
    optimizer = Optimizer(SPACE, seed=0)
    with pytest.warns(UserWarning, match="not a positive, finite number") as said:
        for value in range(8):
            optimizer.tell(optimizer.ask(), value, cost=cost)
    assert (count_warnings(said), optimizer.recommend().value) == (1, 0)


@pytest.mark.parametrize("cost", [lambda t: t.user_attrs["absent"], lambda t: "long", lambda t: 0])
def test_a_study_outlives_a_cost_that_cannot_be_had(cost):
    with pytest.warns(UserWarning, match="The cost of trial 0") as said:
        study = run(bowl, 12, sampler=IDONESampler(seed=0, cost=cost))
    assert (count_warnings(said), sequence(study)) == (1, sequence(run(bowl, 12)))


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match=r"cost must be 'duration' or a function.*'time'"):
        IDONESampler(cost="time")
    with pytest.raises(ValueError, match="cost must be a number, got 'long'"):
        Optimizer(SPACE).tell(dict.fromkeys(SPACE, 0), 1, cost="long")


def test_durations_are_read_from_the_study_also_after_a_pickle_and_beside_imported_trials():
    def objective(trial):
        time.sleep(0.02 * trial.suggest_int("slow", 0, 1))
        return bowl(trial)

    study = run(objective, 4, sampler=pickle.loads(pickle.dumps(IDONESampler(cost="duration"))))
    first = study.trials[0]
    study.add_trial(
        optuna.create_trial(params=first.params, distributions=first.distributions, value=1)
    )
    study.optimize(objective, 1)
    costs = [trial.cost for trial in study.sampler._records[0].engine.study.trials]
    assert costs == [*(trial.duration.total_seconds() for trial in study.trials[:4]), None]


def test_the_start_keeps_to_the_middle_with_one_objective_alone():
    def widest(values):
        optimizer = Optimizer(dict.fromkeys("abcdefgh", Float(0, 1)), seed=0)
        points = drive(optimizer, lambda params: values, 5)
        return max(abs(x - 0.5) for point in points for x in point.values())

    assert widest(1) <= 0.35 < widest([1, 2])


def test_the_start_is_short_unless_its_length_is_given():
    def first_difference(**options):
        up, down = (
            sequence(
                run(lambda t, s=sign: s * bowl(t), 14, sampler=IDONESampler(seed=0, **options))
            )
            for sign in (1, -1)
        )
        return next(i for i in range(14) if up[i] != down[i])

    assert (first_difference(), first_difference(n_startup_trials=12)) == (5, 12)
