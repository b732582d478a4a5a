import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from idone_integrations.core.forecast.curves import Curve, TimeScale
from idone_integrations.core.forecast.incumbents import Incumbents, Peers, Trend
from idone_integrations.core.forecast.network import Features, fitted_network
from idone_integrations.core.forecast.results import Finished, count_anomalies
from idone_integrations.core.pruning import StoppingPolicy

STEPS = np.arange(1, 41)


def curve(values, stride=1):
    return Curve.of_numbers({stride * step: value for step, value in enumerate(values, 1)})


def finished(values, result=None):
    return Finished(curve(values), values[-1] if result is None else result)


def forecast(incumbents, values):
    peers = Peers(Incumbents(sorted(map(finished, incumbents), key=lambda t: t.result)), [], 5)
    return fitted_network()(Features(peers, np.array(values, float), len(values), 40))


reports = st.lists(st.floats(), min_size=1, max_size=8)


@given(st.lists(st.tuples(reports, st.none() | st.floats()), max_size=4), reports, st.booleans())
def test_any_numbers_get_a_verdict_that_a_stored_policy_repeats(others, own, capped):
    trials = [(i, curve(values).to_plain(), result) for i, (values, result) in enumerate(others)]
    policy = StoppingPolicy.from_plain({"trials": trials, "count": len(trials)})
    others = [curve(values) for values, _ in others]
    copy = StoppingPolicy.from_plain(pickle.loads(pickle.dumps(policy.to_plain())))
    verdicts = {
        each.should_stop(curve(own), others.copy, 9 * capped or None) for each in (policy, copy)
    }
    assert verdicts in ({True}, {False})


@given(st.floats(-1, 1), st.integers(1, 39), st.integers(-100, 100), st.integers(-9, 9))
def test_a_forecast_has_no_units(gap, count, exponent, offset):
    rng, scale = np.random.default_rng(0), 10.0**exponent
    own, *incumbents = 3 / STEPS + np.array([[gap], [0], [0.2]]) + rng.normal(0, 0.02, (3, 40))
    plain = forecast(incumbents, own[:count])
    moved = forecast(
        [scale * (each + offset) for each in incumbents], scale * (own[:count] + offset)
    )
    assert moved.chance_to_win == pytest.approx(plain.chance_to_win, abs=1e-6)
    assert moved.likely_finish / scale - offset == pytest.approx(plain.likely_finish, abs=1e-6)


@pytest.mark.parametrize("gap", [-0.3, 0.05, 0.5, 4])
def test_a_shifted_curve_is_forecast_to_end_shifted(gap):
    shape = 3 / STEPS + 0.5 * (STEPS < 28)
    found = forecast([shape, shape + 0.1, shape + 1], (shape + gap)[:20])
    assert found.likely_finish - shape[-1] == pytest.approx(gap, rel=0.4)


def test_a_curve_that_has_converged_is_forecast_to_stay():
    found = forecast([3 / STEPS, 3 / STEPS + 0.1], [2, 0.6, *[0.5] * 10])
    assert found.likely_finish == pytest.approx(
        0.5, abs=0.1
    )  # gaining as the incumbents did gives 0.33


def test_it_is_less_sure_early_and_where_curves_are_rough():
    def width(noise, count):
        own, *incumbents = 1 / STEPS + np.random.default_rng(0).normal(0, noise, (4, 40))
        found = forecast(incumbents, own[:count] + 0.2)
        return found.finish(0.9) - found.finish(0.1)

    assert width(0.01, 30) < width(0.01, 2)
    assert 3 * width(0.01, 10) < width(0.2, 10)


def test_a_trend_is_the_least_squares_line_against_the_root_of_the_age():
    row = np.random.default_rng(0).normal(size=20)
    slope, intercept = np.polyfit(np.sqrt(STEPS[12:20]), row[12:], 1)
    trend = Trend.of(row)
    expected = -slope, intercept + slope * 20**0.5, row[15:].mean()
    assert (trend.fall, trend.smoothed, trend.level) == pytest.approx(expected)


@given(st.integers(1, 20_000))
def test_a_long_curve_keeps_block_means_and_its_last_report(length):
    kept = Curve.of_numbers({step: step for step in reversed(range(length))})
    steps, values = kept.steps, kept.values[:, 0]
    assert len(steps) < 130
    assert (steps[0], steps[-1], values[-1]) == (0, length - 1, length - 1)
    assert values[1:-1] == pytest.approx((steps[:-2] + 1 + steps[1:-1]) / 2)
    assert TimeScale(0, 1, by_steps=False).age(kept) == length


@pytest.mark.parametrize(("counts", "age"), [((30, 4), 2), ((30, 30), 15)])
def test_complete_trials_show_whether_steps_or_reports_are_alike(counts, age):
    clock = TimeScale.of([curve([1] * counts[0], 400), curve([1] * counts[1], 3000)], complete=True)
    assert clock.age(curve([1] * 15, 400)) == pytest.approx(age)


USUAL = [finished(floor + 1 / STEPS) for floor in (0.1, 0.2, 0.3)]


@pytest.mark.parametrize(
    ("ranked", "count"),
    [
        ([finished(0.0 * STEPS)], 1),
        ([finished(0.0 * STEPS), finished(0.0 * STEPS), *USUAL], 2),
        ([finished(-1 + 1e-6 * np.sin(STEPS)), *USUAL], 1),
        ([finished((0.5 + 1 / STEPS) * (STEPS < 9)), *USUAL], 1),
        ([finished(0.5 + 1 / STEPS, result=0), *USUAL], 1),
        ([finished(-5 + 1 / STEPS), *USUAL], 0),
        ([finished(0.0 * STEPS + USUAL[0].result - 1e-3), *USUAL], 0),
        ([finished(np.maximum(1 / STEPS - 0.1, 0)), *USUAL], 0),
        ([finished(0.0 * STEPS + floor) for floor in (0, 0.05)] + USUAL, 0),
        ([finished(9 + floor + 1 / STEPS, result=floor) for floor in (0, 0.05)], 0),
    ],
)
def test_an_anomalous_trial_is_told_from_a_trial_that_is_just_good(ranked, count):
    assert count_anomalies(ranked) == count
