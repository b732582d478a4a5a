"""Names with several ranges, floats and their bounds, and penalties."""

import math
import sys

import numpy as np
import pytest
from objectives import drive, run

from idone_integrations import Float, Optimizer


def median_best(objective, trials):
    return np.median([run(objective, trials, seed=seed).best_value for seed in range(3)])


@pytest.mark.parametrize(
    ("ranges", "best"),
    [
        ([(0, 100), (0, 1)], 1),
        ([(0, 100), (0, 1)], 0),
        ([(0, 1e-3), (0, 1), (0, 1000), (-50, -49)], 1),
    ],
)
def test_one_name_with_a_range_in_each_branch(ranges, best):
    def objective(trial):
        branch = trial.suggest_categorical("branch", list(range(len(ranges))))
        low, high = ranges[branch]
        shares = [(trial.suggest_float(f"x{i}", low, high) - low) / (high - low) for i in range(2)]
        if branch != best:
            return 1 + sum((share - 0.5) ** 2 for share in shares)
        return sum(4 * (share - 0.3) ** 2 for share in shares)

    assert median_best(objective, 50) < 0.001  # TPE: 0.0066 or more


def test_a_range_that_was_narrowed_a_hundredfold_is_searched_as_finely_as_any():
    def objective(low, high):
        return lambda t: sum((t.suggest_float(name, low, high) - 40.3) ** 2 for name in "abc")

    study = run(objective(0, 100), 12)
    study.optimize(objective(40, 41), 35)
    assert study.best_value < 0.001


@pytest.mark.newest_only
def test_shares_of_what_is_left_stay_positive(model):
    def objective(trial):
        parts, left = [], 1.0
        for i in range(9):
            parts.append(trial.suggest_float(f"share{i}", 0, left))
            left -= parts[-1]
        return -sum(math.log(part) if part > 0 else -math.inf for part in [*parts, left])

    assert sum(trial.value == math.inf for trial in run(objective, 100, model).trials) <= 41


def test_a_float_never_sits_on_a_bound_and_gets_close_to_an_optimum_there(model):
    def objective(trial):
        top = trial.suggest_float("top", 0, 1)
        other = trial.suggest_float("other", 0, 1 - top)
        assert 0 < top < 1
        assert 0 < other < 1 - top
        return (top - 0.2) ** 2 + 0.05 * other

    assert run(objective, 60, model).best_value < (1e-4 if model == "pairwise" else 0.01)


@pytest.mark.parametrize("axis", [Float(0, 1), Float(1e-9, 1, log=True), Float(1e9, 1e9 + 1e-3)])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_optimizer_keeps_off_the_bounds_too(model, axis, sign):
    optimizer = Optimizer({"x": axis, "y": Float(0, 1)}, model=model, seed=0)
    points = drive(optimizer, lambda p: sign * (p["x"] - axis.low) / (axis.high - axis.low), 30)
    assert all(axis.low < p["x"] < axis.high and 0 < p["y"] < 1 for p in points)


@pytest.mark.parametrize(
    ("penalty", "beyond"), [(sys.maxsize, 0.9), (sys.maxsize, 0.3), (100, 0.8), (1e308, 0.6)]
)
@pytest.mark.newest_only
def test_a_penalty_does_not_flatten_the_rest(penalty, beyond):
    def objective(trial):
        x = [trial.suggest_float(f"x{i}", 0, 1) for i in range(5)]
        return penalty if x[0] > beyond else sum((v - 0.2) ** 2 for v in x)

    assert median_best(objective, 60) < 0.001  # TPE: 0.006
