"""Alarms for a search that has got clearly worse. docs/benchmarks.md has the real figures."""

import numpy as np
import pytest

from idone_integrations.benchmarks.problems.functions import find_function
from idone_integrations.benchmarks.runner import Run, run_one


# Each ceiling lies between our mean and TPE's, which is in the comment.
@pytest.mark.parametrize(
    ("problem", "sampler", "trials", "seeds", "ceiling"),
    [
        ("mixed-sphere", "idone", 100, 4, -2.5),  # -0.7
        ("mixed-schaffer", "idone", 100, 10, 0.0),  # 0.22
        ("hpolib-protein_structure", "idone", 100, 4, 0.25),  # 0.6
        ("ising36", "idone", 150, 4, -62),  # -54
        ("binary30", "idone", 120, 4, 0.3),  # 0.8
        ("binary30", "basic", 120, 4, 0.3),
        ("binary30", "advanced", 120, 4, 0.3),
    ],
)
def test_the_mean_score_stays_under_its_ceiling(problem, sampler, trials, seeds, ceiling):
    runs = [Run(problem, sampler, seed, trials) for seed in range(seeds)]
    assert np.mean([run_one((find_function(problem), run)).curve()[-1] for run in runs]) <= ceiling
