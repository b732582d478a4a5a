"""IDONEPruner in the situations that users of other pruners have reported."""

import math
import pickle
import threading

import numpy as np
import optuna
import pytest
from objectives import new_study, run
from optuna.pruners import MedianPruner, NopPruner, PatientPruner
from optuna.samplers import PartialFixedSampler, RandomSampler, TPESampler
from optuna.trial import TrialState
from sqlalchemy import event

from idone_integrations import IDONEPruner, IDONESampler

STEPS = np.arange(1, 31)
needs_set_constraint = pytest.mark.skipif(
    not hasattr(optuna.Trial, "set_constraint"), reason="new in Optuna 5"
)


def floor_of(trial, least_x=0):
    x, y = trial.suggest_float("x", least_x, 1), trial.suggest_float("y", 0, 1)
    return 0.1 + (x - 0.2) ** 2 + (y - 0.7) ** 2


def follow(trial, reports):
    for step, report in enumerate(reports, start=1):
        trial.report(report, step)
        if trial.should_prune():
            raise optuna.TrialPruned
    return report


def training(trial):
    return follow(trial, floor_of(trial) + 1 / STEPS)


def complete(trials):
    return [trial for trial in trials if trial.state == TrialState.COMPLETE]


def steps_of(trials):
    return sum(len(trial.intermediate_values) for trial in trials)


def regret(trials, least=0.1):
    return min(trial.value for trial in complete(trials)) - 1 / 30 - least


@pytest.mark.parametrize("place", [0, 6])
def test_an_anomalous_trial_is_no_incumbent_for_the_pruner_or_the_sampler(place):
    def objective(trial):
        return follow(trial, (floor_of(trial) + 1 / STEPS) * (trial.number != place))

    trials = run(objective, 30, pruner=IDONEPruner()).trials
    assert regret(trials[place + 1 :]) < 0.001
    assert steps_of(trials) < 0.6 * 30 * 30


@pytest.mark.parametrize(
    ("sampler", "least_x"),
    [
        (lambda: IDONESampler(seed=0, allowed=lambda params: params["x"] >= 0.7), 0),
        (lambda: IDONESampler(seed=0, constraints_func=lambda t: [0.7 - t.params["x"]]), 0),
        (lambda: PartialFixedSampler({"x": 0.7}, IDONESampler(seed=0)), 0),
        (lambda: IDONESampler(seed=0), 0.7),
    ],
    ids=["allowed", "constraints_func", "fixed", "range"],
)
def test_the_incumbents_are_the_trials_that_are_eligible(sampler, least_x):
    study = run(training, 15, pruner=IDONEPruner())
    study.sampler = sampler()
    study.optimize(lambda trial: follow(trial, floor_of(trial, least_x) + 1 / STEPS), 15)
    standing = [trial for trial in study.trials[15:] if trial.params["x"] >= 0.7]
    assert complete(standing)[0].number < 19
    assert regret(standing, least=0.35) < 0.03


def after_an_easier_task(sampler, last_stops=0):
    def easier(trial):
        reports = floor_of(trial) - 2 + 1 / STEPS
        if trial.number >= 15 - last_stops:
            trial.report(reports[0], 1)
            raise optuna.TrialPruned
        return follow(trial, reports)

    study = new_study(pruner=IDONEPruner())
    study.add_trials(run(easier, 15, sampler=sampler, pruner=NopPruner()).trials)
    study.optimize(training, 30)
    return study


def test_trials_that_our_sampler_ran_in_another_study_count_as_imported():
    study = after_an_easier_task(IDONESampler(seed=1))
    imported = [trial.imported for trial in study.sampler._records[0].engine.study.trials]
    assert imported == [True] * 15 + [False] * 29
    assert study.trials[15].state == TrialState.COMPLETE


@pytest.mark.parametrize("last_stops", [0, 6])
def test_when_the_incumbents_cannot_be_matched_some_trials_still_complete(last_stops):
    study = after_an_easier_task(RandomSampler(1), last_stops)
    assert 2 <= len(complete(study.trials[15:])) <= 10


@pytest.mark.newest_only
def test_a_count_of_complete_trials_costs_under_twice_their_steps():
    study = new_study(pruner=IDONEPruner())
    study.optimize(training, 500, callbacks=[optuna.study.MaxTrialsCallback(30)])
    assert len(complete(study.trials)) == 30
    assert steps_of(study.trials) < 2 * 30 * 30


@needs_set_constraint
def test_an_infeasible_trial_is_stopped_once_a_feasible_one_is_complete():
    def objective(trial):
        trial.set_constraint("memory", float(trial.number != 1))
        return follow(trial, 1 / STEPS - trial.number)

    trials = run(objective, 4, pruner=IDONEPruner()).trials
    assert [len(trial.intermediate_values) for trial in trials] == [30, 30, 1, 1]


@needs_set_constraint
@pytest.mark.newest_only
def test_a_pruned_trial_teaches_nothing_of_a_constraint_that_is_set_after_training():
    def objective(trial):
        floor = floor_of(trial)
        trial.set_constraint("before", trial.params["y"] - 0.95)
        if trial.number > 8 and trial.number % 3:
            trial.report(floor + 1, 1)
            raise optuna.TrialPruned
        loss = follow(trial, floor + 1 / STEPS)
        trial.set_constraint("after", 0.6 - trial.params["x"])
        return loss

    studies = [run(objective, 40, seed=seed, pruner=optuna.pruners.NopPruner()) for seed in (0, 1)]
    late = [trial.params["x"] for study in studies for trial in study.trials[20:]]
    assert np.mean(np.array(late) < 0.55) < 0.5  # 0.2; and 0.97 if it counts as met


def test_a_pruned_first_trial_does_not_stay_the_best_by_its_small_reports():
    def objective(trial):
        floor = floor_of(trial)
        for step in (1, 2, 3):
            trial.report(floor / 1000 + 1e-3 / step, step)
            if trial.number == 0:
                raise optuna.TrialPruned
        return floor

    study = run(objective, 12)
    study.ask().suggest_float("x", 0, 1)
    schedule = study.sampler._records[0].engine._models.strategy.schedule
    assert schedule.best.observation.trial == study.best_trial.number


@pytest.mark.newest_only
def test_under_patience_the_best_complete_trial_is_at_least_as_good_as_tpes():
    def objective(trial):
        point = [trial.suggest_float(name, 0, 1) for name in "abcd"]
        floor = np.square(np.subtract(point, [0.2, 0.8, 0.3, 0.7])).sum()
        rate = trial.suggest_float("r", 0.05, 2, log=True)
        return follow(trial, floor + np.exp(-rate * STEPS) + 1e-5 * STEPS)

    def best_value(sampler):
        return run(objective, 60, sampler=sampler, pruner=PatientPruner(None, 3)).best_value

    kinds = IDONESampler, TPESampler
    ours, theirs = ([best_value(kind(seed=seed)) for seed in range(6)] for kind in kinds)
    assert np.mean(ours) <= np.mean(theirs)


def test_threads_that_start_together_free_the_poor_ones_and_keep_the_best():
    study = optuna.create_study(sampler=RandomSampler(), pruner=IDONEPruner())
    turn, running = threading.Condition(), dict.fromkeys(range(8), 0)

    def objective(trial):
        try:
            for step in range(1, 41):
                with turn:  # so that all keep the same pace
                    turn.wait_for(lambda: min(running.values()) == running[trial.number], 60)
                    trial.report(loss := (trial.number + 3) % 8 / 10 + 1 / step, step)
                    running[trial.number] = step
                    turn.notify_all()
                    if trial.should_prune():
                        raise optuna.TrialPruned
            return loss
        finally:
            with turn:
                del running[trial.number]
                turn.notify_all()

    study.optimize(objective, 8, n_jobs=8)
    assert study.best_value == 1 / 40
    assert steps_of(study.trials) < 0.6 * 8 * 40


def test_it_asks_the_database_no_more_than_the_median_rule():
    def queries(pruner):
        storage, made = optuna.storages.RDBStorage("sqlite:///:memory:"), []
        study = run(training, 6, sampler=RandomSampler(0), storage=storage, pruner=pruner)
        trial = study.ask()
        trial.report(1, 1)
        trial.should_prune()
        trial.report(1, 2)
        event.listen(storage.engine, "before_cursor_execute", lambda *query: made.append(query))
        trial.should_prune()
        return len(made)

    assert 0 < queries(IDONEPruner()) <= queries(MedianPruner())


class NamedPruner(IDONEPruner):
    def __init__(self):
        super().__init__(n_warmup_steps=4)
        self.name, self.check = "mine", self.prune


class NamedSampler(IDONESampler):
    def __init__(self):
        super().__init__(seed=4)
        self.name, self.check = "mine", self.recommend


@pytest.mark.parametrize("kind", [NamedPruner, NamedSampler])
def test_a_subclass_keeps_its_attributes_in_a_pickle(kind):
    original = kind()
    original.guard = threading.Lock()
    with pytest.warns(UserWarning, match="'guard' cannot be pickled"):
        opened = pickle.loads(pickle.dumps(original))
    assert (opened.name, opened.check.__self__) == ("mine", opened)


def test_a_trial_that_resumed_late_is_no_incumbent_for_early_steps():
    def objective(trial):
        first = 15 if trial.number == 0 else 1
        for step in range(first, 31):
            trial.report(loss := 3 / step - trial.number / 100, step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return loss

    assert math.isclose(run(objective, 2, pruner=IDONEPruner()).best_value, 0.09)


def test_reports_whose_scale_depends_on_a_choice_do_not_decide_it():
    def objective(trial):
        is_focal = trial.suggest_categorical("loss", ["focal", "cross-entropy"]) == "focal"
        floor = floor_of(trial)
        follow(trial, (0.25 if is_focal else 1) * (0.2 + floor + 1 / STEPS))
        return floor / 2 + 0.03 * is_focal

    studies = [run(objective, 40, seed=seed, pruner=IDONEPruner()) for seed in range(5)]
    assert sum(study.best_params["loss"] == "cross-entropy" for study in studies) >= 4
    assert np.mean([steps_of(study.trials) for study in studies]) < 0.85 * 40 * 30


def test_a_score_that_stays_at_0_for_longer_in_good_trials():
    def objective(trial):
        floor = floor_of(trial)
        epochs = np.maximum(STEPS - 3 - round(9 * trial.params["y"]), 0)
        return follow(trial, (1 - floor) * (1 - np.exp(-epochs / 3)))

    studies = [
        run(objective, 40, seed=seed, pruner=IDONEPruner(), direction="maximize")
        for seed in range(5)
    ]
    assert np.median([study.best_value for study in studies]) > 0.89
    assert np.mean([steps_of(study.trials) for study in studies]) < 0.8 * 40 * 30


@pytest.mark.parametrize("zeros", [1, 2, 20])
def test_a_loss_that_ends_in_zeros_through_a_bug_is_no_incumbent(zeros):
    def objective(trial):
        curve = floor_of(trial) + 1 / STEPS
        if trial.number == 3:
            curve[-zeros:] = 0
            for step, report in enumerate(curve, start=1):
                trial.report(report, step)
            return 0
        return follow(trial, curve)

    assert regret(run(objective, 30, pruner=IDONEPruner()).trials[4:]) < 0.003
