"""Advice keeps a noisy constraint on average."""

import math

import numpy as np
import pytest
from objectives import new_study

from idone_integrations import Float, IDONESampler, Int, Optimizer, confirm, summarize


def timed_study(seed, jitter):
    rng = np.random.default_rng(seed)

    def objective(trial):
        size = trial.suggest_int("size", 10, 300)
        trial.set_user_attr("seconds", size * (1 + rng.normal(0, jitter)))
        return math.log(size) - (trial.suggest_float("x", 0, 1) - 0.5) ** 2 + rng.normal(0, 0.003)

    sampler = IDONESampler(seed=seed, constraints_func=lambda t: [t.user_attrs["seconds"] - 100])
    study = new_study(sampler=sampler, direction="maximize")
    study.optimize(objective, 40)
    return study, objective


def test_the_advice_lies_just_inside_a_noisy_limit():
    summaries = [summarize(timed_study(seed, 0.05)[0]) for seed in range(8)]
    assert sum(85 <= each.contenders[0].params["size"] <= 100 for each in summaries) >= 7
    assert "on average, where 0 is the limit" in " ".join(str(summaries[0]).split())


def test_reruns_that_break_it_by_chance_do_not_drive_the_advice_away():
    assert 85 <= confirm(*timed_study(0, 0.05), n_trials=10).contenders[0].params["size"] <= 101


def test_an_optimizers_reruns_do_not_make_a_constraint_look_exact():
    optimizer, rng = Optimizer({"size": Int(10, 300)}), np.random.default_rng(0)
    for size in range(70, 120):
        seconds = 99.5 if size == 108 else size + rng.normal(0, 4)
        optimizer.tell({"size": size}, -size, constraints={"time": seconds - 100})
    summary = confirm(optimizer, lambda params: -params["size"], n_trials=3)
    assert 90 <= summary.contenders[0].params["size"] <= 101
    assert "may have met a constraint by luck" in " ".join(str(summary).split())


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("excess", [lambda a, b: a * a + b * b - 0.5, lambda a, b: a + b > 1])
def test_an_exact_constraint_is_taken_at_its_word(excess, seed):
    optimizer, best = Optimizer(dict.fromkeys("ab", Float(0, 1)), seed=seed), math.inf
    for _ in range(40):
        a, b = (params := optimizer.ask()).values()
        optimizer.tell(params, loss := -a - 2 * b, constraints={"c": excess(a, b)})
        best = min(best, loss) if excess(a, b) <= 0 else best
    assert optimizer.recommend().value == best
