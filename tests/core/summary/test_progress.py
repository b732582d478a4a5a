import math
import pickle

import numpy as np
import optuna
import pytest
from objectives import BOWL_SPACE, TARGET, bowl, bowl_at, new_study, run
from searching import search_for, suggest_and_tell

from idone_integrations import Float, IDONESampler, IDONESearch, Optimizer


def settled(objective, setting=True, most=200, **options):
    return run(objective, most, sampler=IDONESampler(seed=0, stop_when_settled=setting), **options)


def until_it_ends(optimizer, objective, most=200):
    values = []
    while len(values) < most and (point := optimizer.ask()) is not None:
        optimizer.tell(point, value := objective(point))
        values.append(value)
    return values


def test_every_front_end_ends_at_the_optimum_and_logs_why_once(caplog):
    study, search = settled(bowl), search_for(stop_when_settled=True)
    optimizer = Optimizer(BOWL_SPACE, seed=0, stop_when_settled=True)
    lengths = [len(study.trials), len(suggest_and_tell(search, bowl_at, 200))]
    lengths.append(len(until_it_ends(optimizer, bowl_at)))
    assert optimizer.ask() is None
    assert all(20 <= length <= 70 for length in lengths)
    assert study.best_params == search.recommend().params == optimizer.recommend().params == TARGET
    assert [record.getMessage().split(":")[0] for record in caplog.records] == [
        f"stop_when_settled ends the search after {length} trials" for length in lengths
    ]
    assert pickle.loads(pickle.dumps(optimizer)).ask() is None


def rough(trial):
    return 100 + sum(abs(trial.suggest_float(name, 0, 20) - at) for name, at in TARGET.items())


def test_a_number_is_in_the_objectives_units_whatever_the_direction():
    bold, patient = (len(settled(rough, gain).trials) for gain in (20, 0.2))
    scaled = settled(lambda trial: -1024 * rough(trial), 0.2 * 1024, direction="maximize")
    assert bold < patient == len(scaled.trials) < 200


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("setting", [True, 0.1])
def test_a_plateau_is_not_taken_for_the_end(noise, setting):
    rng = np.random.default_rng(0)
    optimizer = Optimizer(dict.fromkeys("abc", Float(0, 1)), seed=0, stop_when_settled=setting)
    assert len(until_it_ends(optimizer, lambda _: 1 + rng.normal(0, noise), 90)) == 90


def test_a_study_that_is_flat_for_good_ends_at_last():
    study = new_study(sampler=IDONESampler(model="basic", seed=0, stop_when_settled=True))
    study.optimize(lambda trial: 0 * bowl(trial), 400)
    assert 150 <= len(study.trials) <= 156


def test_another_worker_decides_alike_and_the_queue_is_run_first(tmp_path):
    place = {"storage": f"sqlite:///{tmp_path}/study.db", "study_name": "s", "load_if_exists": True}
    count = len(settled(bowl, 20, **place).trials)
    other = settled(bowl, 20, **place)
    assert len(other.trials) == count + 1
    for a in range(3):
        other.enqueue_trial({"a": a})
    other.optimize(bowl, 50)
    assert len(other.trials) == count + 4


def test_a_last_trial_that_gains_much_keeps_it_going():
    count = len(settled(bowl).trials)
    study = settled(lambda trial: bowl(trial) - 500 * (trial.number == count - 1), most=count + 5)
    assert len(study.trials) == count + 5


def test_a_wider_space_is_searched_first():
    count = len((study := settled(bowl)).trials)
    study.optimize(lambda trial: bowl(trial) + trial.suggest_float("new", 0, 1), 100)
    assert count + 20 <= len(study.trials) < count + 100


@pytest.mark.parametrize("kind", ["failed", "infeasible"])
def test_without_a_usable_trial_it_goes_on(kind):
    sampler = IDONESampler(seed=0, stop_when_settled=1e9, constraints_func=lambda _: [1])
    factor = math.nan if kind == "failed" else 1
    assert len(run(lambda trial: bowl(trial) * factor, 30, sampler=sampler).trials) == 30


def test_several_objectives_must_all_have_settled():
    def objective(drift):
        return lambda trial: (value := bowl(trial), value - drift * trial.number)

    both = {"directions": ["minimize"] * 2, "most": 45}
    assert len(settled(objective(0), 30, **both).trials) < 45
    assert len(settled(objective(50), 30, **both).trials) == 45


def test_ask_and_tell_and_threads():
    study = new_study(sampler=IDONESampler(seed=0, stop_when_settled=1e9))
    study.optimize(bowl, 100, n_jobs=2)
    assert len(study.trials) < 60
    study.tell(trial := study.ask(), bowl(trial))
    assert study.trials[-1].state == optuna.trial.TrialState.COMPLETE


@pytest.mark.parametrize(
    "make", [IDONESampler, IDONESearch, lambda **o: Optimizer(BOWL_SPACE, **o)]
)
@pytest.mark.parametrize("setting", [0, -1, math.nan, "yes", None])
def test_a_bad_setting_is_named(make, setting):
    with pytest.raises(
        ValueError, match="stop_when_settled must be True, False, or the least gain"
    ):
        make(stop_when_settled=setting)
