import pytest

from idone_integrations.core.trials.curves import Curves


@pytest.fixture
def curves():
    curves = Curves()
    for early, final in [(10, 1), (20, 2), (30, 4)]:
        curves.add({0: early, 5: final}, final)
    return curves


@pytest.mark.parametrize(("early", "final"), [(20, 2), (25, 3), (5, 1), (50, 7)])
def test_an_estimate_keeps_the_rank_that_a_trial_had_when_it_was_stopped(curves, early, final):
    assert curves.estimate(0, early) == curves.estimate(3, early) == pytest.approx(final)


def test_with_nothing_to_compare_with_the_value_stands(curves):
    assert Curves().estimate(0, 7) == curves.estimate(9, 7) == 7


def test_a_trial_is_outrun_only_by_one_that_was_ahead_and_went_on(curves):
    assert curves.outrun(0, 15)
    assert not curves.outrun(0, 5)
    assert not curves.outrun(5, 15)
