"""Alarms for a search that has got clearly worse. docs/benchmarks.md has the real figures."""

import numpy as np
import pytest

from idone_integrations.benchmarks.problems.catalogue import find_problem
from idone_integrations.benchmarks.running.results import Run
from idone_integrations.benchmarks.running.runner import run_one


@pytest.mark.parametrize(
    ("problem", "sampler", "trials", "ceiling"),
    [
        ("mixed-sphere", "idone", 100, -2.0),
        ("mixed-schaffer", "idone", 100, 0.3),
        ("hpolib-protein_structure", "idone", 100, 0.5),
        ("ising36", "idone", 150, -55),
        ("binary30", "idone", 120, 0.5),
        ("binary30", "basic", 120, 0.5),
        ("binary30", "advanced", 200, 1.0),
    ],
)
def test_the_mean_score_stays_under_its_ceiling(problem, sampler, trials, ceiling):
    runs = [Run(problem, sampler, seed, trials) for seed in range(4)]
    assert np.mean([run_one((find_problem(problem), run)).curve()[-1] for run in runs]) <= ceiling
