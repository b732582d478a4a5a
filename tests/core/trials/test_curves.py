import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from idone_integrations.core.trials.curves import Report, thinned
from idone_integrations.core.trials.ledger import Ledger
from idone_integrations.core.trials.observation import Ending, Outcome
from idone_integrations.core.trials.targets import ranking, search_targets, value_matrix


def end(ledger, curve, final=None):
    trial = len(ledger.history)
    ledger.report(trial, {step: Report([value]) for step, value in curve.items()})
    ending = Ending.STOPPED if final is None else Ending.COMPLETE
    ledger.finish(trial, Outcome({}, [curve[max(curve)] if final is None else final], ending))
    ledger.update_estimates()
    return ledger.history[-1]


@pytest.fixture
def ledger():
    ledger = Ledger()
    for early, final in [(10, 1), (20, 2), (30, 4)]:
        end(ledger, {0: early, 5: final}, final)
    return ledger


@pytest.mark.parametrize(("early", "final"), [(20, 2), (25, 3), (8, 0.7), (50, 7)])
def test_an_estimate_keeps_the_rank_that_a_trial_had_when_it_was_stopped(ledger, early, final):
    assert (
        end(ledger, {0: early}).values == end(ledger, {3: early}).values == pytest.approx([final])
    )


def test_an_estimate_is_made_anew_as_curves_come_in():
    ledger, estimates = Ledger(), []
    estimates.append(end(ledger, {0: 25}).values)
    for early, final in [(20, 2), (30, 4)]:
        end(ledger, {0: early, 5: final}, final)
        estimates.append(ledger.history[0].values)
    assert estimates == [(25,), (7,), (3,)]


@pytest.mark.parametrize("steps", [range(10), range(1, 11), range(500, 5500, 500)])
def test_a_stopped_trials_share_is_the_same_however_steps_are_counted(steps):
    ledger = Ledger()
    end(ledger, dict.fromkeys(steps, 1), 1)
    assert end(ledger, dict.fromkeys(steps[:2], 2)).share == pytest.approx(0.2)


@given(st.integers(1, 10**5))
def test_a_long_curve_keeps_few_reports_and_always_its_ends(length):
    kept = thinned(reversed(range(length)))
    assert (kept[0], kept[-1]) == (0, length - 1)
    assert len(kept) <= 150
    assert (np.diff(kept) > 0).all()


def test_estimates_that_tie_with_the_best_do_not_set_the_scale(ledger):
    for _ in range(2):
        end(ledger, {0: 9})
    targets = search_targets(value_matrix(ledger.history)[:, 0])
    assert targets == pytest.approx(search_targets(np.array([1.0, 2, 4, 1, 1])))
    assert ranking(ledger.history)[0] == 0


@pytest.mark.parametrize(("floor", "leader"), [(0.9, 1), (1.1, 0)])
def test_a_stopped_trial_leads_only_if_its_reports_did(floor, leader):
    ledger = Ledger()
    end(ledger, {step: 1 + 9 / step**2 for step in range(1, 31)}, 1.01)
    end(ledger, {step: floor + 9 / step**3 for step in range(1, 9)})
    assert ranking(ledger.history)[0] == leader
