"""Plateaus, penalties, caches, rounding and divergence: what real studies are made of."""

import math
import time

import numpy as np
import optuna
import pytest
from objectives import run
from optuna.samplers import RandomSampler, TPESampler

from idone_integrations import Choice, Float, IDONESampler, Int, Optimizer, confirm, summarize


def said(summary):
    return " ".join(str(summary).split())


def floats(trial, count, low=0, high=1):
    return np.array([trial.suggest_float(f"x{i}", low, high) for i in range(count)])


def at(params):
    return np.array(list(params.values()))


def told(points, values, space=None):
    optimizer = Optimizer(space or {f"x{i}": Float(0, 1) for i in range(len(points[0]))})
    for point, value in zip(points, values, strict=True):
        optimizer.tell({f"x{i}": x for i, x in enumerate(point)}, value)
    return optimizer


def test_wild_poor_trials_do_not_blur_best_ones_that_are_level():
    rng = np.random.default_rng(0)
    points = rng.random((300, 3))
    is_wild = (np.sin(40 * points[:, 0]) > -0.5) & (points[:, 2] > 0.3)
    values = 1 + 0.001 * points[:, 2] + is_wild * rng.exponential(1, 300)
    best = summarize(told(points, values)).contenders[0]
    assert values[best.trial] <= np.sort(values)[4]
    assert values.min() <= best.value < np.median(values)


@pytest.mark.parametrize("seed", range(4))
def test_chances_follow_the_table_and_equal_results_share_them(seed):
    rng = np.random.default_rng(seed)
    values = [0.48, 0.48, *rng.uniform(0.485, 0.507, 9), 0.574]
    contenders = summarize(told(rng.random((12, 4)), values)).contenders
    chances = {each.trial: each.chance_best for each in contenders}
    assert list(chances.values()) == sorted(chances.values(), reverse=True)
    assert chances[0] == pytest.approx(chances[1], abs=0.1)
    assert chances.get(11, 0) < 0.1


def test_repeats_that_differ_by_rounding_show_an_exact_objective():
    table = np.random.default_rng(0).random(60)
    values = [*table, *np.nextafter(table[:3], 1)]
    summary = summarize(told([[x] for x in [*range(60), 0, 1, 2]], values, {"x0": Int(0, 999)}))
    best = summary.contenders[0]
    assert (summary.noise, best.low, best.high) == (0, table.min(), table.min())


def test_an_objective_that_changed_is_named():
    rng = np.random.default_rng(0)
    table, points = rng.random(30), rng.integers(30, size=(120, 1))
    values = table[points[:, 0]] + 0.024 * (np.arange(120) >= 70)
    summary = summarize(told(points, values, {"x0": Int(0, 29)}))
    assert said(summary).startswith("The objective changed during the study, near trial 7")
    assert "up to 0.024 apart" in said(summary)
    assert summary.contenders[0].value == values.min()


def test_it_leaves_the_best_result_only_for_noise_and_says_what_that_may_cost():
    points = np.linspace(0, 1, 80)[:, None]
    values = 4 * (points[:, 0] - 0.3) ** 2 + np.random.default_rng(0).normal(0, 0.1, 80)
    values[44] = values.min() - 0.01
    summary = summarize(told(points, values))
    cost = values[summary.contenders[0].trial] - values[44]
    assert f"If the objective is exact, use that trial: this advice then costs {cost:.2g}" in said(
        summary
    )


@pytest.mark.parametrize("seed", range(4))
def test_an_exact_objective_with_kinks_gets_its_best_trial(seed):
    def kinked(trial):
        x = floats(trial, 3)
        return abs(x[0] - x[1]) ** 0.5 + 3 * (x[2] > 0.7) + abs(x[2] - 0.65)

    study = run(kinked, 40, sampler=TPESampler(seed=seed))
    best = summarize(study).contenders[0]
    assert best.trial == study.best_trial.number
    assert best.low <= study.best_value <= best.high


def test_penalties_come_first_with_where_they_lie():
    points = np.random.default_rng(0).random((60, 3))
    values = np.where(points[:, 1] > 0.35, 1e6, points[:, 0])
    text, count = said(summarize(told(points, values))), (values == 1e6).sum()
    assert text.startswith(f"{count} of the 60 complete trials returned 1000000")
    assert f"Where x1 is at least {points[values == 1e6, 1].min():.4g}, {count} of {count}" in text
    assert "stop searching" not in text
    text = said(summarize(told(points[:10], [1e6] * 10)))
    assert text.startswith("All 10 complete trials returned the same value, 1000000")
    assert "Expect" not in text


def test_a_lucky_start_does_not_hide_that_the_later_trials_are_better():
    rng = np.random.default_rng(0)
    values = np.concatenate([rng.uniform(2, 3, 10), rng.uniform(1, 2, 50)])
    values[1] = 0.99
    text = said(summarize(told(rng.random((60, 3)), values)))
    assert "no better than the first" not in text
    assert "is partly luck" not in text
    assert text.count("This rests on 60 trials. The study minimises, so lower is better.") == 1


def test_a_range_is_not_widened_against_the_trials_at_its_end():
    def objective(trial):
        depth, leaves = trial.suggest_int("depth", 3, 40), trial.suggest_int("leaves", 2, 64)
        penalty = trial.suggest_float("penalty", 1e-3, 10, log=True)
        return 1 + depth / 40 + 0.1 * (depth == 3) + leaves / 64 + penalty / 10

    assert [summarize(run(objective, 60, seed=seed)).widen for seed in range(3)] == [{}] * 3


def test_slight_noise_on_a_wide_quadratic_is_found():
    held = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        study = run(lambda t, rng=rng: floats(t, 1, -100, 100)[0] ** 2 + rng.normal(0, 0.5), 40)
        best = summarize(study).contenders[0]
        assert 0.1 < best.high - best.low < 5
        held.append(best.low <= best.params["x0"] ** 2 <= best.high)
    assert sum(held) >= 6


@pytest.mark.parametrize("offset", [0, -7])
def test_the_gain_follows_the_recent_progress(offset):
    study = run(lambda trial: offset + (floats(trial, 1, -10, 10)[0] - 2) ** 2, 30)
    assert summarize(study).expected_gain(50) < 0.02


def rosenbrock(trial):
    x = floats(trial, 4, -5, 10)
    return float((100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum())


def test_a_solved_problem_ends_soon_and_one_with_most_of_its_way_left_goes_on():
    def length(objective, setting, most):
        sampler = IDONESampler(seed=1, stop_when_settled=setting)
        return len(run(objective, most, sampler=sampler).trials)

    assert length(lambda trial: ((floats(trial, 2, -10, 10) - 2) ** 2).sum(), 0.01, 99) < 40
    assert length(lambda t: sum(abs(t.suggest_int(k, 0, 20) - 7) for k in "abc"), True, 99) < 50
    assert length(rosenbrock, True, 55) == 55


@pytest.mark.filterwarnings("ignore:.*very same value")
@pytest.mark.parametrize("seconds", [0, 0.01])
def test_reruns_from_a_cache_leave_the_interval_as_it_was(seconds):
    rng, cache = np.random.default_rng(0), {}

    def objective(trial):
        if (key := tuple(x := floats(trial, 2))) not in cache:
            time.sleep(seconds)
            cache[key] = ((x - 0.4) ** 2).sum() + rng.normal(0, 0.05)
        return cache[key]

    before = summarize(study := run(objective, 30)).contenders[0]
    after = confirm(study, objective).contenders[0]
    assert (after.low, after.high) == (before.low, before.high)
    assert after.low < after.high


@pytest.mark.filterwarnings("ignore:.*very same value")
def test_reruns_that_train_again_show_that_a_kinked_objective_is_exact():
    def objective(trial):
        time.sleep(0.02)
        return np.abs(floats(trial, 2) - 0.4).max()

    study = run(objective, 20, sampler=RandomSampler(0))
    summary = confirm(study, objective)
    assert (summary.noise, summary.contenders[0].high) == (0, study.best_value)


def test_the_interval_allows_for_runs_that_diverge_by_chance():
    held, named = [], []
    for seed in range(8):
        rng = np.random.default_rng(seed)

        def objective(trial, rng=rng):
            loss = ((floats(trial, 3) - 0.3) ** 2).sum()
            return 0.2 + loss + rng.normal(0, 0.01) + 2 * (rng.random() < 0.2)

        summary = summarize(run(objective, 60, seed=seed))
        best = summary.contenders[0]
        held.append(best.low <= 0.6 + ((at(best.params) - 0.3) ** 2).sum() <= best.high)
        named.append("diverged" in said(summary))
    assert min(sum(held), sum(named)) >= 6


def test_a_dozen_runs_are_too_few_to_put_the_poor_ones_down_to_chance():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        points = rng.random((12, 10))
        is_poor = points[:, 0] > np.sort(points[:, 0])[-5]
        summary = summarize(told(points, 0.3 + 0.01 * rng.random(12) + 0.06 * is_poor))
        assert "diverged" not in said(summary)
        assert summary.contenders[0].value < 0.32


def test_a_baseline_that_diverged_by_chance_shows_no_gain_until_it_is_rerun():
    rng = np.random.default_rng(0)
    points = rng.random((60, 2))
    diverges = np.arange(60) % 6 == 0

    def loss(point):
        return 0.3 + 0.1 * point[0] + rng.normal(0, 0.005)

    optimizer = told(points, np.array(list(map(loss, points))) + diverges * rng.uniform(2, 3, 60))
    worst = int(np.argmax(points[:, 0] * diverges))
    summary = summarize(optimizer, baseline=worst)
    assert summary.baseline is None
    assert f"trial {worst}, which diverged. confirm would run it." in said(summary)
    summary = confirm(optimizer, lambda params: loss(at(params)), n_trials=5, baseline=worst)
    assert summary.baseline.gain > 0


def test_runs_that_diverge_only_with_another_choice_cost_the_best_nothing():
    rng, floats = np.random.default_rng(7), dict.fromkeys("uvwxyz", Float(0, 1))
    optimizer = Optimizer(floats | {"activation": Choice(["relu", "tanh"])})
    for i in range(40):
        params = dict(zip(floats, rng.random(6), strict=True))
        loss = 1e3 + i if i % 6 == 0 else 0.32 + 0.1 * params["x"] + rng.normal(0, 0.01)
        activation, gain = [("relu", 0), ("tanh", 0.02)][i % 2]
        optimizer.tell(params | {"activation": activation}, loss - gain)
    assert summarize(optimizer).contenders[0].value < 0.4


def test_runs_that_diverge_with_one_of_many_choices_do_not_diverge_by_chance():
    for seed in range(4):
        rng, names = np.random.default_rng(seed), ["rate", "decay", "batch", "dropout"]
        optimizer = Optimizer(dict.fromkeys(names, Choice(range(5))))
        for _ in range(50):
            params = dict(zip(names, rng.integers(5, size=4).tolist(), strict=True))
            optimizer.tell(params, rng.uniform(0.04, 0.041) * (1 + 10 * (params["rate"] == 0)))
        assert summarize(optimizer).contenders[0].value < 0.041


def test_runs_that_diverge_where_many_parameters_are_high_do_not_diverge_by_chance():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        points = rng.random((60, 8))
        values = rng.uniform(0.3, 0.31, 60) + (points.sum(axis=1) > 4.5)
        assert "diverged" not in said(summarize(told(points, values)))


@pytest.mark.parametrize(
    "diverges",
    [
        lambda x, _: x[0] > 0.36,
        lambda x, _: x[0] + x[1] > 0.7,
        lambda x, _: ((x - 0.3) ** 2).sum() > 0.1,
        lambda _, number: number > 40,
    ],
    ids=["a cliff", "a slanted cliff", "all around", "from some time on"],
)
def test_runs_that_go_wrong_in_a_pattern_do_not_diverge_by_chance(diverges):
    for seed in range(2):
        rng = np.random.default_rng(seed)

        def objective(trial, rng=rng):
            x = floats(trial, 3)
            return ((x - 0.3) ** 2).sum() + (2 + rng.random()) * diverges(x, trial.number)

        assert "diverged" not in said(summarize(run(objective, 50, seed=seed)))


@pytest.mark.parametrize("sampler", [IDONESampler, TPESampler])
def test_a_ruinous_corner_does_not_take_the_importance(sampler):
    def objective(trial):
        rate = math.log10(trial.suggest_float("rate", 1e-5, 1e-1, log=True))
        decay = trial.suggest_float("decay", 1e-6, 1, log=True)
        return 0.3 + 0.05 * (rate + 3) ** 2 + 3 * (decay > 0.1)

    assert summarize(run(objective, 60, sampler=sampler(seed=0))).importances["rate"] > 0.55


def test_a_training_that_is_good_from_its_first_epoch_is_no_bug():
    study, space = optuna.create_study(), {"x": optuna.distributions.FloatDistribution(0, 1)}
    for x in np.linspace(0, 1, 8):
        curve = 0.04 + x / 1000 + (0.8 if x else 0.005) / np.arange(1, 21) ** 4
        reports = dict(enumerate(curve.tolist()))
        study.add_trial(
            optuna.create_trial(
                value=curve.min(), params={"x": x}, distributions=space, intermediate_values=reports
            )
        )
    assert "bug" not in said(summarize(study))
