"""The Gaussian process against independent answers."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import approx_fprime
from scipy.stats import norm

from idone_integrations import Choice, Float, Int
from idone_integrations.core.acquisition.context import log_expected_improvement
from idone_integrations.core.gp.kernel import kernel_units
from idone_integrations.core.gp.likelihood import Evidence, KernelPrior
from idone_integrations.core.gp.linalg import Cholesky
from idone_integrations.core.gp.posterior import KernelMatrix
from idone_integrations.core.gp.window import Policy, Window
from idone_integrations.core.space.conditions import DeclaredLayout
from idone_integrations.core.space.encoding import Space
from idone_integrations.core.study.observation import Outcome
from idone_integrations.core.study.study import Study

SPACE = Space({"a": Int(0, 4), "b": Choice(["x", "y", 2]), "c": Float(1, 99, log=True)})
PRIOR = KernelPrior.default(SPACE)
seeds = st.integers(0, 2**32)


def random_kernel(rng, prior=PRIOR):
    return prior.kernel(prior.centre + rng.normal(0, 0.5, len(prior.centre)))


def random_units(rng, count, absent=0.0):
    points = SPACE.from_quantiles(rng.random((count, 3)))
    return kernel_units(SPACE, np.where(rng.random(points.shape) < absent, np.nan, points))


@given(seeds)
def test_the_kernel_equals_its_explicit_sum(seed):
    rng = np.random.default_rng(seed)
    kernel, units, others = random_kernel(rng), random_units(rng, 6), random_units(rng, 4)
    for (i, x), (j, y) in itertools.product(enumerate(units), enumerate(others)):
        r = kernel.inverse_lengthscales * np.where(SPACE.unordered, x != y, abs(x - y))
        k, rho = (1 + r) * np.exp(-r), np.sqrt(kernel.joint_scale * (r**2).sum())
        pairs = [k[a] * k[b] for a, b in itertools.combinations(range(3), 2)]
        terms = [k.mean(), np.mean(pairs), (1 + rho + rho**2 / 3) * np.exp(-rho)]
        assert kernel.between(units, others)[i, j] == pytest.approx(kernel.mix @ terms)


@pytest.mark.parametrize("d", [10, 60])
@pytest.mark.parametrize(("dtype", "error"), [(np.float64, 1e-12), (np.float32, 1e-5)])
def test_many_candidates_at_once_equal_one_at_a_time(d, dtype, error):
    """A batch is split into blocks and, with many axes, summed move by move."""
    rng = np.random.default_rng(0)
    space = Space({str(i): SPACE.axes[i % 3] for i in range(d)})
    points = space.from_quantiles(rng.random((500, d)))
    points[rng.random(points.shape) < 0.05] = np.nan
    units, others = np.split(kernel_units(space, points), [400])
    units = np.where(rng.random(units.shape) < 0.5, units[0], units)
    kernel = random_kernel(rng, KernelPrior.default(space))
    singly = np.vstack([kernel.between(row[None], others) for row in units])
    np.testing.assert_allclose(kernel.between(units.astype(dtype), others), singly, atol=error)


@given(seeds)
def test_the_kernel_is_positive_definite_with_absent_parameters(seed):
    rng = np.random.default_rng(seed)
    units = random_units(rng, 40, absent=0.3)
    assert np.linalg.eigvalsh(random_kernel(rng).between(units, units)).min() > -1e-9


@given(seeds)
def test_the_recursive_dual_fit_equals_equation_4_also_after_evictions(seed):
    rng = np.random.default_rng(seed)
    kernel = random_kernel(rng)
    factor = KernelMatrix.of(kernel, random_units(rng, 2))
    for _ in range(25):
        factor = factor.extended(random_units(rng, rng.integers(1, 3)))
        if rng.random() < 0.6:
            factor = factor.without(rng.integers(len(factor.units)))
    n, new = len(factor.units), random_units(rng, 5)
    targets = rng.normal(size=n)
    fit = factor.fit(targets)

    everywhere = np.vstack([factor.units, new])
    matrix = kernel.between(everywhere, everywhere)
    regularised = matrix[:n, :n] + kernel.noise * np.eye(n)
    shares = np.linalg.solve(regularised, np.ones(n))
    level = shares @ targets / shares.sum()
    assert fit.weights == pytest.approx(np.linalg.solve(regularised, targets - level), abs=1e-6)
    # The primal form, on explicit features whose products are the kernel.
    sizes, directions = np.linalg.eigh(matrix)
    features = directions * np.sqrt(np.maximum(sizes, 0))
    gram = features[:n].T @ features[:n] + kernel.noise * np.eye(n + 5)
    weights = np.linalg.solve(gram, features[:n].T @ (targets - level))
    assert fit.mean(fit.similarity(new)) == pytest.approx(level + features[n:] @ weights, abs=1e-6)
    left = kernel.noise * np.diag(features[n:] @ np.linalg.solve(gram, features[n:].T))
    assert fit.unexplained(fit.similarity(new)) == pytest.approx(left, abs=1e-6)


@given(seeds)
def test_between_the_integers_the_model_is_never_below_its_cells_best_corner(seed):
    """Theorem 2's counterpart. Each variable has a hat function on every level."""
    rng = np.random.default_rng(seed)
    space = Space(dict.fromkeys("abc", Int(0, 3)))
    lattice = np.array(list(itertools.product(range(4), repeat=3)), dtype=float)
    units = kernel_units(space, lattice)
    kernel = random_kernel(rng, KernelPrior.default(space))
    fit = KernelMatrix.of(kernel, rng.permutation(units)[:20]).fit(rng.normal(size=20))
    table = fit.mean(fit.similarity(units)).reshape(4, 4, 4)

    def model(x):
        return np.einsum("abc,a,b,c", table, *np.maximum(1 - abs(x[:, None] - np.arange(4)), 0))

    x = rng.uniform(0, 3, 3)
    for i in range(3):  # rounding one variable at a time, the right way, never goes uphill
        ends = [np.where(np.arange(3) == i, end, x) for end in (np.floor(x), np.ceil(x))]
        rounded = min(ends, key=model)
        assert model(rounded) <= model(x) + 1e-12
        x = rounded
    assert model(x) == pytest.approx(fit.mean(fit.similarity(kernel_units(space, x[None])))[0])


def test_a_running_trial_lowers_the_deviation_and_leaves_the_mean():
    rng = np.random.default_rng(0)
    fit = KernelMatrix.of(random_kernel(rng), random_units(rng, 10)).fit(rng.normal(size=10))
    running = random_units(rng, 1)
    waiting = fit.with_pending(running)
    assert waiting.mean(waiting.similarity(running)) == pytest.approx(
        fit.mean(fit.similarity(running))
    )
    assert waiting.deviation(waiting.similarity(running)) < fit.deviation(fit.similarity(running))


@given(seeds)
def test_the_gradient_of_the_evidence_equals_finite_differences(seed):
    rng = np.random.default_rng(seed)
    evidence = Evidence(PRIOR, random_units(rng, 12, absent=0.1), rng.normal(size=(2, 12)))
    logs = PRIOR.centre + rng.normal(0, 0.3, len(PRIOR.centre))
    numeric = approx_fprime(logs, lambda x: evidence.evaluate(x)[0], 1e-6)
    assert evidence.evaluate(logs)[1] == pytest.approx(numeric, abs=2e-3, rel=1e-3)


@pytest.mark.parametrize("gain", [-8.0, -1.0, 0.0, 0.5, 6.0])
def test_expected_improvement_equals_its_integral(gain):
    integral = quad(lambda y: y * norm.pdf(y, gain, 0.7), 0, 20, epsabs=0)[0]
    found = log_expected_improvement(np.array([gain]), np.array([0.7]))
    assert found == pytest.approx(np.log(integral))


def values(observations):
    return np.array([[observation.values[0] for observation in observations]])


def window_of(study, **settings):
    policy = Policy(16, lambda kept: values(kept)[0].argsort(), values, KernelPrior.default, 8)
    return Window(study, replace(policy, **settings))


def test_the_window_keeps_the_best_half_and_the_latest_and_its_factor_follows():
    rng, study = np.random.default_rng(0), Study(DeclaredLayout(SPACE.by_name))
    window, told = window_of(study), rng.normal(size=200)
    for row, value in enumerate(told):
        params = SPACE.decode(SPACE.from_quantiles(rng.random(3)))
        window.add([study.finish(row, Outcome(params, [value]))])
        matrix = window.matrix(rng)
    kept = set(values(window.observations)[0])
    assert len(kept) == 16
    assert kept >= {*np.sort(told)[:8], *told[-8:]}
    units = kernel_units(SPACE, study.points(window.observations))
    fresh, updated = KernelMatrix.of(matrix.kernel, units).cholesky.upper, matrix.cholesky.upper
    assert updated.T @ updated == pytest.approx(fresh.T @ fresh)


def test_near_copies_of_the_best_do_not_crowd_the_rest_out_of_a_window():
    study = Study(DeclaredLayout({"x": Float(0, 1)}))
    window, spread_out = window_of(study, near_copy_units=0.02), np.linspace(0.1, 1, 12)
    told = [*((x, 1) for x in spread_out), *((step / 10_000, -step) for step in range(40))]
    for row, (x, value) in enumerate(told):
        window.add([study.finish(row, Outcome({"x": x}, [value]))])
    assert study.points(window.observations)[:12, 0] == pytest.approx(spread_out)
    assert values(window.observations).min() == -39


def test_a_matrix_that_rounding_has_made_indefinite_is_factorised():
    matrix = np.ones((40, 40)) - 1e-11 * np.eye(40)
    cholesky = Cholesky.of(matrix)
    assert cholesky.upper.T @ cholesky.upper == pytest.approx(matrix, abs=1e-9)
    assert np.isfinite(cholesky.inverse).all()
