"""IDONEPruner in real studies, on made-up curves."""

import math
import pickle
from collections import deque

import numpy as np
import optuna
import pytest
from curve_shapes import SHAPES, Curves
from objectives import bowl, run
from optuna.samplers import RandomSampler
from optuna.trial import TrialState, create_trial

from idone_integrations import IDONEPruner

FALLING = 1 / np.arange(1, 21)


def from_one(values):
    return dict(enumerate(values, start=1))


def replay(trials, direction="minimize", pruner=None, workers=1):
    """Each trial is its reports and its result. Gives the regret, and the share of steps saved.

    The regret is 0 for the best of all results, and 1 for their median.
    """
    sign = 1 if direction == "minimize" else -1
    study = optuna.create_study(
        direction=direction, sampler=RandomSampler(), pruner=pruner or IDONEPruner()
    )

    def steps_of(reports, result):
        trial = study.ask()
        for step, value in reports.items():
            trial.report(sign * value, step)
            if trial.should_prune():
                study.tell(trial, state=TrialState.PRUNED)
                return
            yield True
        study.tell(trial, sign * result)

    waiting, running = deque(trials), deque()
    while waiting or running:
        if waiting and len(running) < workers:
            running.append(steps_of(*waiting.popleft()))
        elif next(trial := running.popleft(), False):
            running.append(trial)
    results = [result for _, result in trials]
    regret = (sign * study.best_value - min(results)) / (np.median(results) - min(results))
    spent = sum(len(trial.intermediate_values) for trial in study.trials)
    return regret, 1 - spent / sum(len(reports) for reports, _ in trials)


def check_that_it_saves_steps_and_the_winner(make_trial, least_saved=0.1, seeds=5, **settings):
    rngs = map(np.random.default_rng, range(seeds))
    outcomes = [replay([make_trial(rng) for _ in range(30)], **settings) for rng in rngs]
    # Any pruner loses a late winner now and then, so the usual study is what counts.
    regrets, saved = np.transpose(outcomes)
    assert np.median(regrets) < 0.2
    assert np.mean(saved) > least_saved


def ending_as_reported(values):
    return from_one(values), values[-1]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.newest_only
def test_a_shape(shape):
    check_that_it_saves_steps_and_the_winner(
        lambda rng: ending_as_reported(getattr(Curves(rng), shape)())
    )


def tuned_epochs(rng):
    return ending_as_reported(Curves(rng, rng.integers(10, 60)).late_drop())


def steps_that_count_batches(rng):
    values, batches = Curves(rng).late_drop(), int(rng.choice([20, 50, 400]))
    return {batches * epoch: value for epoch, value in from_one(values).items()}, values[-1]


def early_stopping_with_the_best_epoch(rng):
    values = Curves(rng, 60).overfitting()
    return from_one(values[: values.argmin() + 4]), values.min()


def the_best_epoch(rng):
    values = Curves(rng).overfitting()
    return from_one(values), values.min()


def other_units(rng):
    values = Curves(rng).smooth()
    return from_one(900 * values - 50), math.log(values[-1])


def a_metric_for_every_other_epoch(rng):
    values = Curves(rng, 60).smooth()
    return from_one(np.where(np.arange(60) % 2, values, np.nan)), values[-1]


def hundreds_of_noisy_steps(rng):
    return ending_as_reported(Curves(rng, 300).noisy())


def ten_steps(rng):
    return ending_as_reported(Curves(rng, 10).smooth())


@pytest.mark.parametrize(
    "make_trial",
    [
        tuned_epochs,
        steps_that_count_batches,
        early_stopping_with_the_best_epoch,
        the_best_epoch,
        other_units,
        a_metric_for_every_other_epoch,
        hundreds_of_noisy_steps,
        ten_steps,
    ],
)
@pytest.mark.newest_only
def test_a_way_of_reporting(make_trial):
    check_that_it_saves_steps_and_the_winner(make_trial)


def rough(rng):
    return ending_as_reported(rng.random() + 0.3 / np.arange(1, 31) ** 0.5 + rng.normal(0, 0.2, 30))


def three_epochs(rng):
    return ending_as_reported(rng.random() + FALLING[:3] + rng.normal(0, 0.01, 3))


def best_at(epoch):
    def make_trial(rng):
        distances = abs(np.arange(1, 13) - epoch)
        values = rng.random() + 0.05 * distances + rng.normal(0, 0.01, 12)
        return from_one(values), values.min()

    return make_trial


def early_stopping_near_30(rng):
    return ending_as_reported(Curves(rng, rng.integers(25, 36)).smooth())


@pytest.mark.parametrize(
    ("make_trial", "cap"),
    [
        (rough, "auto"),
        (three_epochs, "auto"),
        (best_at(2), "auto"),
        (best_at(4), "auto"),
        (early_stopping_near_30, 1000),
    ],
)
@pytest.mark.newest_only
def test_it_saves_two_fifths_of_rough_short_and_capped_curves(make_trial, cap):
    check_that_it_saves_steps_and_the_winner(
        make_trial, 0.4, 8, pruner=IDONEPruner(max_resource=cap)
    )


def test_nan_is_stopped_among_rough_curves():
    rng = np.random.default_rng(0)
    trials = [rough(rng) for _ in range(12)]
    diverged = trials[0][0] | dict.fromkeys(range(3, 31), math.nan)
    study = optuna.create_study(sampler=RandomSampler(), pruner=IDONEPruner())
    for reports, result in trials:
        study.add_trial(create_trial(value=result, intermediate_values=reports))
    trial = study.ask()
    verdicts = [
        trial.report(value, step) or trial.should_prune() for step, value in diverged.items()
    ]
    assert all(verdicts[15:-1])


def test_several_workers():
    check_that_it_saves_steps_and_the_winner(
        lambda rng: ending_as_reported(Curves(rng).the_best_are_slowest()), workers=4
    )


@pytest.mark.parametrize(
    ("direction", "first", "stride"), [("maximize", 1, 1), ("minimize", 0, 1), ("minimize", 900, 7)]
)
def test_direction_and_numbering_change_no_verdict(direction, first, stride):
    rng = np.random.default_rng(0)
    curves = [Curves(rng).noisy() for _ in range(20)]
    renumbered = [({first + stride * i: v for i, v in enumerate(c)}, c[-1]) for c in curves]
    assert replay(renumbered, direction) == replay(list(map(ending_as_reported, curves)))


@pytest.mark.parametrize(
    ("parts", "shuffled", "difficulty", "summary"),
    [
        (5, False, np.sin, np.median),
        (10, False, np.cos, np.max),
        (10, False, np.negative, np.max),
        (30, True, np.sin, np.median),
        (30, True, np.sqrt, np.median),
    ],
)
def test_parts_are_not_stopped_if_the_result_is_their_median_or_their_worst(
    parts, shuffled, difficulty, summary
):
    rng, trials = np.random.default_rng(0), []
    for _ in range(30):
        values = rng.random() + 0.1 * difficulty(np.arange(parts)) + rng.normal(0, 0.02, parts)
        order = rng.permutation(parts).tolist() if shuffled else range(parts)
        trials.append(({part: values[part] for part in order}, summary(values)))
    assert replay(trials)[1] < 0.02


def study_with(*curves, pruner=None, storage=None, attributes=None):
    study = optuna.create_study(storage=storage, pruner=pruner or IDONEPruner())
    for curve in curves:
        reports = from_one(curve.tolist())
        study.add_trial(
            create_trial(value=curve[-1], intermediate_values=reports, system_attrs=attributes)
        )
    return study


def is_stopped_at_once(study, values):
    return stopped_at(study, values) in (1, 2, 3)


def stopped_at(study, values):
    trial = study.ask()
    for step, value in from_one(values).items():
        trial.report(value, step)
        if trial.should_prune():
            return step
    return None


def test_nothing_is_stopped_before_a_trial_is_complete():
    assert stopped_at(study_with(), [9] * 20) is None


def test_a_curve_that_overfits_back_to_its_start_still_shows_progress():
    assert is_stopped_at_once(study_with(np.linspace(-1, 1, 20) ** 2), [9] * 20)


def test_a_large_offset_does_not_make_a_curve_pass_for_folds():
    assert is_stopped_at_once(study_with(1e9 + FALLING), [1e9 + 9] * 20)


def test_a_new_process_on_the_same_storage_judges_alike(new_storage):
    storage = new_storage()
    first = study_with(FALLING, storage=storage)
    again = optuna.load_study(study_name=first.study_name, storage=storage, pruner=IDONEPruner())
    assert stopped_at(first, [9] * 20) == stopped_at(again, [9] * 20) <= 3


def test_one_pruner_tells_two_studies_apart():
    pruner = IDONEPruner()
    low, high = (study_with(FALLING + floor, pruner=pruner) for floor in (0, 50))
    assert is_stopped_at_once(low, [9] * 20)
    assert stopped_at(high, [9] * 20) is None
    assert is_stopped_at_once(low, [9] * 20)


@pytest.mark.parametrize(
    ("values", "step"),
    [
        ([math.nan] * 20, 3),
        ([math.inf] * 20, 3),
        ([1, 0.01, *[math.nan] * 18], 5),
        ([1, 0.5, 0.3, *[math.inf] * 17], 6),
        ([1, 0.5, math.nan, *FALLING[3:]], None),
        ([1, *[-math.inf] * 19], None),
    ],
)
def test_values_that_are_no_ordinary_numbers(values, step):
    assert stopped_at(study_with(FALLING), values) == step


@pytest.mark.parametrize("floors", [[1], [1, 2]])
def test_nan_is_stopped_among_flat_incumbents(floors):
    assert stopped_at(study_with(*(0 * FALLING + floor for floor in floors)), [math.nan] * 20) == 3


def test_a_start_without_numbers_is_borne_once_a_trial_has_come_back_from_one():
    late = np.where(np.arange(len(FALLING)) < 6, math.nan, FALLING)
    assert stopped_at(study_with(late), late[:20] - 0.1) is None
    assert stopped_at(study_with(late), [math.nan] * 20) == 10


def test_a_metric_that_is_measured_now_and_then_has_diverged_only_after_a_longer_gap():
    steps = np.arange(21)
    sparse = np.where(steps % 5, math.nan, 1 / (1 + steps))
    assert stopped_at(study_with(sparse), sparse - 0.1) is None
    assert stopped_at(study_with(sparse), np.where(steps > 5, math.nan, sparse - 0.1)) == 13


@pytest.mark.parametrize("direction", ["minimize", "maximize"])
def test_the_direction_of_the_reports_is_learnt(direction):
    def make_trial(rng):
        losses = Curves(rng).smooth()
        return from_one(3 - losses), losses[-1]

    check_that_it_saves_steps_and_the_winner(make_trial, direction=direction)


def test_a_curve_that_explodes_is_stopped():
    assert stopped_at(study_with(FALLING), 10.0 ** np.arange(0, 300, 15)) <= 5


def test_an_infeasible_trial_sets_no_bar():
    study = study_with(FALLING, attributes={"constraints": [1.0]})
    assert stopped_at(study, [9] * 20) is None
    study.add_trial(study_with(FALLING + 5).trials[0])
    assert is_stopped_at_once(study, [9] * 20)
    assert stopped_at(study, FALLING + 4) is None


@pytest.mark.parametrize(("warm_up", "step"), [(8, 8), (20, None)])
def test_warm_up_steps_and_the_last_step_are_safe(warm_up, step):
    study = study_with(FALLING, pruner=IDONEPruner(n_warmup_steps=warm_up, max_resource=21))
    assert stopped_at(study, [9] * 20) == step


@pytest.mark.parametrize(
    "settings",
    [
        {"max_resource": "all"},
        {"max_resource": 0},
        {"max_resource": None},
        {"n_warmup_steps": -1},
        {"n_warmup_steps": 9, "max_resource": 8},
    ],
)
def test_a_bad_setting_is_named(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        IDONEPruner(**settings)


def test_a_pickled_study_goes_on_pruning():
    study = study_with(FALLING, pruner=IDONEPruner(n_warmup_steps=5))
    assert stopped_at(study, [9] * 20) == stopped_at(pickle.loads(pickle.dumps(study)), [9] * 20)
    assert study.trials[-1].last_step == 5


def test_with_the_sampler_it_finds_the_optimum_in_fewer_steps():
    def objective(trial):
        floor = bowl(trial)
        for step in range(1, 31):
            trial.report(loss := floor + 100 / step, step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return loss

    study = run(objective, 40, pruner=IDONEPruner())
    assert study.best_value == pytest.approx(100 / 30)
    assert sum(len(trial.intermediate_values) for trial in study.trials) < 0.6 * 40 * 30
