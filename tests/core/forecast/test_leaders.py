import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from idone_integrations.core.forecast.leaders import Leaders
from idone_integrations.core.forecast.trend import Course

STEPS = np.arange(1, 41)


def course(values):
    return Course(range(1, len(values) + 1), np.array(values, float))


reports = st.lists(st.floats(), min_size=1, max_size=12)


@given(st.lists(reports, max_size=3), reports, st.none() | st.integers(0, 20))
def test_any_numbers_get_a_verdict_and_a_record_is_never_stopped(others, own, last_step):
    best = 1 / STEPS[:12]
    leaders = Leaders(map(course, [best, best + 1, best + 2, *others]))
    leaders.forecast(course(own))
    is_record = any(value < best[-1] for value in own)
    assert not (leaders.rule_out(course(own), last_step) and is_record)


@given(st.floats(-9, 9), st.integers(3, 39), st.integers(-100, 100))
def test_a_shifted_curve_is_forecast_exactly_at_any_scale(shift, count, exponent):
    scale, curve = 10.0**exponent, 3 / STEPS + 0.5 * (STEPS < 28)
    forecast = Leaders([course(scale * curve)]).forecast(course(scale * (curve + shift)[:count]))
    assert forecast / scale == pytest.approx(curve[-1] + shift, abs=1e-6)


def test_a_curve_that_has_converged_is_forecast_to_stay():
    assert Leaders([course(3 / STEPS)]).forecast(course([2, *[0.5] * 9])) == 0.5


def test_a_line_against_the_root_of_the_age_is_followed():
    assert course(9 - np.sqrt(STEPS)).trend(16).hope(36) == pytest.approx(3)


def test_a_trial_that_is_ahead_is_stopped_only_once_it_overfits():
    leaders = Leaders([course(3 / STEPS)])
    level, rising = [3, *[0.2] * 7], [3, *(0.2 + 0.001 * STEPS[:7])]
    assert (leaders.rule_out(course(level)), leaders.rule_out(course(rising))) == (False, True)
