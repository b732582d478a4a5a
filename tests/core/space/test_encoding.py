import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from idone_integrations import Choice, Float, Int
from idone_integrations.core.space.axes import contains, count_levels, hull, same_value
from idone_integrations.core.space.encoding import Space


@st.composite
def integers(draw):
    log = draw(st.booleans())
    low = draw(st.integers(1 if log else -(10**12), 10**12))
    step, levels = draw(st.integers(1, 1000)), draw(st.integers(1, 10**12))
    axis = Int(low, low + (levels - 1) * step + draw(st.integers(0, step - 1)), step=step, log=log)
    return axis, low + step * draw(st.integers(0, levels - 1))


@st.composite
def floats(draw):
    log = draw(st.booleans())
    ends = st.floats(1e-30 if log else -1e30, 1e30, allow_subnormal=False)
    low, value, high = sorted(draw(st.lists(ends, min_size=3, max_size=3)))
    return Float(low, high, log=log), value


@st.composite
def stepped_floats(draw):
    scale = 10 ** draw(st.integers(0, 6))
    low, step = draw(st.integers(-1000, 1000)), draw(st.integers(1, 50))
    levels = draw(st.integers(1, 10**9))
    axis = Float(low / scale, (low + (levels - 1) * step) / scale, step=step / scale)
    return axis, (low + step * draw(st.integers(0, levels - 1))) / scale


@st.composite
def choices(draw):
    awkward = [None, math.nan, 1, True, 1.0, "1", [1, 2], {"a": 1}, (1, 2), len, np.arange(3)]
    values = draw(st.lists(st.sampled_from(awkward), min_size=1))
    return Choice(values), draw(st.sampled_from(values))


cases = integers() | floats() | stepped_floats() | choices()


@given(cases)
def test_value_to_position_to_value_is_the_identity(case):
    axis, value = case
    space = Space({"x": axis})
    assert same_value(space.decode(space.encode([{"x": value}])[0])["x"], value)


@given(cases, st.floats(0, 1, exclude_max=True))
def test_every_draw_is_a_value_of_its_axis(case, quantile):
    space = Space({"x": case[0]})
    assert contains(case[0], space.decode(space.from_quantiles(np.array([quantile])))["x"])


@given(integers(), integers())
def test_a_hull_holds_the_values_of_both_ranges_unless_the_scale_has_changed(first, second):
    both = hull(first[0], second[0])
    assert contains(both, first[1]) if first[0].log == second[0].log else both == second[0]
    assert contains(both, second[1])


def test_end_levels_get_their_full_share_of_draws():
    draws = Space({"x": Int(0, 3)}).from_quantiles((np.arange(400)[:, None] + 0.5) / 400)
    assert np.bincount(draws[:, 0].astype(int)).tolist() == [100] * 4


def test_a_decimal_step_reaches_the_upper_bound():
    assert count_levels(Float(0, 0.3, step=0.1)) == 4
    assert Space({"x": Float(0, 0.3, step=0.1)}).ladder(0, 9).tolist() == [0, 0.1, 0.2, 0.3]


def test_fingerprints_tell_apart_order_and_absence_but_not_the_sign_of_zero():
    keys = Space(dict.fromkeys("ab", Float(0, 1))).fingerprints(
        np.array([[0, 1], [1, 0], [np.nan, 1], [-0.0, 1]])
    )
    assert len(set(keys[:3])) == 3
    assert keys[0] == keys[3]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Int(5, 1), "low=5 and high=1"),
        (lambda: Int(0.5, 3), "low must be an integer, got 0.5"),
        (lambda: Int(0, 3, step=0), "step must be at least 1, got 0"),
        (lambda: Int(0, 3, log=True), "positive when log=True, got low=0"),
        (lambda: Float(0, math.inf), "high must be a finite number, got inf"),
        (lambda: Float("0", 1), "low must be a number, got '0'"),
        (lambda: Choice([]), r"at least one value, got \[\]"),
        (lambda: Choice("abc"), "list or a tuple of values, got 'abc'"),
    ],
)
def test_bad_axes_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_fingerprint_stays_when_other_names_come_or_go():
    spaces = [Space(dict.fromkeys(names, Float(0, 1))) for names in ("ab", "cbad")]
    first, second = (space.fingerprints(space.encode([{"a": 0.1, "b": 0}])) for space in spaces)
    assert first == second
