import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from idone_integrations import Advanced, Int
from idone_integrations.core.paper.basis import Basis
from idone_integrations.core.paper.literal import LiteralSearch
from idone_integrations.core.regression.primal_fit import RecursiveLeastSquares
from idone_integrations.core.space.encoding import Space
from idone_integrations.core.study.observation import Observation

TOP = np.array([3, 5, 1, 4])
BASIS = Basis(TOP, diagonals=True)


def equation_4(features, values, regularization=1e-3):
    penalty = np.sqrt(regularization) * np.eye(features.shape[1])
    targets = np.concatenate([values, penalty @ BASIS.initial_weights()])
    return np.linalg.lstsq(np.vstack([features, penalty]), targets, rcond=None)[0]


def sample(count, seed):
    rng = np.random.default_rng(seed)
    return rng.integers(TOP + 1, size=(count, 4)).astype(float), rng.normal(50, 20, count)


@given(st.integers(1, 80), st.integers(0, 80), st.sampled_from([1e-3, 1.0]), st.integers(0, 999))
def test_updates_equal_the_batch_solution(count, in_bulk, regularization, seed):
    levels, values = sample(count, seed)
    features = BASIS.features(levels)
    fits = RecursiveLeastSquares(BASIS.initial_weights()[None], regularization)
    if in_bulk:
        fits.start_from([(features[:in_bulk], values[:in_bulk, None])])
    for row, value in zip(features[in_bulk:], values[in_bulk:], strict=True):
        fits.update(row, value[None])
    assert fits.weights[0] == pytest.approx(equation_4(features, values, regularization), abs=1e-4)


def test_the_covariance_is_sound_after_10_000_updates():
    levels, values = sample(10_000, 0)
    features = BASIS.features(levels)
    fits = RecursiveLeastSquares(BASIS.initial_weights()[None], 1e-3)
    for row, value in zip(features, values, strict=True):
        fits.update(row, value[None])
    information = features.T @ features + 1e-3 * np.eye(len(BASIS))
    assert fits.root.T @ information @ fits.root == pytest.approx(np.eye(len(BASIS)), abs=1e-5)
    assert fits.weights[0] == pytest.approx(equation_4(features, values), abs=1e-5)


def test_the_papers_setting_fits_raw_values_from_the_papers_initial_weights():
    levels, values = sample(30, 1)
    space = Space({f"x{i}": Int(0, top) for i, top in enumerate(TOP)})
    surrogate = LiteralSearch(space, Advanced(paper=True))
    for point, value in zip(levels, values, strict=True):
        surrogate.observe(point[None], [Observation({}, (value,))])
    assert BASIS.initial_weights().tolist() == [0] + [1] * (len(BASIS) - 1)
    expected = equation_4(BASIS.features(levels), values)
    assert surrogate.weights(np.random.default_rng(0)) == pytest.approx(expected, abs=1e-6)
