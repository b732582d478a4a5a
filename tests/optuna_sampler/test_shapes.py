"""The work for a trial, counted and not timed. `--suite speed` has the times."""

from dataclasses import dataclass

import pytest
from objectives import distinct, run

from idone_integrations import IDONESampler
from idone_integrations.core.space import axes

pytestmark = pytest.mark.filterwarnings("ignore:Choices for a categorical")


@dataclass
class Layers:
    sizes: list


@pytest.mark.parametrize(
    "make", [lambda i: (i, i % 7), lambda i: {"n": [i]}, lambda i: Layers([i])]
)
def test_many_choices_are_not_compared_each_with_each(make, monkeypatch):
    choices, comparisons, compare = [make(i) for i in range(2000)], [], axes.same_value
    monkeypatch.setattr(
        axes, "same_value", lambda *a, **k: comparisons.append(1) or compare(*a, **k)
    )
    study = run(lambda trial: len(repr(trial.suggest_categorical("c", choices))), 15)
    assert distinct(study.trials) == 15
    assert len(comparisons) < 2000


def test_names_that_never_come_again_are_let_go_of():
    def objective(trial):
        noise = sum(trial.suggest_float(f"{trial.number}.{i}", 0, 1) for i in range(5))
        return (trial.suggest_float("x", 0, 1) - 0.3) ** 2 + 1e-4 * noise

    study = run(objective, 60)
    assert len(study.sampler._records[0].layout.axes) <= 6 + 64
    assert study.best_params["x"] == pytest.approx(0.3, abs=0.003)


@pytest.mark.newest_only
def test_a_hundred_branches_can_be_used_up():
    def objective(trial):
        return trial.suggest_int(f"x{trial.suggest_categorical('branch', range(100))}", 0, 1)

    study = run(objective, 300, sampler=IDONESampler(seed=0, stop_when_exhausted=True))
    assert distinct(study.trials) == 200
    assert len(study.trials) <= 202


@pytest.mark.parametrize(
    "ends",
    [lambda draw: draw("a") + draw("b") < 0.5, lambda draw: draw("a") > 0.9],
    ids=["a small sum", "a large value"],
)
def test_an_objective_that_draws_until_it_gets_a_value_near_a_bound(ends):
    def objective(trial):
        for count in range(100):
            if ends(lambda name, k=count: trial.suggest_float(f"{name}{k}", 0, 1)):
                return count
        return 100

    assert max(trial.value for trial in run(objective, 20).trials) < 100
