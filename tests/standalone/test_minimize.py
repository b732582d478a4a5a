import math

import numpy as np
import pytest
from scipy.optimize import Bounds

from idone_integrations import Advanced, Basic, minimize

DISTANCES = np.array([[0, 10, 15, 20], [10, 0, 35, 25], [15, 35, 0, 30], [20, 25, 30, 0]])


def four_cities(x):
    left = [1, 2, 3]
    tour = [0, left.pop(x[0] - 1), left.pop(x[1] - 1), *left, 0]
    return DISTANCES[tour[:-1], tour[1:]].sum()


@pytest.mark.parametrize(
    "model", ["pairwise", "advanced", "basic", Advanced(paper=True), Basic(paper=True)]
)
def test_the_papers_four_cities(model):
    result = minimize(four_cities, [(1, 3), (1, 2)], max_evals=30, x0=[1, 1], model=model, seed=0)
    assert result.fun == 80
    assert result.x.tolist() in ([1, 2], [2, 2])
    assert result.nfev == (6 if isinstance(model, str) else 30)
    assert result.success


def test_it_starts_at_x0_and_takes_scipys_bounds():
    seen = []
    result = minimize(
        lambda x: seen.append(x.tolist()) or x @ x, Bounds([-9, -9], [9, 9]), x0=[7, -3], seed=0
    )
    assert seen[0] == [7, -3]
    assert (result.x.tolist(), result.fun, result.nfev) == ([0, 0], 0, 100)


def test_callbacks_come_in_both_of_scipys_forms():
    points = []
    minimize(np.sum, [(0, 99)], max_evals=5, callback=points.append)

    def enough(intermediate_result):
        if intermediate_result.nfev == 3:
            raise StopIteration

    stopped = minimize(np.sum, [(0, 99)], callback=enough)
    assert len(points) == 5
    assert (stopped.nfev, stopped.success) == (3, False)


def test_nan_is_never_the_result_unless_there_is_nothing_else():
    assert minimize(lambda x: x[0] or math.nan, [(0, 5)], x0=[0]).fun == 1
    assert not minimize(lambda x: math.nan, [(0, 5)]).success


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bounds": [(0, 1), (5, 2)]}, r"bounds\[1\].*low=5 and high=2"),
        ({"bounds": [(0, 1.5)]}, r"bounds\[0\]: high must be an integer, got 1.5"),
        ({"bounds": [(0, None)]}, r"bounds\[0\]: high must be an integer, got None"),
        ({"bounds": (0, 1)}, r"bounds\[0\] must be a pair"),
        ({"bounds": []}, "bounds must hold"),
        ({"x0": [4]}, r"x0\[0\] is 4; expected 0 to 3"),
        ({"x0": [1, 1]}, "x0 must hold 1 integers"),
        ({"max_evals": 0}, "max_evals must be at least 1"),
        ({"fun": str}, "fun's result must be a number"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        minimize(**{"fun": np.sum, "bounds": [(0, 3)], **arguments})
