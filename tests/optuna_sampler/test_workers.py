import json
import os
import subprocess
import sys
import uuid
from pathlib import Path

import optuna
import pytest
from objectives import bowl, distinct, grid, new_study, run
from optuna.storages.journal import JournalFileBackend, JournalStorage

from idone_integrations import IDONESampler
from idone_integrations.optuna_sampler import planner
from idone_integrations.optuna_sampler.storage import read_plan

POSTGRES = os.environ.get("IDONE_TEST_POSTGRES_URL")


@pytest.fixture(params=["sqlite", "journal", "postgres"])
def shared(request, tmp_path):
    """A study, and a function that runs worker processes on it."""
    if request.param == "postgres" and not POSTGRES:
        pytest.skip("set IDONE_TEST_POSTGRES_URL to a database that may be written to")
    location = {
        "sqlite": f"sqlite:///{tmp_path}/study.db?timeout=120",
        "journal": f"{tmp_path}/journal.log",
        "postgres": POSTGRES,
    }[request.param]
    storage = location if "://" in location else JournalStorage(JournalFileBackend(location))
    study = new_study(storage=storage, study_name=uuid.uuid4().hex)

    def work(workers, trials, *flags):
        script = Path(__file__).with_name("worker.py")
        arguments = [script, location, study.study_name, trials, workers, tmp_path, *flags]
        command = [sys.executable, *map(str, arguments)]
        processes = [subprocess.Popen(command) for _ in range(workers)]
        return [process.wait(timeout=300) for process in processes]

    yield study, work
    optuna.delete_study(study_name=study.study_name, storage=storage)


@pytest.mark.newest_only
def test_four_processes_with_one_seed(shared):
    study, work = shared
    assert work(4, 20) == [0] * 4
    assert len(study.trials) == 80
    assert distinct(study.trials) >= 78
    assert study.best_value <= 2


@pytest.mark.newest_only
def test_a_worker_killed_in_mid_trial_holds_nothing_up(shared):
    study, work = shared
    study.optimize(bowl, 12)
    assert work(1, 1, "die") != [0]
    study.optimize(bowl, 30)
    assert study.trials[12].state == optuna.trial.TrialState.RUNNING
    assert distinct(study.trials) == 43


def test_eight_threads(model):
    study = new_study(model)
    study.optimize(bowl, 80, n_jobs=8)
    assert distinct(study.trials) == 80


@pytest.mark.parametrize("told", [0, 10])
def test_a_batch_of_asks_before_any_tell(model, told):
    study = run(grid, told, model)
    for trial in [study.ask() for _ in range(25 - told)]:
        grid(trial)
    assert distinct(study.trials) == 25


def two_workers(told):
    storage = optuna.storages.InMemoryStorage()
    first = run(grid, told, storage=storage, study_name="s")
    return first, optuna.load_study(study_name="s", storage=storage, sampler=IDONESampler(seed=0))


def test_a_worker_sees_the_values_that_another_has_not_yet_asked_for():
    first, second = two_workers(told=15)
    trials = [study.ask() for study in [first, second] * 5]
    for trial in trials:
        trial.suggest_int("x", 0, 4)
    for trial in trials:
        grid(trial)
    assert distinct(first.trials) == 25


def test_of_two_workers_with_one_idea_at_one_moment_one_gives_way(monkeypatch):
    first, second = two_workers(told=23)
    publish, overtaken = planner.publish_plan, []

    def publish_late(study, trial, axes, plan, **options):
        if not overtaken:
            overtaken.append(True)
            second.enqueue_trial(dict(plan))
            second.optimize(grid, 1)
        publish(study, trial, axes, plan, **options)

    monkeypatch.setattr(planner, "publish_plan", publish_late)
    first.optimize(grid, 1)
    assert distinct(first.trials) == 25


def test_a_long_plan_is_stored_in_chunks_that_any_database_takes():
    def objective(trial):
        return sum(trial.suggest_float(f'"{i}"', 0, 1) for i in range(200))

    trial = run(objective, 2).trials[1]
    plan = read_plan(trial, dict.fromkeys(trial.params))
    assert plan == trial.params
    assert max(len(json.dumps(chunk)) for chunk in trial.system_attrs.values()) <= 2048
