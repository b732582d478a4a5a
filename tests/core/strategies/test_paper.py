import itertools
import json

import numpy as np
import pytest
from fixtures.record_values import paper_steps
from hypothesis import given
from hypothesis import strategies as st
from objectives import FIXTURES
from scipy.optimize import linprog

from idone_integrations import Advanced, Basic, Int
from idone_integrations.core.space.conditions import DeclaredLayout
from idone_integrations.core.strategies.paper import (
    Basis,
    PaperSearch,
    RecursiveLeastSquares,
    explore,
)
from idone_integrations.core.study.observation import Outcome
from idone_integrations.core.study.study import Study

tops = st.lists(st.integers(0, 4), min_size=1, max_size=4).map(np.array)
seeds = st.integers(0, 2**32)


def lattice(top):
    return np.array(list(itertools.product(*(range(t + 1) for t in top))), dtype=float)


def papers_functions(top, diagonals):
    """Algorithms 1 and 2, line by line."""
    unit = np.eye(len(top))
    functions = [(np.zeros(len(top)), 1)]
    lines = [(unit[i], 0, top[i]) for i in range(len(top))]
    if diagonals:
        lines += [(unit[i] - unit[i - 1], -top[i - 1], top[i]) for i in range(1, len(top))]
    for w, lowest, highest in lines:
        for j in range(lowest, highest + 1):
            if j == lowest:
                functions += [(w, -j)]
            elif j == highest:
                functions += [(-w, j)]
            else:
                functions += [(w, -j), (-w, j)]
    return np.array([w for w, _ in functions]), np.array([b for _, b in functions])


def test_sizes_on_100_binary_variables():
    assert len(Basis(np.ones(100, dtype=int), diagonals=True)) == 597
    assert len(Basis(np.ones(100, dtype=int), diagonals=False)) == 201


@given(tops, st.booleans(), seeds)
def test_features_are_those_of_algorithms_1_and_2(top, diagonals, seed):
    top = top + 1
    w, b = papers_functions(top, diagonals)
    x = np.random.default_rng(seed).random((5, len(top))) * top
    assert Basis(top, diagonals=diagonals).features(x) == pytest.approx(np.maximum(x @ w.T + b, 0))


@given(tops, st.booleans(), seeds)
def test_theorem_2_the_minimum_of_every_linear_piece_is_integer(top, diagonals, seed):
    """A local minimum is one of the piece it lies in, and a linear program finds that."""
    top, rng = top + 1, np.random.default_rng(seed)
    basis, (w, b) = Basis(top, diagonals=diagonals), papers_functions(top, diagonals)
    weights = rng.normal(size=len(basis))
    sides = np.sign(w @ (rng.random(len(top)) * top) + b)
    piece = linprog((weights * (sides > 0)) @ w, -sides[:, None] * w, sides * b, bounds=(0, None))
    assert piece.x == pytest.approx(np.rint(piece.x), abs=1e-7)
    value = piece.fun + (weights * (sides > 0)) @ b
    assert basis.features(np.rint(piece.x)[None]) @ weights == pytest.approx(value)


@given(tops, st.booleans(), seeds)
def test_bfgs_descends_and_stays_in_bounds(top, diagonals, seed):
    rng, basis = np.random.default_rng(seed), Basis(top + 1, diagonals=diagonals)
    weights, start = rng.normal(size=len(basis)), rng.random(len(top)) * (top + 1)
    found = basis.relaxed_minimum(weights, start, np.full(len(top), np.nan))
    before, after = basis.features(np.array([start, found])) @ weights
    assert after <= before
    assert ((found >= 0) & (found <= top + 1)).all()


def test_bfgs_with_rounding_finds_the_minimum_of_a_convex_model():
    basis, levels = Basis(np.array([6, 6]), diagonals=False), lattice([6, 6])
    bowl = np.square(levels - [2, 5]).sum(axis=1)
    weights = np.linalg.lstsq(basis.features(levels), bowl, rcond=None)[0]
    found = basis.relaxed_minimum(weights, np.array([6.0, 0.0]), np.full(2, np.nan))
    assert np.rint(found).tolist() == [2, 5]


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
    study = Study(DeclaredLayout({f"x{i}": Int(0, top) for i, top in enumerate(TOP)}))
    surrogate = PaperSearch(study, Advanced(paper=True))
    for row, (point, value) in enumerate(zip(levels, values, strict=True)):
        surrogate.update([study.finish(row, Outcome(study.layout.space.decode(point), [value]))])
    assert BASIS.initial_weights().tolist() == [0] + [1] * (len(BASIS) - 1)
    expected = equation_4(BASIS.features(levels), values)
    assert surrogate.weights(np.random.default_rng(0)) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("p", [0.25, 1.0])
def test_the_frequencies_are_those_of_equation_6(p):
    start, top = np.array([0, 2, 4, 0]), np.array([4, 4, 4, 0])
    moved = explore(np.tile(start, (40_000, 1)), top, p, np.random.default_rng(0))
    assert ((moved >= 0) & (moved <= top)).all()
    shares = [((moved - start) == delta).mean(axis=0) for delta in (-1, 0, 1)]
    expected = [[0, p / 2, p, 0], [1 - p, 1 - p, 1 - p, 1], [p, p / 2, 0, 0]]
    assert np.array(shares) == pytest.approx(np.array(expected), abs=0.01)


@pytest.mark.parametrize("kind", [Basic, Advanced])
def test_the_papers_algorithm_keeps_the_first_releases_steps(kind):
    recorded = json.loads((FIXTURES / "format-1" / "paper-steps.json").read_text())
    assert paper_steps(kind(paper=True)) == recorded[kind.__name__.lower()]
