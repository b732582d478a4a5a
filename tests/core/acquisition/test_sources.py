import logging
import math
import pickle

import numpy as np
import optuna
import pytest
from hypothesis import given
from hypothesis import strategies as st
from objectives import distinct, drive, new_study, run, sequence
from optuna.samplers import RandomSampler
from optuna.trial import TrialState

from idone_integrations import Choice, Float, IDONEPruner, IDONESampler, Int, Optimizer, summarize

NAMES = "abcdef"
SPACE = dict.fromkeys(NAMES, Float(0, 1))


def bowl_at(params, centre=0.85):
    return sum((value - centre) ** 2 for value in params.values())


def bowl(trial, centre=0.85, high=1):
    return bowl_at({name: trial.suggest_float(name, 0, high) for name in NAMES}, centre)


def at_random(objective, trials=60, **settings):
    return run(objective, trials, sampler=RandomSampler(0), **settings)


def score(trials, **options):
    optimizers = (Optimizer(SPACE, seed=seed, **options) for seed in range(4))
    return np.mean([math.log10(min(map(bowl_at, drive(o, bowl_at, trials)))) for o in optimizers])


@pytest.fixture(scope="module")
def near():
    return run(lambda trial: bowl(trial, 0.8), 30)


@pytest.fixture(scope="module")
def wrong():
    return run(bowl, 30, direction="maximize")


def test_its_best_point_is_first_and_its_results_are_not_todays(near, model):
    sampler = IDONESampler(model=model, seed=0, source_studies=[near])
    study = run(lambda trial: 10 + bowl(trial), 6, sampler=sampler)
    assert study.trials[0].params == pytest.approx(near.best_params)
    assert (len(study.trials), distinct(study.trials)) == (6, 6)
    assert min(sampler.recommend(study).value, *(c.value for c in summarize(study).contenders)) > 9
    with pytest.raises(ValueError, match="No trial"):
        Optimizer(SPACE, source_studies=[near]).recommend()


def test_its_curves_lead_nothing():
    def training(trial, offset):
        for step in range(1, 11):
            trial.report(loss := offset + bowl(trial) + 1 / step, step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return loss

    easier = at_random(lambda trial: training(trial, -5), 10)
    sampler = IDONESampler(seed=0, source_studies=[easier])
    study = run(lambda trial: training(trial, 0), 1, sampler=sampler, pruner=IDONEPruner())
    assert study.trials[0].state == TrialState.COMPLETE


def test_metric_scale_and_direction_change_nothing():
    plain = at_random(bowl)
    other = at_random(lambda trial: 5e6 - 1e6 * bowl(trial), direction="maximize")
    ours, theirs = (Optimizer(SPACE, seed=0, source_studies=[each]) for each in (plain, other))
    for a, b in zip(drive(ours, bowl_at, 7), drive(theirs, bowl_at, 7), strict=True):
        assert a == pytest.approx(b)


def test_a_related_source_gives_a_head_start(near):
    assert score(10, source_studies=[near]) < score(10) - 0.5


def test_each_source_gives_its_best_point_before_any_gives_a_second(near, wrong):
    optimizer = Optimizer(SPACE, seed=0, source_studies=[wrong, near])
    assert [optimizer.ask(), optimizer.ask()] == [
        pytest.approx(s.best_params) for s in (wrong, near)
    ]


def test_a_source_that_ran_the_wrong_way_costs_little(wrong):
    assert score(40, source_studies=[wrong]) < score(40) + 0.5


def test_other_names_ranges_and_kinds_are_used_as_far_as_they_fit(caplog):
    def earlier(trial):
        trial.suggest_float("gone", 0, 1)
        kind = trial.suggest_categorical("kind", ["old", "older"])
        return (
            -trial.suggest_categorical("batch", [16, 64])
            - trial.suggest_float("x", 0, 9)
            + len(kind)
        )

    def today(trial):
        trial.suggest_categorical("kind", ["new", "newer"])
        return (
            trial.suggest_int("batch", 10, 100, step=10)
            + trial.suggest_int("x", 0, 5)
            + trial.suggest_float("y", 0, 1)
        )

    with caplog.at_level(logging.INFO, "idone_integrations"):
        study = run(today, 8, sampler=IDONESampler(seed=0, source_studies=[at_random(earlier)]))
    assert [study.trials[0].params[name] for name in ("batch", "x")] == [60, 5]
    assert caplog.messages == ["source_studies gave 60 trials, on 2 of the 4 parameters."]


@pytest.mark.parametrize("kind", ["empty", "unrelated", "failed"])
def test_a_source_of_no_use_changes_nothing_and_is_told(kind, caplog):
    source = {
        "empty": lambda: new_study(),
        "unrelated": lambda: at_random(lambda trial: trial.suggest_float("z", 0, 1), 5),
        "failed": lambda: at_random(lambda trial: bowl(trial) / 0, 5),
    }[kind]()
    warm = run(bowl, 8, sampler=IDONESampler(seed=0, source_studies=[source]))
    assert sequence(warm) == sequence(run(bowl, 8))
    assert [(r.levelname, "0 of the 6" in r.message) for r in caplog.records] == [("WARNING", True)]


def test_failed_and_infeasible_trials_are_behind_all_others():
    source = Optimizer({"x": Float(0, 1)})
    for x in np.linspace(0, 1, 41):
        source.tell({"x": x}, None if x < 0.2 else x, constraints={"size": 0.49 - x})
    optimizer = Optimizer({"x": Float(0, 1)}, source_studies=[source])
    assert optimizer.ask() == {"x": 0.5}


def test_without_a_complete_trial_those_that_got_furthest_lead():
    def stopped(trial):
        x = trial.suggest_float("x", 0, 1)
        for step in range(1 + 5 * (x > 0.5)):
            trial.report(x + step, step)
        raise optuna.TrialPruned

    assert (
        0.5 < Optimizer({"x": Float(0, 1)}, source_studies=[at_random(stopped)]).ask()["x"] < 0.55
    )


def test_several_objectives_give_a_compromise():
    def two(trial):
        x, y = (trial.suggest_float(name, 0, 1) for name in "xy")
        return x + y, x - y

    source = at_random(two, directions=["minimize", "maximize"])
    assert Optimizer({"y": Float(0, 1)}, source_studies=[source]).ask()["y"] < 0.15


@pytest.mark.parametrize("is_known", [False, True])
def test_workers_that_start_together_share_out_the_best_points(near, is_known):
    storage = optuna.storages.InMemoryStorage()
    run(bowl, int(is_known), storage=storage, study_name="s")
    samplers = (IDONESampler(seed=1, source_studies=[near]) for _ in range(6))
    trials = [optuna.load_study(study_name="s", storage=storage, sampler=s).ask() for s in samplers]
    for name in NAMES:
        for trial in trials:
            trial.suggest_float(name, 0, 1)
    known = [pytest.approx(params) for params in sequence(near)]
    assert distinct(trials) == 6
    assert [trial.params in known for trial in trials] == 3 * [True] + 3 * [False]


def test_a_pickle_is_bounded_and_needs_the_database_no_more(tmp_path):
    source = new_study(storage=f"sqlite:///{tmp_path / 'earlier.db'}")
    source.add_trials((long := at_random(bowl, 2000)).trials[:30])
    sampler = IDONESampler(seed=0, source_studies=[source], prior={"a": (0.5, 1)})
    data = pickle.dumps(sampler)
    (tmp_path / "earlier.db").unlink()
    assert sequence(run(bowl, 9, sampler=pickle.loads(data))) == sequence(
        run(bowl, 9, sampler=sampler)
    )
    assert len(pickle.dumps(IDONESampler(source_studies=[long]))) < 1.1 * len(data) < 5000


@pytest.mark.parametrize(
    ("sources", "message"),
    [
        (new_study(), "must be a list"),
        ("a.db", "must be a list"),
        ([new_study(), "a.db"], r"source_studies\[1\]"),
    ],
)
def test_a_bad_source_is_named(sources, message):
    with pytest.raises(ValueError, match=message):
        IDONESampler(source_studies=sources)


AXES = [
    Float(-1, 1),
    Float(1e-3, 9, log=True),
    Int(2, 2),
    Int(0, 90, step=3),
    Choice([0, 2.5, math.inf]),
    Choice([None, "a", (1,), True, 1]),
]


@given(
    st.lists(st.sampled_from(AXES), min_size=4, max_size=4),
    st.lists(st.none() | st.floats(), max_size=8),
)
def test_any_source_gives_points_of_todays_space(axes, values):
    source = Optimizer({"x": axes[0], "y": axes[1], "z": Float(0, 1)}, n_startup_trials=9, seed=0)
    for value in values:
        source.tell(source.ask(), value)
    optimizer = Optimizer(
        {"x": axes[2], "y": axes[3], "w": Float(0, 1)}, seed=0, source_studies=[source]
    )
    assert distinct(drive(optimizer, lambda params: params["w"], 7)) == 7  # `tell` checks each
