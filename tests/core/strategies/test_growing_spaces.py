"""A step's work does not grow with the study. It is counted here; `--suite speed` times it."""

import numpy as np
import pytest
from objectives import run
from optuna.samplers import RandomSampler

from idone_integrations import Choice, Float, IDONESampler, Int
from idone_integrations.benchmarks.speed import new_names
from idone_integrations.core.design import Request
from idone_integrations.core.engine import Engine, Tried
from idone_integrations.core.forecast.curves import Curve, Report
from idone_integrations.core.options import Options
from idone_integrations.core.space.conditions import DeclaredLayout
from idone_integrations.core.space.encoding import Space
from idone_integrations.core.study.observation import Ending, Observation, Outcome
from idone_integrations.core.study.study import Study


@pytest.fixture
def work(monkeypatch):
    """How many trials have been encoded, and how often the end of a curve was looked up."""
    counts, encode, end = [0], Space.encode, Curve.end.fget

    def counted(amount, result):
        counts[0] += amount
        return result

    monkeypatch.setattr(Space, "encode", lambda self, rows: counted(len(rows), encode(self, rows)))
    monkeypatch.setattr(Curve, "end", property(lambda self: counted(1, end(self))))

    def of(action):
        counts[0] = 0
        action()
        return counts[0]

    return of


def branches_in_turn(trial):
    return sum(trial.suggest_float(f"{trial.number % 200}.{i}", 0, 1) for i in range(4))


def a_range_that_grows(trial):
    return trial.suggest_float("x", 0, 1 + trial.number) + trial.suggest_float("y", 0, 1)


def fails_at_times(trial):
    return new_names(trial) / (trial.number % 5)


@pytest.mark.parametrize(
    "objective", [branches_in_turn, new_names, a_range_that_grows, fails_at_times]
)
@pytest.mark.parametrize("model", ["pairwise", "advanced"])
def test_in_a_space_that_keeps_changing(objective, model, work):
    def work_after(trials):
        study = run(objective, trials, sampler=RandomSampler(seed=0))
        study.sampler = IDONESampler(seed=0, model=model)
        study.optimize(objective, 2, catch=ArithmeticError)
        return work(lambda: study.optimize(objective, 12, catch=ArithmeticError))

    assert work_after(1500) <= 1.5 * work_after(200)  # about 1; 3 or more if all are read again


@pytest.mark.parametrize("lengths", [[5], [1, 1, 5]], ids=["alike", "some stopped"])
def test_when_every_trial_is_ended_from_outside(lengths, work):
    engine = Engine(
        Options.checked("pairwise", 0, None, False), Study(DeclaredLayout({"x": Float(0, 1)}))
    )
    rng = np.random.default_rng(0)

    def train(numbers, *, propose=True):
        for number in numbers:
            x, steps = rng.random(), lengths[number % len(lengths)]
            if propose:
                engine.propose(number, Request(number))
            loss = x + (steps == 1)
            engine.study.report(
                number, {step: Report([loss + 1 / step]) for step in range(1, steps + 1)}
            )
            engine.study.finish(number, Outcome({"x": x}, [loss + 1 / steps], Ending.DONE))

    train(range(399), propose=False)
    train([399])
    early = work(lambda: train(range(400, 412)))
    train(range(412, 2001), propose=False)
    train([2001])
    assert work(lambda: train(range(2002, 2014))) <= 1.5 * early


def test_tried_points_are_known_whenever_their_names_are():
    history = [Observation({"a": 1}), Observation({"a": 0, "b": 1, "c": "y"})]
    tried = Tried()
    for axes in (
        {"a": Int(0, 1)},
        {"b": Int(0, 1), "a": Int(0, 1)},
        {"c": Choice(["x", "y"]), "b": Int(0, 1), "a": Int(0, 9)},
        {"c": Choice(["z", "x", "y"]), "b": Int(0, 1), "a": Int(0, 9)},
    ):
        space = Space(axes)
        tried.update(space, history if len(axes) == 1 else [], history)
        points = space.encode([trial.params for trial in history])
        known = [key in tried.keys for key in space.fingerprints(points)]
        assert known == [True, len(axes) == 3]
