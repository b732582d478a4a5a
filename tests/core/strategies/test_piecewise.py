import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from idone_integrations.core.strategies.paper import Basis
from idone_integrations.core.strategies.piecewise import Chain, RecursiveFit

axes = st.lists(st.tuples(st.integers(0, 4), st.booleans()), min_size=1, max_size=4)
seeds = st.integers(0, 2**32)


def chain_on(axes, linked=True):
    top, unordered = map(np.array, zip(*axes, strict=True))
    return Chain(top, unordered, linked=linked), top


def lattice(top):
    return np.array(list(itertools.product(*(range(t + 1) for t in top))), dtype=float)


def covariance_of(chain, variables=1):
    return chain.prior(variables).covariance_times(np.eye(len(chain)))


@given(st.lists(st.integers(1, 4), min_size=1, max_size=3), st.booleans(), seeds)
def test_the_functions_are_the_papers_between_the_knots_too(tops, linked, seed):
    chain, top = chain_on([(top, False) for top in tops], linked)
    levels = np.random.default_rng(seed).random((600, len(top))) * top
    ours, papers = chain.features(levels).toarray(), Basis(top, diagonals=linked).features(levels)
    assert len(set(map(np.linalg.matrix_rank, [ours, papers, np.hstack([ours, papers])]))) == 1


@given(axes, st.booleans(), seeds)
def test_the_minimum_equals_enumeration_and_nothing_between_knots_is_lower(axes, linked, seed):
    (chain, top), rng = chain_on(axes, linked), np.random.default_rng(seed)
    weights = rng.normal(size=len(chain))
    fixed = np.where(rng.random(len(top)) < 0.25, rng.integers(top + 1), np.nan)
    points = lattice(top)
    points = points[(np.isnan(fixed) | (points == fixed)).all(axis=1)]
    found = chain.minimum(weights, fixed)
    (value,) = chain.features(found[None]) @ weights
    assert found.tolist() in points.tolist()
    assert value == pytest.approx((chain.features(points) @ weights).min())
    may_move = np.isnan(fixed) & [not unordered for _, unordered in axes]
    between = np.clip(points + may_move * rng.uniform(-1, 1, points.shape), 0, top)
    assert value <= (chain.features(between) @ weights).min() + 1e-9


@given(axes, seeds)
def test_the_order_of_choices_changes_nothing(axes, seed):
    (chain, top), rng = chain_on(axes), np.random.default_rng(seed)
    levels = rng.integers(top + 1, size=(12, len(top)))
    renamed = levels.copy()
    for column in np.flatnonzero([unordered for _, unordered in axes]):
        renamed[:, column] = rng.permutation(top[column] + 1)[levels[:, column]]
    a, b = (chain.features(each).toarray() for each in (levels, renamed))
    assert a @ covariance_of(chain) @ a.T == pytest.approx(b @ covariance_of(chain) @ b.T)


def test_the_prior_of_a_number_is_a_matern_kernel():
    chain, _ = chain_on([(30, False), (30, False)], linked=False)
    covariance = covariance_of(chain, variables=2)
    r = np.sqrt(3) * np.abs(np.arange(31) - np.arange(31)[:, None]) / (0.3 * 30)
    for own in (slice(1, 32), slice(32, 63)):
        assert covariance[own, own] == pytest.approx((1 + r) * np.exp(-r) / 2, abs=0.005)
    assert not covariance[1:32, 32:].any()


def test_a_function_of_an_absent_variable_counts_for_nothing():
    chain, _ = chain_on([(3, False), (2, True), (3, False)])
    features = chain.features(np.array([[1.5, 1, 2], [1.5, np.nan, 2], [np.nan] * 3]))
    assert features.sum(axis=1).tolist() == [6, 3, 1]


def sample(count, rng):
    chain, top = chain_on([(3, False), (5, False), (2, True), (4, False)])
    levels = rng.random((count, 4)) * top
    levels[:, 2] = levels[:, 2].round()
    return chain, chain.features(levels), rng.uniform(0.01, 1, count)


def batch_fit(chain, features, noises, targets):
    """Equation 4 with weights, in its primal form: the fit and its covariance."""
    rows = features.toarray()
    covariance = np.linalg.inv(np.linalg.inv(covariance_of(chain, 4)) + rows.T / noises @ rows)
    return covariance @ rows.T @ (targets / noises), covariance


@given(st.integers(1, 30), st.integers(0, 30), st.integers(0, 30), seeds)
def test_the_recursion_equals_the_batch_fit_also_after_forgetting(first, second, third, seed):
    rng, reviewed = np.random.default_rng(seed), first + second
    chain, features, noises = sample(reviewed + third, rng)
    fit = RecursiveFit(chain.prior(4), features[:first], noises[:first])
    for row in range(first, reviewed):
        fit.add(features[[row]], noises[row])
    targets = rng.normal(size=len(noises))
    expected, _ = batch_fit(chain, features[:reviewed], noises[:reviewed], targets[:reviewed])
    assert fit.weights(targets[:reviewed]) == pytest.approx(expected, abs=1e-7)

    kept, noises = np.arange(0, reviewed, 2), rng.permutation(noises)
    fit.keep(kept, noises[kept])
    for row in range(reviewed, len(noises)):
        fit.add(features[[row]], noises[row])
    rows = np.append(kept, np.arange(reviewed, len(noises)))
    expected, _ = batch_fit(chain, features[rows], noises[rows], targets[rows])
    assert fit.weights(targets[rows]) == pytest.approx(expected, abs=1e-7)


def test_draws_have_the_posteriors_covariance():
    rng = np.random.default_rng(0)
    chain, features, noises = sample(40, rng)
    fit = RecursiveFit(chain.prior(4), features, noises)
    errors = np.array([features @ fit.draw_error(rng) for _ in range(3000)])
    _, covariance = batch_fit(chain, features, noises, np.zeros(40))
    assert errors.var(axis=0) == pytest.approx((features @ covariance @ features.T).diagonal(), 0.1)
