import numpy as np

from idone_integrations.core.gp.targets import scalarise, value_matrix
from idone_integrations.core.study.observation import Observation


def test_an_anomalous_trial_counts_as_a_middling_trial():
    trials = [Observation({}, (value,)) for value in (1.0, 2.0, 9.0)]
    assert value_matrix([*trials, Observation({}, (0.0,), is_anomalous=True)])[-1] == 2


def test_every_part_of_a_concave_front_is_aimed_at():
    front, rng = np.array([[0, 1], [0.7, 0.7], [1, 0]]), np.random.default_rng(0)
    assert {scalarise(front, rng).argmin() for _ in range(60)} == {0, 1, 2}
