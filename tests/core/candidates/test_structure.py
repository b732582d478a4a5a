import numpy as np

from idone_integrations import Choice, Float
from idone_integrations.core.candidates.structure import Structure
from idone_integrations.core.space.conditions import declared_condition
from idone_integrations.core.space.encoding import Space


def test_half_of_the_candidates_that_enter_a_branch_take_its_best_known_values():
    space = Space({"optimiser": Choice(["adam", "sgd"]), "momentum": Float(0, 1)})
    conditions = [declared_condition(space, "optimiser", {"momentum": 1})]
    structure = Structure(space, conditions, np.full(2, np.nan), set(), {}, off_bounds=True)
    best_first = np.array([[0, np.nan], [1, 0.9], [1, 0.2]])
    entering = np.tile([1, np.nan], (400, 1))
    momenta = structure.settle(entering, best_first, np.random.default_rng(0))[:, 1]
    assert 0.4 < np.mean(momenta == 0.9) < 0.6
    assert len(set(momenta)) > 150
