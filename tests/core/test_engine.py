import pytest

from idone_integrations import Int
from idone_integrations.core.design import Request
from idone_integrations.core.engine import Engine
from idone_integrations.core.forecast.curves import Report
from idone_integrations.core.options import Options
from idone_integrations.core.space.conditions import DeclaredLayout
from idone_integrations.core.study.observation import Ending, Outcome
from idone_integrations.core.study.study import Study


@pytest.fixture
def engine(model):
    return Engine(Options.checked(model, 0, None, False), Study(DeclaredLayout({"x": Int(0, 2)})))


def test_a_point_is_taken_while_it_runs_or_has_run_and_free_once_released(engine):
    engine.study.start("theirs", {"x": 0})
    engine.study.finish("earlier", Outcome({"x": 1}, [5]))
    assert engine.propose("ours", Request(0)).params == {"x": 2}
    assert engine.exhausted(Request(1))
    engine.study.release("theirs")
    assert engine.propose("next", Request(1)).params == {"x": 0}


def test_a_trial_that_got_other_values_frees_those_that_were_planned(engine):
    engine.study.finish("earlier", Outcome({"x": 1}, [5]))
    planned = engine.propose("ours", Request(0)).params
    engine.study.start("ours", {"x": 2 - planned["x"]})
    assert engine.propose("next", Request(1)).params == planned


def test_a_stopped_trial_is_judged_by_its_reports_and_has_no_value_without_any(engine):
    engine.study.report("reported", {1: Report([7.0])})
    engine.study.finish("reported", Outcome({"x": 0}, [7.0], Ending.STOPPED))
    engine.study.finish("silent", Outcome({"x": 1}, ending=Ending.STOPPED))
    assert [(o.values, o.complete, o.stopped) for o in engine.study.trials] == [
        ((7,), False, True),
        ((), False, True),
    ]
