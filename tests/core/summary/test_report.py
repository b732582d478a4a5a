import math
import pickle

import numpy as np
import optuna
import pytest
from hypothesis import given
from hypothesis import strategies as st
from objectives import BOWL_SPACE, TARGET, bowl, bowl_at, drive, grid, run

from idone_integrations import (
    Float,
    IDONEPruner,
    IDONESampler,
    Int,
    Optimizer,
    summarize,
)

FIVE = dict.fromkeys("abcde", Float(0, 1))


def told(space, objective, trials, seed=0):
    """At random points."""
    rng, optimizer = np.random.default_rng(seed), Optimizer(space)
    for _ in range(trials):
        point = {
            name: (rng.integers(a.low, a.high + 1) if isinstance(a, Int) else rng.random())
            for name, a in space.items()
        }
        optimizer.tell(point, objective(point, rng))
    return optimizer


def by_chance(objective, trials, seed=0, **options):
    return run(objective, trials, sampler=optuna.samplers.RandomSampler(seed), **options)


def said(source, **options):
    return " ".join(str(summarize(source, **options)).split())


def test_pure_noise_is_never_taken_for_a_result():
    summaries = [summarize(told(FIVE, lambda _, rng: rng.normal(), 30, seed)) for seed in range(20)]
    winners = [summary.contenders[0] for summary in summaries]
    assert all(best.high - best.low > 0.5 for best in winners)
    assert sum(best.low <= 0 <= best.high for best in winners) >= 17
    assert np.mean([best.value for best in winners]) > -0.68  # the luckiest has -2.04
    assert sum("explains nothing" in str(summary) for summary in summaries) >= 18
    assert all(summary.widen == {} and summary.noise is None for summary in summaries)


def test_the_interval_and_the_chances_are_about_as_sure_as_they_should_be():
    def truth(p):
        return 4 * (p["a"] - 0.3) ** 2 + (p["b"] - 0.6) ** 2

    held, stated, won = [], [], []
    for seed in range(60):
        optimizer = told(FIVE, lambda p, rng: truth(p) + rng.normal(0, 0.1), 40, seed)
        contenders = summarize(optimizer).contenders
        held += [each.low <= truth(each.params) <= each.high for each in contenders]
        stated.append(contenders[0].chance_best)
        won.append(truth(contenders[0].params) == min(truth(t.params) for t in history(optimizer)))
    assert 0.85 < np.mean(held) < 0.99
    assert np.mean(won) == pytest.approx(np.mean(stated), abs=0.15)


def history(optimizer):
    return optimizer._engine.study.trials


@pytest.mark.parametrize("trials", [300, 3000])
def test_a_noisy_grid_is_within_its_interval_at_any_length(trials):
    def noisy(p, rng):
        return (p["a"] - 2) ** 2 + (p["b"] - 1) ** 2 + rng.normal()

    space = {"a": Int(0, 4), "b": Int(0, 3)}
    summaries = [summarize(told(space, noisy, trials, seed)) for seed in range(6)]
    winners = [summary.contenders[0] for summary in summaries]
    assert sum(best.low <= 0 <= best.high for best in winners) >= 5
    assert max(best.high - best.low for best in winners) < 30 / math.sqrt(trials)
    assert [summary.noise for summary in summaries] == pytest.approx([1] * 6, abs=0.3)
    assert all(summary.expected_gain(100) == 0 for summary in summaries)


def test_a_long_study_is_not_judged_by_its_luckiest_trials():
    space = {"a": Float(0, 1), "b": Float(0, 1)}
    optimizer = told(space, lambda p, rng: 4 * (p["a"] - 0.4) ** 2 + rng.normal(), 3000)
    best = summarize(optimizer).contenders[0]
    assert best.low <= 4 * (best.params["a"] - 0.4) ** 2 <= best.high
    assert best.value > -0.7  # the luckiest has -3.6


def test_an_exact_objective_has_an_exact_answer():
    summary = summarize(study := run(bowl, 50))
    best = summary.contenders[0]
    assert (best.trial, best.params) == (study.best_trial.number, TARGET)
    assert (best.value, best.low, best.high, best.chance_best, best.n_runs) == (0, 0, 0, 1, 1)
    assert summary.noise is None
    assert "The trials show no noise." in said(study)


def test_maximising_mirrors_minimising():
    def noisy(trial):
        return bowl(trial) + np.random.default_rng(trial.number).normal(0, 9)

    down = summarize(by_chance(noisy, 40))
    up = summarize(by_chance(lambda trial: -noisy(trial), 40, direction="maximize"))
    for a, b in zip(down.contenders, up.contenders, strict=True):
        assert (a.trial, a.value, a.low, a.high) == (b.trial, -b.value, -b.high, -b.low)
    assert down.expected_gain(20) == up.expected_gain(20) > down.expected_gain(5) > 0
    assert down.expected_gain(0) == 0
    with pytest.raises(ValueError, match="n_trials must be at least 0"):
        down.expected_gain(-1)


def test_one_trial_says_nothing_of_luck():
    study = run(bowl, 1)
    (only,) = summarize(study).contenders
    assert (only.value, only.low, only.high) == (study.best_value, -math.inf, math.inf)
    assert study.sampler.recommend(study).uncertainty == math.inf
    assert "too few to tell how much of that is luck" in said(study)


def test_infeasible_and_forbidden_trials_are_no_contenders():
    sampler = IDONESampler(seed=0, constraints_func=lambda trial: [6 - trial.params["a"]])
    study = run(bowl, 40, sampler=sampler)
    assert min(each.params["a"] for each in summarize(study).contenders) >= 6
    study.sampler = IDONESampler(allowed=lambda params: params["b"] > 5)
    assert min(each.params["b"] for each in summarize(study).contenders) > 5


def test_one_of_several_objectives_is_asked_for_by_index_or_name():
    study = run(
        lambda trial: (grid(trial), trial.params["x"]), 20, directions=["minimize", "maximize"]
    )
    study.set_metric_names(["loss", "size"])
    assert summarize(study, objective=1).contenders[0].value == 4
    assert "Expect loss = 0" in said(study, objective=0)
    assert summarize(study, objective="size") == summarize(study, objective=1)
    with pytest.raises(ValueError, match=r"objective is 'speed'.*'loss', 'size'"):
        summarize(study, objective="speed")


def test_it_says_when_most_trials_failed():
    assert said(run(lambda trial: bowl(trial) / (trial.number % 3 == 0), 30)).startswith(
        "Most trials failed: 20 of 30."
    )
    with pytest.raises(ValueError, match="4 failed, and 0 were stopped"):
        summarize(run(lambda trial: 1 / 0, 4))


def with_optimum_at(where, seed, noise=0.02):
    def objective(trial):
        rate = math.log10(trial.suggest_float("rate", 1e-4, 1e-2, log=True))
        depth, _ = trial.suggest_int("depth", 2, 12), trial.suggest_float("idle", 0, 1)
        luck = np.random.default_rng([seed, trial.number]).normal(0, noise)
        return (rate - where) ** 2 / 4 + (depth - 6) ** 2 / 50 + luck

    return objective


@pytest.mark.parametrize("sampler", [IDONESampler, optuna.samplers.TPESampler])
@pytest.mark.parametrize(
    ("where", "widen"), [(-1, {"rate": "high"}), (-5, {"rate": "low"}), (-3, {})]
)
def test_widen_names_the_range_that_was_cut_short(sampler, where, widen):
    studies = (run(with_optimum_at(where, s), 40, sampler=sampler(seed=s)) for s in range(4))
    assert [summarize(study).widen for study in studies] == [widen] * 4


def test_a_range_that_has_been_widened_is_judged_as_it_is_now():
    study = run(lambda trial: (trial.suggest_float("x", 0, 2) - 3) ** 2, 15)
    assert "widen the range of x at its high end" in said(study)
    study.optimize(lambda trial: (trial.suggest_float("x", 0, 6) - 3) ** 2, 15)
    assert summarize(study).widen == {}


def test_a_range_whose_bottom_is_in_sight_near_its_end_is_not_widened():
    def objective(trial):
        x, y = trial.suggest_float("x", 2, 6), trial.suggest_float("y", 0, 1)
        return (x - 2.4) ** 2 + (y - 0.5) ** 2

    assert summarize(run(objective, 30)).widen == {}


def test_a_count_is_not_widened_below_one():
    study = run(
        lambda trial: trial.suggest_int("layers", 1, 9) + trial.suggest_float("x", 2, 9), 25
    )
    assert summarize(study).widen == {"x": "low"}


def test_importances_are_shares_and_the_same_at_each_call():
    optimizer = told(FIVE, lambda p, _: p["b"] + 3 * p["d"], 50)
    shares = summarize(optimizer).importances
    assert list(shares)[:2] == ["d", "b"]
    assert shares == pytest.approx({"d": 0.9, "b": 0.1, "a": 0, "c": 0, "e": 0}, abs=0.03)
    assert (
        summarize(optimizer)
        == summarize(optimizer)
        == pickle.loads(pickle.dumps(summarize(optimizer)))
    )


def test_importances_in_a_space_with_branches():
    def objective(trial):
        trial.suggest_float("idle", 0, 1)
        if trial.suggest_categorical("kind", ["a", "b"]) == "a":
            return 4 * trial.suggest_float("strong", 0, 1)
        return 2 + 0 * trial.suggest_float("idle in b", 0, 1)

    shares = summarize(by_chance(objective, 60)).importances
    assert shares["strong"] > 0.4
    assert shares["idle"] + shares["idle in b"] < 0.02


@pytest.mark.parametrize("pruner", [IDONEPruner, optuna.pruners.MedianPruner])
def test_importances_under_a_pruner_count_what_got_trials_stopped(pruner):
    def train(trial):
        rate = trial.suggest_float("rate", 1e-5, 1e-1, log=True)
        width, _ = trial.suggest_float("width", 0, 1), trial.suggest_float("idle", 0, 1)
        for epoch in range(1, 21):
            trial.report(loss := 0.3 * (width - 0.5) ** 2 + math.exp(-100 * epoch * rate), epoch)
            if trial.should_prune():
                raise optuna.TrialPruned
        return loss

    shares = summarize(run(train, 60, pruner=pruner())).importances
    assert list(shares) == ["rate", "width", "idle"]
    assert shares["rate"] > 0.5


def test_expected_gain_is_near_the_real_one():
    def cone(params):
        return sum(map(abs, params.values()))

    expected, real = [], []
    for seed in range(16):
        optimizer = Optimizer(dict.fromkeys("abcdefgh", Float(-2, 3)), seed=seed)
        values = list(map(cone, drive(optimizer, cone, 20)))
        expected.append(summarize(optimizer).expected_gain(20))
        later = list(map(cone, drive(optimizer, cone, 20)))
        real.append(min(values) - min(values + later))
    assert 0.5 < np.mean(expected) / np.mean(real) < 2


def test_penalties_set_no_scale():
    optimizer = told(FIVE, lambda p, _: 1e9 if p["a"] > 0.25 else p["b"], 40)
    summary = summarize(optimizer)
    assert summary.expected_gain(40) < 0.2
    assert summary.contenders[0].high < 0.5


def test_a_name_stays_text():
    summary = summarize(run(lambda trial: trial.suggest_float("<b>$x$\x1b</b>", 0, 1), 3))
    assert "<b>" not in summary._repr_html_()
    assert "&lt;b&gt;$x$" in summary._repr_html_()
    assert "\x1b" not in str(summary)


def test_asking_leaves_the_search_alone_and_bad_sources_are_named():
    asked, left_alone = (Optimizer(BOWL_SPACE, seed=0) for _ in range(2))
    drive(asked, bowl_at, 12)
    summarize(asked)
    assert drive(asked, bowl_at, 5) == drive(left_alone, bowl_at, 17)[12:]
    with pytest.raises(ValueError, match="source must be a Study"):
        summarize("study.db")


@given(
    st.lists(
        st.tuples(st.integers(0, 5), st.floats(0, 1), st.floats() | st.sampled_from([0, 1.0])),
        min_size=1,
        max_size=25,
    ),
    st.booleans(),
)
def test_any_results_give_a_sound_summary(trials, coarse):
    optimizer = Optimizer({"n": Int(0, 5), "x": Float(0, 1)})
    optimizer.tell({"n": 0, "x": 0}, 1)
    for n, x, value in trials:
        optimizer.tell({"n": n, "x": round(x) if coarse else x}, value)
    summary = summarize(optimizer)
    values = [each.value for each in summary.contenders]
    assert values == sorted(values)
    assert all(each.low <= each.value <= each.high for each in summary.contenders)
    assert sum(each.chance_best for each in summary.contenders) <= 1 + 1e-9
    assert sum(summary.importances.values()) == pytest.approx(1)
    assert summary.expected_gain(10) >= 0
    assert "nan" not in str(summary)


@pytest.mark.parametrize("noise", [0, 0.02])
def test_slight_noise_beside_a_steep_slope_is_still_noise(noise):
    def steep(trial):
        slope = (trial.suggest_float("x", -4, -2) + 1) ** 2
        luck = np.random.default_rng(trial.number).normal(0, noise)
        return slope + (trial.suggest_int("depth", 2, 12) - 6) ** 2 / 20 + luck

    best = summarize(run(steep, 40)).contenders[0]
    assert (best.high - best.low > 0.01) if noise else best.high == best.low
