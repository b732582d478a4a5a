import numpy as np
import pytest
from objectives import BOWL_SPACE, bowl_at, distinct, drive

from idone_integrations import Choice, Float, Int, Optimizer
from idone_integrations.core.acquisition.region import Structure
from idone_integrations.core.space.conditions import declared_condition
from idone_integrations.core.space.encoding import Space

FEATURES = {f"f{i}": Choice([False, True]) for i in range(30)}


@pytest.mark.parametrize(
    ("space", "allowed"),
    [
        (FEATURES, lambda p: sum(p.values()) <= 5),  # 1 in 6,000
        (FEATURES, lambda p: sum(p.values()) == 4),  # 1 in 39,000
        ({"width": Int(8, 512), "heads": Int(2, 16)}, lambda p: p["width"] % p["heads"] == 0),
        (dict.fromkeys("xy", Int(0, 999)), lambda p: p["x"] % 100 == 7 and p["y"] % 100 == 42),
        (dict.fromkeys("xy", Float(0, 1)), lambda p: 0.3 < p["x"] < 0.31 and 0.7 < p["y"] < 0.71),
    ],
)
def test_no_point_is_proposed_outside_the_rule(model, space, allowed):
    optimizer = Optimizer(space, model=model, seed=0, allowed=allowed)
    points = drive(optimizer, lambda p: -sum(i * v for i, v in enumerate(p.values(), 1)), 18)
    assert all(map(allowed, points))
    assert distinct(points) == 18


def test_the_best_allowed_subset_is_found():
    optimizer = Optimizer(FEATURES, seed=0, allowed=lambda p: sum(p.values()) <= 5)
    drive(optimizer, lambda p: -sum(p[f"f{i}"] for i in (2, 7, 11, 19, 23)), 80)
    assert optimizer.recommend().value == -5


def test_the_allowed_points_can_be_used_up():
    space = dict.fromkeys("xy", Int(0, 9))
    optimizer = Optimizer(space, allowed=lambda p: p["x"] == p["y"], stop_when_exhausted=True)
    assert distinct(drive(optimizer, lambda p: p["x"], 10)) == 10
    assert optimizer.ask() is None


@pytest.mark.parametrize("stop", [False, True])
@pytest.mark.parametrize("space", [{"x": Int(0, 9)}, {"x": Float(0, 1)}])
def test_a_rule_that_nothing_satisfies_is_an_error(space, stop):
    optimizer = Optimizer(space, allowed=lambda p: False, stop_when_exhausted=stop)
    with pytest.raises(ValueError, match="allowed returned false for every point"):
        optimizer.ask()


def test_after_a_rule_has_raised_it_goes_on_as_before():
    broken = []
    upset = Optimizer(BOWL_SPACE, seed=0, allowed=lambda p: p["e"] if broken else True)
    drive(upset, bowl_at, 12)
    broken.append(True)
    with pytest.raises(ValueError, match=r"allowed raised KeyError\('e'\) for the parameters"):
        upset.ask()
    broken.clear()
    calm = Optimizer(BOWL_SPACE, seed=0, allowed=lambda p: True)
    assert drive(upset, bowl_at, 5) == drive(calm, bowl_at, 17)[12:]


def test_half_of_the_candidates_that_enter_a_branch_take_a_donors_values():
    space = Space({"optimiser": Choice(["adam", "sgd"]), "momentum": Float(0, 1)})
    conditions = [declared_condition(space, "optimiser", {"momentum": 1})]
    structure = Structure(space, conditions, np.full(2, np.nan), set(), {}, off_bounds=True)
    best_first = np.array([[0, np.nan], [1, 0.9], [1, 0.2]])
    entering = np.tile([1, np.nan], (400, 1))
    momenta = structure.resolve(entering, best_first, np.random.default_rng(0))[:, 1]
    assert 0.4 < np.mean(momenta == 0.9) < 0.6
    assert len(set(momenta)) > 150
