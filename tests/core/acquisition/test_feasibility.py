import numpy as np
import pytest

from idone_integrations import Float, Optimizer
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


@pytest.mark.parametrize("model", ["pairwise", "advanced"])
@pytest.mark.parametrize(("size", "yes_or_no"), [(5, True), (2, False)])
def test_with_the_optimum_on_a_limit_most_trials_stay_inside(size, yes_or_no, model):
    def share_and_regret(seed):
        optimizer = Optimizer({str(i): Float(0, 1) for i in range(size)}, model=model, seed=seed)
        regrets = []
        for _ in range(80):
            point = np.array(list((params := optimizer.ask()).values()))
            excess, regret = point.sum() - 0.4 * size, np.square(point - 0.8).sum() - 0.16 * size
            optimizer.tell(params, regret, constraints={"sum": excess > 0 if yes_or_no else excess})
            regrets += [regret] * (excess <= 0).item()
        return len(regrets) / 80, min(regrets)

    share, regret = np.median([share_and_regret(seed) for seed in range(3)], axis=0)
    assert share > 0.6
    assert regret < (0.1 if model == "pairwise" else 0.2)


@pytest.mark.parametrize("told", [float, np.sign])
def test_a_constraint_that_breaks_at_random_does_not_stop_the_search(told):
    def best(seed):
        optimizer = Optimizer(dict.fromkeys("abc", Float(0, 1)), seed=seed)
        values = []
        for excess in np.random.default_rng(seed).normal(size=50):
            params = optimizer.ask()
            value = sum((each - 0.3) ** 2 for each in params.values())
            optimizer.tell(params, value, constraints={"c": told(excess)})
            values += [value] * bool(excess <= 0)
        return min(values)

    assert np.median([best(seed) for seed in range(5)]) < 0.005
