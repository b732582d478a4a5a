import math
import warnings

import optuna
import pytest
from objectives import (
    TARGET,
    bowl,
    bowl_at,
    count_warnings,
    distinct,
    grid,
    new_study,
    run,
    sequence,
)
from optuna.distributions import IntDistribution

from idone_integrations import Advanced, IDONESampler


def test_one_seed_gives_one_sequence_in_either_direction_and_by_ask_and_tell(model):
    expected = sequence(run(bowl, 25, model))
    by_hand = new_study(model)
    for _ in range(25):
        trial = by_hand.ask(dict.fromkeys(TARGET, IntDistribution(0, 20)))
        by_hand.tell(trial, bowl_at(trial.params))
    assert sequence(by_hand) == expected
    assert sequence(run(lambda t: -bowl(t), 25, model, direction="maximize")) == expected
    assert sequence(run(bowl, 25, model, seed=1)) != expected


def test_values_are_native_in_range_and_on_their_step(model):
    def objective(trial):
        values = [
            trial.suggest_int("huge", 1, 10**12, log=True),
            trial.suggest_int("past 2^53", 2**60, 2**61),
            trial.suggest_int("stepped", -5, 25, step=10),
            trial.suggest_int("single", 4, 4),
            trial.suggest_float("rate", 1e-9, 1, log=True),
            trial.suggest_float("tenth", 0.1, 0.7, step=0.1),
            trial.suggest_float("third", 0, 1, step=1 / 3),
        ]
        assert list(map(type, values)) == [int] * 4 + [float] * 3
        return math.log(values[0]) - values[-1] - values[-2]

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The distribution is specified by")
        study = run(objective, 25, model)
    for trial in study.trials:
        for name, distribution in trial.distributions.items():
            assert distribution._contains(distribution.to_internal_repr(trial.params[name]))


def test_awkward_choices_are_each_tried_once(model):
    choices, got = [None, math.nan, [1, 2], 1, True, 1.0, "1"], []

    def objective(trial):
        got.append((trial.suggest_categorical("c", choices), trial.suggest_int("x", 0, 1)))
        return len(got)

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Choices for a categorical")
        run(objective, 50, sampler=IDONESampler(model=model, stop_when_exhausted=True))
    assert sorted(map(repr, got)) == sorted(repr((c, x)) for c in choices for x in (0, 1))


def test_a_grid_is_covered_and_then_the_study_goes_on(model):
    with pytest.warns(UserWarning, match="exhausted") as said:
        study = run(grid, 30, model)
    assert (distinct(study.trials[:25]), len(study.trials), count_warnings(said)) == (25, 30, 1)


@pytest.mark.parametrize("objective", [grid, lambda trial: grid(trial) / 0])
def test_stop_when_exhausted_ends_the_study_with_no_repeat(model, objective):
    study = run(objective, 100, sampler=IDONESampler(model=model, stop_when_exhausted=True))
    assert len(study.trials) == distinct(study.trials) == 25


def test_stop_when_exhausted_is_harmless_to_ask_and_tell():
    study = new_study(sampler=IDONESampler(stop_when_exhausted=True))
    for _ in range(2):
        trial = study.ask()
        study.tell(trial, trial.suggest_int("x", 0, 1))
    assert {trial.value for trial in study.trials} == {0, 1}


def test_trials_that_ask_for_nothing_do_no_harm(model):
    study = new_study(model)
    study.ask()
    study.tell(study.ask(), 5)
    study.tell(study.ask(), state=optuna.trial.TrialState.PRUNED)
    study.optimize(bowl, 20)
    assert list(study.sampler.infer_relative_search_space(study, study.trials[-1])) == list(TARGET)
    assert distinct(study.trials[3:]) == 20


def test_the_chain_follows_the_declared_order_and_not_the_alphabet():
    def objective(trial):
        return sum(trial.suggest_int(name, 0, 3) for name in "zam")

    study = run(objective, 3, "advanced")
    assert study.sampler._records[0].layout.space.names == ["z", "a", "m"]


def test_a_space_too_large_for_its_model_is_refused_before_the_first_training():
    trained = []

    def objective(trial):
        trained.append([trial.suggest_float(f"x{i}", 0, 1) for i in range(40)])

    with pytest.raises(ValueError, match=r"too large for model='advanced'.*model='pairwise'"):
        run(objective, 1, Advanced(paper=True))
    assert not trained


def test_an_unbounded_range_is_named():
    with pytest.raises(ValueError, match="Parameter 'x': high must be a finite number"):
        run(lambda trial: trial.suggest_float("x", 0, math.inf), 1)


@pytest.mark.parametrize("queue", [range(6), [0, 1, 2, 3, 4, 5, 0, 0], [3, 4]])
def test_a_used_up_space_ends_the_study_only_when_no_trial_waits(queue):
    study = new_study(sampler=IDONESampler(seed=0, stop_when_exhausted=True))
    for x in queue:
        study.enqueue_trial({"x": x})
    study.optimize(lambda trial: trial.suggest_int("x", 0, 5), 20)
    assert [trial.state.name for trial in study.trials] == ["COMPLETE"] * max(len(queue), 6)
