import itertools
import math
import pickle
import warnings

import numpy as np
import pytest
from objectives import BOWL_SPACE, bowl_at, count_warnings, distinct, drive
from scipy.spatial.distance import pdist

from idone_integrations import Advanced, Basic, Choice, Float, Int, Optimizer, Pairwise
from idone_integrations.core.space.axes import contains

EVERY_KIND = {
    "one": Int(3, 3),
    "huge": Int(1, 10**12),
    "huge log": Int(1, 10**12, log=True),
    "stepped": Int(-10, 11, step=5),
    "rate": Float(1e-8, 1, log=True),
    "share": Float(0, 1, step=0.05),
    "point": Float(2, 2),
    "kind": Choice([None, [1], math.nan, True, 1]),
}
SMALL = {"x": Int(0, 2), "y": Choice(["p", "q"]), "z": Float(0, 1, step=0.5)}


def test_it_finds_the_bottom_of_a_bowl_and_repeats_nothing(model):
    points = drive(Optimizer(BOWL_SPACE, model=model, seed=0), bowl_at, 120)
    assert distinct(points) == 120
    assert min(map(bowl_at, points)) <= (0 if model == "pairwise" else 2)  # random search: 10


def test_every_kind_of_axis_gets_its_own_values(model):
    optimizer = Optimizer(EVERY_KIND, model=model, seed=0)
    for point in drive(optimizer, lambda p: abs(math.log(p["rate"] / 1e-3)) + p["share"], 30):
        assert all(contains(axis, point[name]) for name, axis in EVERY_KIND.items())
        assert (type(point["huge"]), type(point["share"])) == (int, float)


def test_a_huge_range_is_narrowed_down():
    optimizer = Optimizer({"n": Int(0, 10**12)}, seed=0)
    points = drive(optimizer, lambda p: abs(p["n"] - 123_456_789_000), 60)
    assert min(abs(p["n"] - 123_456_789_000) for p in points) < 10**9


def test_one_seed_gives_one_sequence(model):
    runs = [drive(Optimizer(BOWL_SPACE, model=model, seed=s), bowl_at, 20) for s in (1, 1, 2)]
    assert runs[0] == runs[1] != runs[2]


def test_the_start_is_a_latin_hypercube():
    optimizer = Optimizer(dict.fromkeys("xy", Int(0, 11)), seed=0, n_startup_trials=12)
    points = drive(optimizer, lambda p: p["x"], 12)
    assert sorted(p["x"] for p in points) == sorted(p["y"] for p in points) == list(range(12))


@pytest.mark.parametrize("told", [0, 30])
def test_pending_points_differ_and_spread_out(model, told):
    optimizer = Optimizer(BOWL_SPACE, model=model, seed=0)
    done = drive(optimizer, bowl_at, told)
    pending = [optimizer.ask() for _ in range(64)]
    assert distinct(done + pending) == told + 64
    # The 64 points nearest to one minimum lie 2.3 apart on average.
    assert pdist([list(point.values()) for point in pending]).mean() > 4


def test_a_used_up_space_is_said_once_and_good_points_are_measured_again(model):
    optimizer = Optimizer(SMALL, model=model, seed=0)
    with pytest.warns(UserWarning, match="exhausted") as said:
        points = drive(optimizer, lambda p: p["x"] + p["z"], 40)
    assert count_warnings(said) == 1
    assert distinct(points[:18]) == 18
    assert np.mean([p["x"] + p["z"] for p in points[18:]]) < 1.2  # at random, 1.5


def test_stop_when_exhausted_counts_running_points(model):
    optimizer = Optimizer(SMALL, model=model, seed=0, stop_when_exhausted=True)
    points = drive(optimizer, lambda p: p["x"], 10) + [optimizer.ask() for _ in range(8)]
    assert distinct(points) == 18
    assert optimizer.ask() is None


def test_more_askers_than_points_never_hang(model):
    optimizer = Optimizer({"x": Int(1, 1)}, model=model)
    with pytest.warns(UserWarning, match="exhausted"):
        assert [optimizer.ask() for _ in range(3)] == [{"x": 1}] * 3


@pytest.mark.parametrize("bad", [math.nan, None, math.inf, 1e300])
def test_wild_results_do_not_corrupt_the_model(model, bad):
    count = itertools.count()
    optimizer = Optimizer(BOWL_SPACE, model=model, seed=0)
    points = drive(optimizer, lambda p: bad if next(count) in (0, 1, 20) else bowl_at(p), 100)
    assert min(map(bowl_at, points)) <= (2 if model == "pairwise" else 6)  # at random, 20


def test_minus_infinity_is_the_best_result_and_the_search_goes_on(model):
    count = itertools.count()
    optimizer = Optimizer(BOWL_SPACE, model=model, seed=0)
    points = drive(optimizer, lambda p: -math.inf if next(count) == 3 else bowl_at(p), 30)
    assert distinct(points) == 30
    assert optimizer.recommend().params == points[3]


@pytest.mark.parametrize("result", [math.nan, math.inf, 7.0])
def test_results_that_say_nothing_still_give_new_points(model, result):
    assert distinct(drive(Optimizer(BOWL_SPACE, model=model, seed=0), lambda _: result, 30)) == 30


def test_the_objectives_units_do_not_matter(model):
    runs = [
        drive(Optimizer(BOWL_SPACE, model=model, seed=0), lambda p, k=k: k * bowl_at(p), 25)
        for k in (1, 2**-20)
    ]
    assert runs[0] == runs[1]


def test_constraints_steer_the_search(model):
    optimizer = Optimizer(BOWL_SPACE, model=model, seed=0)
    for _ in range(80):
        point = optimizer.ask()
        optimizer.tell(point, bowl_at(point), constraints={"sum": sum(point.values()) - 18})
    best = optimizer.recommend().params
    assert sum(best.values()) <= 18
    assert bowl_at(best) <= (20 if model == "pairwise" else 40)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (({"a": 1, "b": 1, "c": 1}, 0), r"missing \['d'\]"),
        (({"a": 1, "b": 1, "c": 1, "d": 1, "e": 1}, 0), r"unknown names \['e'\]"),
        (({"a": 21, "b": 1, "c": 1, "d": 1}, 0), r"params\['a'\] is 21; expected .*high=20"),
        (({"a": 1, "b": 1, "c": 1, "d": 1}, "low"), "value must be a number, got 'low'"),
        (({"a": 1, "b": 1, "c": 1, "d": 1}, [1, 2]), r"value is \[1, 2\]; expected 1 number"),
        (([1, 1, 1, 1], 0), "params must be a dict"),
    ],
)
def test_after_a_bad_tell_it_goes_on_as_before(arguments, message):
    upset, calm = (Optimizer(BOWL_SPACE, seed=0) for _ in range(2))
    drive(upset, bowl_at, 12)
    with pytest.raises(ValueError, match=message):
        upset.tell(*arguments)
    assert drive(upset, bowl_at, 5) == drive(calm, bowl_at, 17)[12:]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Optimizer({}), "one or more named axes"),
        (lambda: Optimizer({"x": (0, 1)}), r"space\['x'\] must be an Int, Float or Choice"),
        (lambda: Optimizer({"x": Int(0, 2**60)}), r"space\['x'\].*2\*\*53"),
        (lambda: Optimizer(SMALL, model="tpe"), "'pairwise', 'advanced', 'basic'.*got 'tpe'"),
        (lambda: Optimizer(SMALL, seed=-1), "seed must be at least 0, got -1"),
        (lambda: Optimizer(SMALL, n_startup_trials=2.5), "n_startup_trials must be an integer"),
        (lambda: Optimizer(SMALL, allowed=True), "allowed must be a function"),
        (lambda: Optimizer(SMALL, stop_when_exhausted="no"), "must be True or False, got 'no'"),
        (lambda: Pairwise(memory=1), "memory must be at least 8, got 1"),
        (lambda: Basic(regularization=0), "regularization must be a positive"),
        (lambda: Advanced(exploration=2), "exploration must be between 0 and 1, got 2"),
        (lambda: Optimizer({str(i): Int(0, 1) for i in range(5001)}), "limit is 5000"),
        (
            lambda: Optimizer(dict.fromkeys("ab", Float(0, 1)), model=Advanced(max_knots=3000)),
            "needs 9006000 knots and pairs of knots.*model='pairwise'",
        ),
        (lambda: Optimizer({"n": Int(0, 10**12)}, model=Basic(paper=True)), "model='pairwise'"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_pickled_optimizer_goes_on_exactly_alike(model):
    optimizer = Optimizer(BOWL_SPACE, model=model)
    drive(optimizer, bowl_at, 20)
    optimizer.ask()
    twin = pickle.loads(pickle.dumps(optimizer))
    assert drive(twin, bowl_at, 10) == drive(optimizer, bowl_at, 10)


def test_a_small_memory_still_finds_the_bottom():
    points = drive(Optimizer(BOWL_SPACE, model=Pairwise(memory=24), seed=0), bowl_at, 120)
    assert min(map(bowl_at, points)) == 0


@pytest.mark.parametrize("kind", [Basic, Advanced])
def test_paper_mode_repeats_points_and_says_nothing(kind):
    optimizer = Optimizer(dict.fromkeys("abcdef", Int(0, 1)), model=kind(paper=True), seed=0)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        points = drive(optimizer, lambda p: 10 * sum(p.values()), 100)
    # Equation 6 leaves the minimum unchanged with probability (5/6)^6 = 0.33.
    assert 10 <= sum(not any(p.values()) for p in points[40:]) <= 30


def test_the_default_model_takes_1000_parameters():
    optimizer = Optimizer({f"x{i}": Int(0, 1) for i in range(1000)}, seed=0)
    sums = [sum(p.values()) for p in drive(optimizer, lambda p: sum(p.values()), 40)]
    assert min(sums) < 450  # about 420; random search gets 475


def test_copies_of_an_unused_optimizer_without_a_seed_differ():
    data = pickle.dumps(Optimizer({"x": Float(0, 1)}))
    assert len({pickle.loads(data).ask()["x"] for _ in range(3)}) == 3
