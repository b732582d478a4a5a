import numpy as np
import pytest

from idone_integrations.core.forecast.curve import Report
from idone_integrations.core.trials.ledger import Ledger
from idone_integrations.core.trials.observation import Ending, Observation, Outcome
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


def test_estimates_keep_the_order_of_their_reports_and_are_nearer_to_the_results(ledger):
    reports = np.array([8, 20, 25, 50])
    estimates = np.array([end(ledger.copy(), {0: early}).values[0] for early in reports])
    assert (np.diff(estimates) > 0).all()
    assert (estimates < reports / 2).all()


@pytest.mark.parametrize(("fold", "final"), [(20, 2), (25, 3), (8, 0.7), (50, 7)])
def test_where_reports_are_no_progress_an_estimate_keeps_their_rank(fold, final):
    ledger = Ledger()
    for first, result in [(10, 1), (20, 2), (30, 4)]:
        end(ledger, {0: first, 1: result, 2: 2 * result - first}, result)
    assert end(ledger, {0: fold}).values == pytest.approx([final])


def test_an_estimate_is_made_anew_as_curves_come_in():
    ledger = Ledger()
    assert end(ledger, {1: 25}).values == (25,)
    for floor in (2, 4):
        end(ledger, {step: floor + 22 / step**2 for step in range(1, 21)}, floor + 22 / 400)
    assert 2 < ledger.history[0].values[0] < 6


def test_a_raw_report_does_not_outrank_complete_trials_that_have_no_curves():
    ledger = Ledger()
    end(ledger, {1: 0.001})
    for result in (5, 7):
        ledger.finish(f"silent {result}", Outcome({}, [result]))
    ledger.update_estimates()
    assert ledger.history[0].values == (7,)


@pytest.mark.parametrize("steps", [range(10), range(1, 11), range(500, 5500, 500)])
def test_a_stopped_trials_share_is_the_same_however_steps_are_counted(steps):
    ledger = Ledger()
    end(ledger, dict.fromkeys(steps, 1), 1)
    assert end(ledger, dict.fromkeys(steps[:2], 2)).share == pytest.approx(0.2)


def test_estimates_that_tie_with_the_best_do_not_set_the_scale(ledger):
    ledger.history += [Observation({}, (0.5,), estimated=True)] * 2
    targets = search_targets(value_matrix(ledger.history)[:, 0])
    assert targets == pytest.approx(search_targets(np.array([1.0, 2, 4, 1, 1])))
    assert ranking(ledger.history)[0] == 0


@pytest.mark.parametrize(("floor", "leader"), [(0.9, 1), (1.1, 0)])
def test_a_stopped_trial_leads_only_if_its_reports_did(floor, leader):
    ledger = Ledger()
    end(ledger, {step: 1 + 9 / step**2 for step in range(1, 31)}, 1.01)
    end(ledger, {step: floor + 9 / step**3 for step in range(1, 9)})
    assert ranking(ledger.history)[0] == leader
