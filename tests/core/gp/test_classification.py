from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from idone_integrations import Float
from idone_integrations.core.gp.likelihood import KernelPrior
from idone_integrations.core.gp.posterior import classify
from idone_integrations.core.space.encoding import Space

PRIOR = KernelPrior.default(Space(dict.fromkeys("ab", Float(0, 1))))


@given(st.integers(0, 2**32))
def test_the_posterior_mean_is_that_of_rejection_sampling(seed):
    rng, kernel = np.random.default_rng(seed), replace(PRIOR.kernel(PRIOR.centre), noise=0.1)
    units = rng.random((6, 2))
    draws = rng.normal(size=(60_000, 6)) @ np.linalg.cholesky(kernel.between(units, units)).T
    labels = np.sign(draws[:, :3] + rng.normal(0, kernel.noise**0.5, (len(draws), 3)))
    kept = draws[(labels == labels[0]).all(axis=1)]
    fit, _ = classify(kernel, units[:3], labels[0])
    error = 0.03 + 5 / np.sqrt(len(kept))
    assert fit.mean(fit.similarity(units)) == pytest.approx(kept.mean(axis=0), abs=error)
