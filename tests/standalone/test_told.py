"""What users tell: points that come back from a tensor or a config file, and wrong arguments."""

import math

import numpy as np
import pytest

from idone_integrations import Advanced, Choice, Float, Int, Optimizer, minimize

SPACE = {
    "tenths": Float(0.1, 0.7, step=0.1),
    "thirds": Float(0, 2, step=1 / 3),
    "rate": Float(1e-5, 1e4, log=True),
}


@pytest.mark.parametrize(
    "carried",
    [np.float32, lambda x: float(np.float32(x)), lambda x: float(f"{x:.2g}")],
    ids=["float32", "through a tensor", "two digits"],
)
def test_an_asked_point_ends_its_trial_whatever_carried_it(carried):
    optimizer = Optimizer(SPACE, seed=0)
    for asked in [optimizer.ask() for _ in range(20)][::-1]:
        optimizer.tell({name: carried(value) for name, value in asked.items()}, 1)
    assert not optimizer._engine.study.running
    assert [trial.trial for trial in optimizer._engine.study.trials] == list(range(20))[::-1]


@pytest.mark.parametrize("value", [0.1, 0.3, 0.7])
def test_a_level_in_single_precision_is_that_level(value):
    optimizer = Optimizer({"x": SPACE["tenths"]})
    optimizer.tell({"x": np.float32(value)}, 1)
    assert optimizer.recommend().params == {"x": value}


@pytest.mark.parametrize("change", [{"x": 0.123456}, {"kind": "other"}, {"half": 1.0}])
def test_another_point_leaves_the_trial_running(change):
    space = {"x": Float(0, 1), "kind": Choice(["one", "other"]), "half": Float(0, 1, step=0.5)}
    optimizer = Optimizer(space, seed=0, allowed=lambda p: (p["kind"], p["half"]) == ("one", 0.5))
    optimizer.tell(optimizer.ask() | change, 1)
    assert len(optimizer._engine.study.running) == 1


def tell(value, constraint):
    Optimizer({"x": Int(0, 1)}).tell({"x": 0}, value, constraints={"memory": constraint})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Int(1, 9, log="no"), "log must be True or False, got 'no'"),
        (lambda: Float(1, 9, log="no"), "log must be True or False"),
        (lambda: tell(1, math.nan), r"constraints\['memory'\] is NaN"),
        (lambda: minimize(sum, [(0, 1)], callback=0), "callback must be a function, got 0"),
        (lambda: Optimizer(SPACE, model=Advanced), r"write model=Advanced\(\)"),
    ],
)
def test_a_wrong_argument_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_failure_need_not_know_its_constraints():
    optimizer = Optimizer({"x": Int(0, 1)})
    optimizer.tell({"x": 0}, None, constraints={"memory": math.nan})
    assert optimizer.ask() == {"x": 1}
