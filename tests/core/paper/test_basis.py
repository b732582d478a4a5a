import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from idone_integrations.core.paper.basis import Basis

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
