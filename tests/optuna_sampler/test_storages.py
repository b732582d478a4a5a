"""What comes back from a storage need not be what went in, nor in that order."""

import random

import optuna
import pytest
from objectives import TARGET, bowl, distinct, grid, new_study, run
from optuna.samplers import RandomSampler

from idone_integrations import IDONESampler
from idone_integrations.optuna_sampler.reader import Bookmark

pytestmark = pytest.mark.filterwarnings("ignore:Choices for a categorical", "ignore:The search")


def thirty_three(trial):
    kind = trial.suggest_categorical("kind", ["none", "p", "q"])
    size = 0 if kind == "none" else trial.suggest_int(kind, 0, 3)
    if kind == "q" and size == 2:
        size += trial.suggest_int("deep", 0, 2)
    return size + trial.suggest_int("last", 0, 2)


@pytest.mark.parametrize("seed", range(3))
def test_a_conditional_space_is_used_up_on_any_storage(new_storage, seed):
    assert distinct(run(thirty_three, 33, seed=seed, storage=new_storage()).trials) >= 31


@pytest.mark.parametrize("seed", range(3))
def test_conditions_are_learnt_from_trials_whose_parameters_are_shuffled(seed):
    study, rng = new_study(seed=seed), random.Random(seed)
    for trial in run(thirty_three, 20, sampler=RandomSampler(seed)).trials:
        names = rng.sample(list(trial.params), len(trial.params))
        trial.params = {name: trial.params[name] for name in names}
        trial.distributions = {name: trial.distributions[name] for name in names}
        study.add_trial(trial)
    study.optimize(thirty_three, 33 - distinct(study.trials))
    assert distinct(study.trials) >= 31


@pytest.mark.parametrize("choices", [[(1, 2), (3,), (4, (5, 6))], [{"a": (1,)}, {"a": (2,)}, {}]])
def test_choices_that_storage_alters_reach_the_objective_as_they_were(new_storage, choices):
    got = []

    def objective(trial):
        got.append((trial.suggest_categorical("c", choices), trial.suggest_int("x", 0, 4)))
        return got[-1][1]

    study = new_study(storage=new_storage())
    try:
        new_study(sampler=RandomSampler(0), storage=new_storage()).optimize(objective, 3)
    except Exception:
        pytest.skip("Optuna itself cannot keep these choices in this storage")
    got.clear()
    for _ in range(3):
        study.sampler = IDONESampler(seed=0)
        study.optimize(objective, 5)
    assert sorted(map(repr, got)) == sorted(repr((c, x)) for c in choices for x in range(5))


@pytest.mark.parametrize(
    ("before", "now"),
    [
        (
            lambda t: t.suggest_categorical("p", [1, 2]),
            lambda t: t.suggest_categorical("p", [3, 2, 1]),
        ),
        (
            lambda t: t.suggest_categorical("p", [1, 2, 7]),
            lambda t: t.suggest_categorical("p", [2, 1]),
        ),
        (lambda t: t.suggest_float("p", 0, 3), lambda t: t.suggest_float("p", 0.1, 3, log=True)),
        (lambda t: t.suggest_float("p", 1, 3), lambda t: t.suggest_int("p", 1, 3)),
        (lambda t: t.suggest_int("p", 1, 3), lambda t: t.suggest_categorical("p", [1, 3])),
        (lambda t: t.suggest_categorical("p", [1, 3]), lambda t: t.suggest_int("p", 1, 3)),
    ],
)
@pytest.mark.parametrize("own_trials_first", [0, 2])
def test_earlier_trials_that_disagree_are_used(before, now, own_trials_first):
    earlier = run(lambda t: before(t) + bowl(t), 80, sampler=RandomSampler(0))
    study = run(lambda t: now(t) + bowl(t), own_trials_first)
    study.add_trials(earlier.trials)
    study.optimize(lambda t: now(t) + bowl(t), 8)
    assert min(trial.value for trial in study.trials[-8:]) < 12  # at random, 70


def test_a_trial_that_is_added_to_a_loaded_study(tmp_path):
    """Optuna 4.2 to 4.5 then list the trials with a gap."""
    settings = {"storage": f"sqlite:///{tmp_path}/s.db", "study_name": "s"}
    first = run(bowl, 3, **settings).trials[0]
    study = optuna.load_study(sampler=IDONESampler(seed=0), **settings)
    study.add_trial(first)
    study.optimize(bowl, 12)
    assert distinct(optuna.load_study(**settings).trials) == 15


def test_a_gap_in_the_list_of_trials_is_read_once_it_fills():
    trials, bookmark = run(grid, 6).trials, Bookmark()
    lists = [trials[2:4], trials[2:5], trials[:5], trials]
    assert [[t.number for t in bookmark.advance(each)] for each in lists] == [
        [2, 3],
        [4],
        [0, 1],
        [5],
    ]


def test_a_choice_that_the_objective_alters_is_still_known():
    choices = [{"name": name, "runs": []} for name in "abc"]

    def objective(trial):
        trial.suggest_categorical("c", choices)["runs"].append(trial.suggest_int("x", 0, 2))
        return trial.number

    run(objective, 9)
    assert [sorted(choice["runs"]) for choice in choices] == [[0, 1, 2]] * 3


def test_names_need_not_be_text():
    study = run(lambda t: t.suggest_int(1, 0, 4) + t.suggest_int(("a", 2), 0, 3), 20)
    assert distinct([{str(k): v for k, v in t.params.items()} for t in study.trials]) == 20


def test_a_retried_trial_keeps_its_values_and_gets_the_rest():
    study = run(bowl, 12)
    known = {"a": optuna.distributions.IntDistribution(0, 20)}
    waiting = optuna.trial.TrialState.WAITING
    study.add_trial(optuna.create_trial(state=waiting, params={"a": 19}, distributions=known))
    study.optimize(bowl, 1)
    assert (study.trials[12].params["a"], study.trials[12].params.keys()) == (19, TARGET.keys())
