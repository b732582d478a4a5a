"""Branches and choices are tried before they are judged."""

import collections

import numpy as np
import pytest
from objectives import new_study, run

from idone_integrations import Choice, Float, Int
from idone_integrations.core.space.encoding import Space
from idone_integrations.core.strategies.bayesian import BranchIncumbents


def own_bowl(trial, branch):
    return sum((trial.suggest_float(f"{branch}{i}", 0, 1) - 0.3 - i / 5) ** 2 for i in range(3))


@pytest.mark.parametrize("seed", range(8))
def test_a_branch_that_a_wider_integer_brings_is_found(seed):
    def objective(trial):
        model = trial.suggest_int("model", 0, 1 if trial.number < 35 else 2)
        return (2, 2.2, 0)[model] + own_bowl(trial, model)

    assert run(objective, 60, seed=seed).best_value < 0.05


@pytest.mark.parametrize("seed", range(4))
def test_settings_that_become_categories_get_their_best_choices(seed):
    costs = {"a": (2, 3, 0, 1, 4), "b": (2, 1, 4, 3, 0), "c": (2, 0, 3, 4, 1)}

    def objective(trial):
        chosen = dict.fromkeys(costs, 0)
        if trial.number >= 50:
            chosen = {name: trial.suggest_categorical(name, range(5)) for name in costs}
        return own_bowl(trial, "x") + sum(costs[name][i] for name, i in chosen.items()) / 10

    assert run(objective, 90, seed=seed).best_value < 0.01


def narrow_winner(trial):
    """The last kind of model is the worst of four unless it is tuned, and then the best."""
    kind = trial.suggest_categorical("kind", ["linear", "forest", "neighbours", "svm"])
    return own_bowl(trial, kind) * 3 if kind == "svm" else 0.2 + own_bowl(trial, kind) / 10


@pytest.mark.parametrize("seed", range(6))
def test_every_kind_of_model_has_several_of_the_first_trials(seed):
    kinds = collections.Counter(t.params["kind"] for t in run(narrow_winner, 25, seed=seed).trials)
    assert len(kinds) == 4
    assert min(kinds.values()) >= 3


def test_running_trials_count_as_chances():
    study = new_study()
    study.optimize(lambda trial: own_bowl(trial, "x"), 30)

    def objective(trial):
        return own_bowl(trial, "x") + trial.suggest_categorical("c", range(9))

    study.optimize(objective, 1)
    running = [study.ask() for _ in range(8)]
    for trial in running:
        objective(trial)
    assert {trial.params["c"] for trial in study.trials[30:]} == set(range(9))


def incumbents(axes, points, targets, candidates):
    points, targets = np.array(points, float), np.array(targets, float)
    chances = BranchIncumbents(Space(axes), points, points, targets)
    return chances.incumbents(np.array(candidates, float), targets.min()).tolist()


def test_a_neglected_branch_has_its_own_best_to_beat_until_it_has_had_its_trials():
    axes, candidates = {"x": Float(0, 1), "y": Float(0, 1)}, [[0.5, np.nan], [np.nan, 0.5]]
    for trials, expected in [(3, 13), (4, 0)]:
        points = [[0.1, np.nan]] * (16 - trials) + [[np.nan, 0.1]] * trials
        assert incumbents(axes, points, range(16), candidates) == [0, expected]


@pytest.mark.parametrize(
    ("axis", "expected"),
    [(Choice(range(5)), 3), (Int(0, 4), 3), (Int(0, 50), 0), (Choice(range(500)), 0)],
)
def test_an_untried_level_has_the_worst_trial_to_beat_if_levels_are_few(axis, expected):
    assert incumbents({"a": axis}, [[0], [0], [1], [1]], range(4), [[1], [2]]) == [0, expected]
