import numpy as np

from idone_integrations import Float
from idone_integrations.core.acquisition.feasibility import Feasibility
from idone_integrations.core.space.conditions import DeclaredLayout
from idone_integrations.core.study.observation import Outcome
from idone_integrations.core.study.study import Study


def test_a_yes_or_no_constraint_that_is_met_is_no_near_miss():
    study = Study(DeclaredLayout({"x": Float(0, 1)}))
    history = [
        study.finish(row, Outcome({"x": x}, [0.0], constraints={"too large": float(x > 0.5)}))
        for row, x in enumerate(np.linspace(0, 1, 20))
    ]
    feasibility = Feasibility(study)
    feasibility.update(history, history)
    log_chance = feasibility.log_chance(np.random.default_rng(0), history, avoid_stops=False)
    inside, outside = np.exp(log_chance(np.array([[0.2], [0.8]])))
    assert inside > 0.95
    assert outside < 0.05
