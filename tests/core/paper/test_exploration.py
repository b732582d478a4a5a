import numpy as np
import pytest

from idone_integrations.core.paper.exploration import explore


@pytest.mark.parametrize("p", [0.25, 1.0])
def test_the_frequencies_are_those_of_equation_6(p):
    start, top = np.array([0, 2, 4, 0]), np.array([4, 4, 4, 0])
    moved = explore(np.tile(start, (40_000, 1)), top, p, np.random.default_rng(0))
    assert ((moved >= 0) & (moved <= top)).all()
    shares = [((moved - start) == delta).mean(axis=0) for delta in (-1, 0, 1)]
    expected = [[0, p / 2, p, 0], [1 - p, 1 - p, 1 - p, 1], [p, p / 2, 0, 0]]
    assert np.array(shares) == pytest.approx(np.array(expected), abs=0.01)
