import numpy as np
import pytest

from idone_integrations.core.forecast.curves import Report
from idone_integrations.core.gp.targets import ranking, search_targets, value_matrix
from idone_integrations.core.space.conditions import DeclaredLayout
from idone_integrations.core.study.observation import Ending, Observation, Outcome
from idone_integrations.core.study.study import Study


def end(study, curve, final=None):
    trial = len(study.trials)
    study.report(trial, {step: Report([value]) for step, value in curve.items()})
    ending = Ending.STOPPED if final is None else Ending.COMPLETE
    study.finish(trial, Outcome({}, [curve[max(curve)] if final is None else final], ending))
    return study.trials[-1]


@pytest.fixture
def study():
    study = Study(DeclaredLayout({}))
    for early, final in [(10, 1), (20, 2), (30, 4)]:
        end(study, {0: early, 5: final}, final)
    return study


def test_estimates_keep_the_order_of_their_reports_and_are_nearer_to_the_results(study):
    reports = np.array([8, 20, 25, 50])
    estimates = np.array([end(study.snapshot(), {0: early}).values[0] for early in reports])
    assert (np.diff(estimates) > 0).all()
    assert (estimates < reports / 2).all()


@pytest.mark.parametrize(("fold", "final"), [(20, 2), (25, 3), (8, 0.7), (50, 7)])
def test_where_reports_are_no_progress_an_estimate_keeps_their_rank(fold, final):
    study = Study(DeclaredLayout({}))
    for first, result in [(10, 1), (20, 2), (30, 4)]:
        end(study, {0: first, 1: result, 2: -first}, result)
    assert end(study, {0: fold}).values == pytest.approx([final])


def test_an_estimate_is_made_anew_as_curves_come_in():
    study = Study(DeclaredLayout({}))
    assert end(study, {1: 25}).values == (25,)
    for floor in (2, 4):
        end(study, {step: floor + 22 / step**2 for step in range(1, 21)}, floor + 22 / 400)
    assert 2 < study.trials[0].values[0] < 6


def test_a_raw_report_does_not_outrank_complete_trials_that_have_no_curves():
    study = Study(DeclaredLayout({}))
    end(study, {1: 0.001})
    for result in (5, 7):
        study.finish(f"silent {result}", Outcome({}, [result]))
    assert study.trials[0].values == (7,)


@pytest.mark.parametrize("steps", [range(10), range(1, 11), range(500, 5500, 500)])
def test_a_stopped_trials_share_is_the_same_however_steps_are_counted(steps):
    study = Study(DeclaredLayout({}))
    end(study, dict.fromkeys(steps, 1), 1)
    assert end(study, dict.fromkeys(steps[:2], 2)).share == pytest.approx(0.2)


def test_estimates_that_tie_with_the_best_do_not_set_the_scale(study):
    trials = [*study.trials, *[Observation({}, (0.5,), stopped=True)] * 2]
    targets = search_targets(value_matrix(trials)[:, 0])
    assert targets == pytest.approx(search_targets(np.array([1.0, 2, 4, 1, 1])))
    assert ranking(trials)[0] == 0


@pytest.mark.parametrize(("floor", "leader"), [(0.9, 1), (1.1, 0)])
def test_a_stopped_trial_leads_only_if_its_reports_did(floor, leader):
    study = Study(DeclaredLayout({}))
    end(study, {step: 1 + 9 / step**2 for step in range(1, 31)}, 1.01)
    end(study, {step: floor + 9 / step**3 for step in range(1, 9)})
    assert ranking(study.trials)[0] == leader


def test_a_curve_counts_once_however_often_its_verdict_has_changed():
    def forecast(is_undecided):
        study = Study(DeclaredLayout({}))
        curves = {
            "leader": [1 + 9 / step for step in range(1, 10)],
            "poor": [3 + 9 / step for step in range(1, 4)],
            "poorer": [5 + 9 / step for step in range(1, 3)],
        }
        for name, curve in curves.items():
            study.report(name, {step: Report([value]) for step, value in enumerate(curve, 1)})
        ending = Ending.DONE if is_undecided else Ending.STOPPED
        study.finish("poor", Outcome({}, curves["poor"][-1:], ending))
        assert study.trials[0].stopped  # So far by a running trial, and then by one that has ended.
        study.finish("leader", Outcome({}, curves["leader"][-1:]))
        study.finish("poorer", Outcome({}, curves["poorer"][-1:], Ending.STOPPED))
        return study.trials[-1].values

    assert forecast(is_undecided=True) == forecast(is_undecided=False)
