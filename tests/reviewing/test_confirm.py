import contextlib
import pickle
import sqlite3

import numpy as np
import optuna
import pytest
from objectives import BOWL_SPACE, bowl, bowl_at, drive, grid, new_study, run
from optuna.trial import TrialState

from idone_integrations import IDONESampler, Optimizer, confirm, summarize


def noisy(trial):
    value = bowl(trial)
    seed = [*trial.params.values(), trial.user_attrs.get("idone:repeat", 0)]
    return value + np.random.default_rng(seed).normal(0, 5)


@pytest.mark.parametrize("sampler", [IDONESampler, optuna.samplers.TPESampler])
def test_reruns_are_trials_that_count_their_repeat_and_narrow_the_interval(sampler, tmp_path):
    study = run(noisy, 30, sampler=sampler(seed=0), storage=f"sqlite:///{tmp_path}/study.db")
    before, after = summarize(study), confirm(study, noisy)
    assert after == summarize(study)
    assert len(study.trials) == 45
    for trial in study.trials[30:]:
        earlier = [other for other in study.trials[: trial.number] if other.params == trial.params]
        assert trial.user_attrs["idone:repeat"] == len(earlier) > 0
    old, new = before.contenders[0], after.contenders[0]
    assert new.high - new.low < 0.8 * (old.high - old.low)
    assert new.low <= bowl_at(new.params) <= new.high
    assert after.noise == pytest.approx(5, rel=0.6)


def test_reruns_go_to_those_that_may_win():
    rng, optimizer = np.random.default_rng(0), Optimizer(BOWL_SPACE)

    def measure(params):
        return {0: 0, 1: 0.3}.get(params["a"], 20) + rng.normal()

    for a in range(12):
        optimizer.tell(point := dict.fromkeys("abcd", a), measure(point))
    first, second, *_ = confirm(optimizer, measure, n_trials=20).contenders
    assert {first.trial, second.trial} == {0, 1}
    assert first.n_runs + second.n_runs >= 18
    assert second.n_runs >= 2


def test_it_is_never_pruned_and_leaves_the_study_as_it_was():
    def objective(trial):
        trial.report(value := noisy(trial), 1)
        if trial.should_prune():
            raise optuna.TrialPruned
        return value

    study = run(noisy, 12)
    study.pruner = pruner = optuna.pruners.ThresholdPruner(upper=-1e9)
    study.enqueue_trial(queued := dict.fromkeys("abcd", 20))
    sampler = study.sampler
    confirm(study, objective, n_trials=4)
    assert [t.state for t in study.trials[12:]] == [TrialState.WAITING, *[TrialState.COMPLETE] * 4]
    assert (study.sampler, study.pruner) == (sampler, pruner)
    study.optimize(noisy, 2)
    assert study.trials[12].params == queued


def test_it_can_be_interrupted_and_called_again():
    def interrupted(trial):
        value = noisy(trial)
        if trial.number == 14:
            raise KeyboardInterrupt
        return value

    study = run(noisy, 12)
    with pytest.raises(KeyboardInterrupt):
        confirm(study, interrupted)
    assert [trial.state.name for trial in study.trials[12:]] == ["COMPLETE", "COMPLETE", "FAIL"]
    confirm(study, interrupted, n_trials=5)
    seeds = {(*t.params.values(), t.user_attrs["idone:repeat"]) for t in study.trials[12:]}
    assert len(seeds) == 8


def fixed_seed(params):
    return bowl_at(params) + np.random.default_rng(list(params.values())).normal(0, 9)


def test_a_fixed_seed_is_told_and_ends_it():
    optimizer = Optimizer(BOWL_SPACE, seed=0)
    best = min(map(fixed_seed, drive(optimizer, fixed_seed, 30)))
    assert optimizer.recommend().uncertainty > 0
    with pytest.warns(UserWarning, match="3 of 3 reruns gave the very same value.*seed is fixed"):
        summary = confirm(optimizer, fixed_seed)
    assert summary.noise is None
    assert summary.contenders[0].low <= best < summary.contenders[0].high
    assert "a cache or a fixed seed" in " ".join(str(summary).split())
    assert summarize(pickle.loads(pickle.dumps(optimizer))) == summary


def test_constraints_are_measured_again():
    sampler = IDONESampler(seed=0, constraints_func=lambda trial: [trial.user_attrs["memory"]])

    def objective(trial):
        value = noisy(trial)
        trial.set_user_attr("memory", int(trial.number >= 12 and trial.params == lucky))
        return value

    lucky = None
    study = run(objective, 12, sampler=sampler)
    lucky = summarize(study).contenders[0].params
    assert confirm(study, objective).contenders[0].params != lucky


def test_a_grid_or_a_settled_search_does_not_end_it():
    def objective(trial):
        return grid(trial) + np.random.default_rng(trial.number).normal()

    whole = optuna.samplers.GridSampler({"x": range(5), "y": range(5)}, seed=0)
    for sampler in (whole, IDONESampler(seed=0, stop_when_exhausted=True, stop_when_settled=9)):
        study = run(objective, 99, sampler=sampler)
        count = len(study.trials)
        confirm(study, objective, n_trials=6)
        assert len(study.trials) == count + 6 <= 31


def test_a_new_parameter_makes_new_contenders():
    def wider(trial):
        return noisy(trial) + trial.suggest_float("new", 0, 0.01)

    study = run(noisy, 12)
    assert confirm(study, wider).noise > 0


def test_contenders_that_only_fail_are_given_up():
    study = run(noisy, 2)
    with pytest.warns(UserWarning, match="no contender could be run again"):
        summary = confirm(study, lambda trial: noisy(trial) * np.nan)
    assert len(study.trials) == 6
    assert "It failed in 2 of its 3 runs." in " ".join(str(summary).split())


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((IDONESampler(), bowl), {}, "study must be"),
        ((new_study(), None), {}, "func must be"),
        ((new_study(), bowl), {"n_trials": -1}, "n_trials must be"),
        ((new_study(), bowl), {}, "No trial with parameters is complete"),
    ],
)
def test_bad_input_is_named(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        confirm(*arguments, **options)


@pytest.mark.parametrize("whose", ["the trial's", "the user's"])
def test_an_objective_that_stops_the_study_ends_it(whose):
    def stopping(trial):
        if trial.number == 13:
            (trial.study if whose == "the trial's" else study).stop()
        return noisy(trial)

    confirm(study := run(noisy, 12), stopping)
    assert [trial.state for trial in study.trials[12:]] == [TrialState.COMPLETE] * 2


def test_a_rerun_has_a_heartbeat_its_own_study_and_the_samplers_calls(tmp_path):
    class Listening(optuna.samplers.RandomSampler):
        def before_trial(self, study, trial):
            calls.append(("before", trial.number))

        def after_trial(self, study, trial, state, values):
            calls.append(("after", trial.number))

    def watched(trial):
        assert trial.study is study
        return noisy(trial)

    calls, file = [], tmp_path / "study.db"
    storage = optuna.storages.RDBStorage(f"sqlite:///{file}", heartbeat_interval=60)
    confirm(study := run(noisy, 4, sampler=Listening(0), storage=storage), watched, n_trials=1)
    assert calls[-2:] == [("before", 4), ("after", 4)]
    with contextlib.closing(sqlite3.connect(file)) as database:
        assert database.execute("select count(*) from trial_heartbeats").fetchone() == (5,)
