import numpy as np

from idone_integrations import Float
from idone_integrations.core.demands.feasibility import Feasibility
from idone_integrations.core.space.encoding import Space
from idone_integrations.core.study.observation import Observation


def test_a_yes_or_no_constraint_that_is_met_is_no_near_miss():
    points, feasibility = np.linspace(0, 1, 20)[:, None], Feasibility(Space({"x": Float(0, 1)}))
    history = [
        Observation({"x": x}, (0.0,), {"too large": float(x > 0.5)}, row=row)
        for row, (x,) in enumerate(points)
    ]
    feasibility.observe(points, history)
    log_chance = feasibility.log_chance(np.random.default_rng(0), history, avoid_stops=False)
    inside, outside = np.exp(log_chance(np.array([[0.2], [0.8]])))
    assert inside > 0.95
    assert outside < 0.05
