"""A noisy loss against an exact size."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from objectives import run
from optuna.samplers import RandomSampler

from idone_integrations import IDONESampler, Int, Optimizer, confirm, summarize
from idone_integrations.plots import plot_front


def loss_of(params):
    return 0.3 + 0.4 * np.exp(-params["trees"] * params["leaves"] / 100) + params["idle"] / 500


def loss_and_size(seed, noise=0.01):
    rng = np.random.default_rng(seed)

    def objective(trial):
        size = trial.suggest_int("trees", 1, 100, log=True)
        size *= trial.suggest_int("leaves", 2, 64, log=True)
        trial.suggest_float("idle", 0, 1)
        return loss_of(trial.params) + rng.normal(0, noise), size

    return objective


def studied(objective, sampler):
    study = run(objective, 60, sampler=sampler, directions=["minimize"] * 2)
    study.set_metric_names(["loss", "size"])
    return study


def advised(summary):
    return next(each for each in summary.front if f"Use trial {each.trial}:" in str(summary))


def test_the_front_has_true_values_and_the_advice_is_small_and_as_good_as_the_best():
    held = []
    for seed in range(6):
        summary = summarize(studied(loss_and_size(seed), RandomSampler(seed)))
        losses, sizes = np.array([each.values for each in summary.front]).T
        assert (np.diff(losses) > 0).all() and (np.diff(sizes) < 0).all()
        for each in summary.front:
            size = each.params["trees"] * each.params["leaves"]
            assert each.lows[1] == each.values[1] == each.highs[1] == size
            held.append(each.lows[0] <= loss_of(each.params) <= each.highs[0])
        assert loss_of(advised(summary).params) < 0.33
        assert advised(summary).values[1] < 1000
    assert np.mean(held) > 0.8


def test_exact_objectives_get_optunas_own_front_and_its_knee():
    def objective(trial):
        x, waste = trial.suggest_int("x", 0, 10), trial.suggest_int("waste", 0, 2)
        return x**2 + waste, -((10 - x) ** 2) - waste

    study = run(objective, 33, directions=["minimize", "maximize"])
    summary = summarize(study)
    assert {each.values for each in summary.front} == {tuple(t.values) for t in study.best_trials}
    assert advised(summary).params == {"x": 5, "waste": 0}
    assert summarize(run(lambda trial: objective(trial)[0], 5)).front == []


def test_confirm_reruns_what_decides_the_compromise():
    study = studied(objective := loss_and_size(0), IDONESampler(seed=0))
    summary = confirm(study, objective)
    assert np.median([loss_of(trial.params) for trial in study.trials[60:]]) < 0.33
    assert advised(summary).n_runs > 1
    assert summary.noise == pytest.approx(0.01, rel=0.6)


@pytest.mark.parametrize(
    ("constraint", "panels", "lines"),
    [
        (lambda trial: trial.values[1] - 150, 1, [150]),
        (lambda trial: trial.values[1] - 1e9, 1, []),
        (lambda trial: trial.params["trees"] - 3, 2, []),
    ],
)
def test_the_plot_has_the_front_and_the_constraint_that_binds(constraint, panels, lines):
    sampler = IDONESampler(seed=0, constraints_func=lambda trial: [constraint(trial)])
    study = studied(loss_and_size(0), sampler)
    figure = plot_front(study)
    figure.canvas.draw()
    pyplot.close(figure)
    axes, drawn = figure.axes[0], {line.get_label(): line for line in figure.axes[0].lines}
    assert (len(figure.axes), axes.get_xlabel(), axes.get_ylabel()) == (panels, "size", "loss")
    assert drawn["compromise"].get_xydata().tolist() == [[*advised(summarize(study)).values[::-1]]]
    limits = [line.get_xdata()[0] for name, line in drawn.items() if name.startswith("constraint")]
    assert limits == pytest.approx(lines)


def test_the_plot_needs_several_objectives():
    with pytest.raises(ValueError, match="several objectives"):
        plot_front(run(lambda trial: trial.suggest_float("x", 0, 1), 3))


NUMBERS = st.floats() | st.sampled_from([0, 1.0, 1e6])


@given(st.lists(st.tuples(st.integers(0, 5), NUMBERS, NUMBERS), max_size=20))
def test_any_results_give_a_sound_front_and_comparison(trials):
    optimizer = Optimizer({"n": Int(0, 5)})
    for n, *values in [(0, 1, 1), *trials]:
        optimizer.tell({"n": n}, values)
    summary = summarize(optimizer, baseline=0)
    for each in summary.front:
        assert (
            np.less_equal(each.lows, each.values) & np.less_equal(each.values, each.highs)
        ).all()
    assert advised(summary)
    assert summary.baseline.low <= summary.baseline.gain <= summary.baseline.high
    assert "nan" not in str(summary)
