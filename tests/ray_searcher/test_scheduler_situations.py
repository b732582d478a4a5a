"""IDONEScheduler's hooks, called in Tune's order without starting Ray."""

import gc
import math
import warnings
from collections import deque
from types import SimpleNamespace

import numpy as np
import pytest
from objectives import FIXTURES, count_warnings
from ray import cloudpickle, tune
from ray.tune.search import ConcurrencyLimiter
from searching import history_of, search_for

from idone_integrations import IDONEScheduler, IDONESearch
from idone_integrations.ray_searcher.stopping import ReportSequence

EPOCHS = np.arange(1, 21)
FAILURE = "failure"


def scheduler_for(**settings):
    return IDONEScheduler(metric="loss", mode="min", **settings)


def results_of(losses, **times):
    columns = {"loss": losses, "training_iteration": range(1, len(losses) + 1), **times}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def play(scheduler, trials, workers=1, searcher=None):
    """Each trial is a list of results, with a FAILURE before a retry. Gives how many each took."""
    tuner = SimpleNamespace(search_alg=SimpleNamespace(searcher=searcher))
    counts = [0] * len(trials)

    def train(number):
        trial = SimpleNamespace(trial_id=f"{id(trials)}-{number}", last_result={}, status="PENDING")
        scheduler.on_trial_add(tuner, trial)
        for result in trials[number]:
            if result == FAILURE:
                scheduler.on_trial_error(tuner, trial)
                scheduler.on_trial_add(tuner, trial)
                continue
            counts[number], trial.last_result = counts[number] + 1, result
            if scheduler.on_trial_result(tuner, trial, result) == scheduler.STOP:
                break
            yield True
        scheduler.on_trial_complete(tuner, trial, result)

    waiting, running = deque(range(len(trials))), deque()
    while waiting or running:
        if waiting and len(running) < workers:
            running.append(train(waiting.popleft()))
        elif next(turn := running.popleft(), False):
            running.append(turn)
    return counts


def falling(*floors):
    return [results_of(floor + 1 / EPOCHS) for floor in floors]


@pytest.mark.parametrize("strides", [(400, 3000, 400, 3000), (3000, 400, 3000, 400)])
def test_time_is_compared_as_time(strides):
    def trial(floor, stride):
        steps = np.arange(stride, 60_001, stride)
        return results_of(floor + np.exp(-steps / 15_000), steps=steps)

    trials = list(map(trial, (0.3, 0.1, 2, 2), strides))
    counts = play(scheduler_for(time_attr="steps"), trials)
    shares = [count / len(trial) for count, trial in zip(counts, trials, strict=True)]
    assert shares[:2] == [1, 1]
    assert max(shares[2:]) < 0.3


@pytest.mark.parametrize("settings", [{}, {"max_t": 40}, {"max_t": 1000}])
def test_trials_that_start_together_free_their_workers(settings):
    rng = np.random.default_rng(0)
    floors, epochs = rng.permutation(8) / 10, np.arange(1, 41)
    trials = [results_of(f + np.exp(-epochs / 8) + rng.normal(0, 0.01, 40)) for f in floors]
    counts = play(scheduler_for(**settings), trials, workers=8)
    assert counts[floors.argmin()] == 40
    assert sum(counts) < 0.75 * 8 * 40


def test_a_cap_is_not_a_length():
    trials = falling(*np.random.default_rng(0).random(12))
    exact, *capped = (play(scheduler_for(max_t=cap), trials) for cap in (20, 100, 1000))
    assert capped == [exact, exact]
    assert sum(exact) < 0.5 * 12 * 20


@pytest.mark.parametrize("summary", [False, True])
def test_folds_within_a_trial_are_compared_with_the_same_folds(summary):
    def trial(floor):
        losses = np.concatenate([floor + extra + 1 / EPOCHS[:10] for extra in (1, 0.3, 0)])
        results = results_of(losses, epoch=np.tile(EPOCHS[:10], 3))
        return results + summary * [{"loss": losses[9::10].mean(), "training_iteration": 31}]

    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        counts = play(scheduler_for(time_attr="epoch"), list(map(trial, (0.3, 0.2, 0.1, 3))))
    assert counts[:3] == [30 + summary] * 3
    assert counts[3] < 10


def test_nan_before_the_first_number_is_no_divergence_once_a_trial_has_come_back():
    late, never = np.where(EPOCHS > 6, 1 / EPOCHS, math.nan), results_of([math.nan] * 20)
    assert play(scheduler_for(), [*falling(0.3), never]) == [20, 3]
    trials = [results_of(late + 0.1), results_of(late), never]
    assert play(scheduler_for(), trials) == [20, 20, 10]


def test_five_epochs_are_enough_to_stop_trials_that_learn_nothing():
    learning, idle = results_of([0.9, 0.5, 0.3, 0.35, 0.4]), results_of([2.3] * 5)
    first, *others = play(scheduler_for(), [learning, *[idle] * 4])
    assert (first, max(others) <= 2) == (5, True)


def retried(losses, start, numbered_from, failed_at=12):
    after = results_of(losses[start:], epoch=EPOCHS[start:])
    after = [r | {"training_iteration": r["training_iteration"] + numbered_from} for r in after]
    return [*results_of(losses[:failed_at], epoch=EPOCHS[:failed_at]), FAILURE, *after]


@pytest.mark.parametrize(
    ("start", "numbered_from", "time_attr", "is_known"),
    [
        (0, 0, "training_iteration", True),
        (10, 10, "training_iteration", True),
        (10, 0, "epoch", True),
        (10, 0, "training_iteration", False),
    ],
    ids=["from scratch", "from a checkpoint", "with its own time", "counted anew"],
)
def test_a_retry_sets_no_false_standard(start, numbered_from, time_attr, is_known):
    trials = [results_of(floor + 3 / EPOCHS, epoch=EPOCHS) for floor in (5, 0.1)]
    trials.insert(0, retried(0.3 + 3 / EPOCHS, start, numbered_from))
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        _, poor, better = play(scheduler_for(time_attr=time_attr), trials)
    assert (poor < 20, better, count_warnings(said)) == (is_known, 20, not is_known)


def test_the_curves_of_trials_that_failed_for_good_are_let_go():
    def tracks():
        return sum(type(each) is ReportSequence for each in gc.get_objects())

    scheduler, before = scheduler_for(), tracks()
    for number in range(9):
        trial = SimpleNamespace(trial_id=number, last_result={})
        scheduler.on_trial_add(None, trial)
        scheduler.on_trial_result(None, trial, {"loss": 1, "training_iteration": 1})
        scheduler.on_trial_error(None, trial)
    assert tracks() <= before + 1


@pytest.mark.parametrize("path", [None, FIXTURES / "scheduler-3.checkpoint"])
def test_a_checkpoint_carries_the_curves_and_the_settings_to_the_next_job(path, tmp_path):
    if path is None:
        play(first := scheduler_for(grace_period=4), falling(0.1, 0.9))
        first.save(path := tmp_path / "scheduler")
    for settings, step in [({}, 4), ({"grace_period": 1}, 1)]:
        later = IDONEScheduler(**settings)
        later.restore(path)
        later = cloudpickle.loads(cloudpickle.dumps(later))
        assert later.set_search_properties("loss", "min")
        assert play(later, falling(9, 0)) == [step, 20]


def test_a_checkpoint_of_another_kind_or_goal_is_refused(tmp_path):
    play(scheduler := scheduler_for(), falling(0))
    scheduler.save(tmp_path / "scheduler")
    search_for().save(tmp_path / "search")
    for opener, name, message in [
        (IDONEScheduler(), "search", "not a checkpoint of IDONEScheduler"),
        (IDONESearch(), "scheduler", "is a checkpoint of IDONEScheduler"),
        (IDONEScheduler(mode="max"), "scheduler", "went by 'min', and this one goes by 'max'"),
        (IDONEScheduler(time_attr="epoch"), "scheduler", "goes by 'epoch'"),
    ]:
        with pytest.raises(ValueError, match=message):
            opener.restore(tmp_path / name)


@pytest.mark.parametrize("base", [IDONEScheduler, IDONESearch])
def test_a_subclass_keeps_its_attributes_in_a_pickle(base):
    class Mine(base):
        def __init__(self):
            super().__init__()
            self.hook = lambda: 7

    assert cloudpickle.loads(cloudpickle.dumps(Mine())).hook() == 7


@pytest.mark.parametrize(
    ("metric", "mode"),
    [(["loss"], "min"), (["loss", "size"], ["min", "obs"]), (("loss",), ["min"])],
)
def test_a_searchers_lists_will_do_if_they_have_one_objective(metric, mode):
    searcher = search_for(metric=metric, mode=mode)
    first, poor = play(IDONEScheduler(), falling(0, 9), searcher=searcher)
    assert (first, poor < 4) == (20, True)


def test_a_verdict_that_a_batch_holds_back_survives_a_checkpoint(tmp_path):
    def limited():
        return ConcurrencyLimiter(search_for({"x": tune.uniform(0, 1)}), 2, batch=True)

    before, after, result = limited(), limited(), {"loss": 9, "training_iteration": 3}
    play(scheduler := scheduler_for(), falling(0))
    tuner = SimpleNamespace(search_alg=SimpleNamespace(searcher=before))
    trial = SimpleNamespace(trial_id="poor", last_result={})
    before.suggest("poor"), before.suggest("other")
    for each in results_of([9, 9, 9]):
        decision = scheduler.on_trial_result(tuner, trial, each)
    assert decision == scheduler.STOP
    scheduler.on_trial_complete(tuner, trial, result)
    before.on_trial_complete("poor", result)
    before.save(tmp_path / "checkpoint")
    after.restore(tmp_path / "checkpoint")
    after.set_state(before.get_state())
    after.on_trial_complete("other", result)
    assert [stopped for *_, stopped in history_of(after.searcher)] == [True, False]
