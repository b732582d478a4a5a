"""The kernel: a sum of main effects, pairwise interactions and a full Matern-5/2 term.

This is an additive Gaussian process (Duvenaud and others, 2011) of the orders 1, 2 and d. With r_i
the distance along axis i over its lengthscale, and k_i = (1 + r_i) exp(-r_i):

    K = mix[0] * mean_i k_i  +  mix[1] * mean_(i<j) k_i k_j  +  mix[2] * Matern-5/2(rho)

Here rho^2 = joint_scale * sum_i r_i^2. All three follow from sum k_i, sum k_i^2 and sum r_i^2.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Bools, Floats
from ..space.encoding import Space

_ABSENT = -1000.0
_BLOCK_BYTES = 2**19  # The largest temporary array should stay in the processor's cache.
_FEW_AXES = 16  # Up to here, finding the axes that changed costs more than it saves.


def kernel_units(space: Space, points: Floats) -> Floats:
    """Units as the kernel takes them: an absent parameter is a number far from all others."""
    units = space.to_units(space.stretched(points))
    units = np.where(space.unordered, units, np.minimum(np.maximum(units, -2), 3))
    return np.where(np.isnan(units), _ABSENT, units)


def is_absent(units: Floats) -> Bools:
    return np.asarray(units == _ABSENT)


def axis_distances(a: Floats, b: Floats, unordered: Bools) -> Floats:
    """Distances along single axes. Any two choices are 1 apart.

    An absent parameter stands half a range off the middle of its axis, so that distances stay
    those of a plane and the kernel stays positive definite.
    """
    distances: Floats = np.abs(a - b)
    if a.min(initial=0) == _ABSENT or b.min(initial=0) == _ABSENT:
        a_off, b_off = (np.hypot(units - 0.5, 0.5) for units in (a, b))
        np.minimum(a_off, b_off, out=distances, where=distances > -_ABSENT / 2)
    if unordered.any():
        np.sign(distances, out=distances, where=unordered)
    return distances


def matern52(rho: Floats) -> Floats:
    return ((rho / 3 + 1) * rho + 1) * np.exp(-rho)


@dataclass(frozen=True)
class Kernel:
    unordered: Bools  # (d,)
    inverse_lengthscales: Floats  # (d,)
    mix: Floats  # (3,), summing to 1
    joint_scale: float
    noise: float  # This is its variance, as a share of the prior variance.

    def between(self, units: Floats, others: Floats) -> Floats:
        """(c, n), in the precision of `units`."""
        others = np.ascontiguousarray(others.T, units.dtype)
        unary, pairs, rho = self.parts(*self._sums(units, others))
        a, b, c = self.mix.tolist()
        return np.asarray(a * unary + b * pairs + c * matern52(rho))

    def parts(self, k: Floats, k_squared: Floats, r_squared: Floats) -> tuple[Floats, ...]:
        """The mean of k_i, the mean of k_i k_j, and rho, from the three sums over the axes."""
        d = len(self.inverse_lengthscales)
        pairs = (k * k - k_squared) * (1 / (d * (d - 1))) if d > 1 else k
        return k * (1 / d), pairs, np.sqrt(self.joint_scale * np.abs(r_squared))

    def _sums(self, units: Floats, others: Floats) -> Floats:
        """(3, c, n): the sums of k_i, k_i^2 and r_i^2. `others` has an axis in each row."""
        direct = len(units) == 1 or len(self.inverse_lengthscales) <= _FEW_AXES
        # Each block of moves pays for its first row anew, so those blocks may be larger.
        rows = units.size if direct else np.count_nonzero(units != units[0]) // 8
        if len(units) > 1 and rows * others[0].nbytes > _BLOCK_BYTES:
            return np.hstack([self._sums(half, others) for half in np.array_split(units, 2)])
        if not direct:
            return self._sums_by_moves(units, others)
        r, k = self._terms(units.T[:, :, None], others[:, None], np.s_[:, None, None])
        squares = (np.einsum("icn,icn->cn", term, term) for term in (k, r))
        return np.array([k.sum(axis=0), *squares])

    def _sums_by_moves(self, units: Floats, others: Floats) -> Floats:
        """A row costs O(n) for each axis on which it differs from the first row."""
        d, n = others.shape
        rows, columns = np.nonzero(units != units[0])
        moved = units[rows, columns]
        # Many candidates make the same move: evaluate it once.
        _, first, move = np.unique(columns + 1j * moved, return_index=True, return_inverse=True)
        columns = np.concatenate([np.arange(d), columns[first]])
        positions = np.concatenate([units[0], moved[first]])
        r, k = self._terms(positions[:, None], others[columns], np.s_[columns, None])
        terms = np.hstack([k, k * k, r * r])
        terms[d:] -= terms[columns[d:]]
        starts = np.searchsorted(rows, np.arange(len(units) + 1))
        makes = csr_array((np.ones_like(moved), move, starts), (len(units), len(first)))
        sums: Floats = makes @ terms[d:] + terms[:d].sum(axis=0)
        return sums.reshape(-1, 3, n).swapaxes(0, 1)

    def _terms(self, a: Floats, b: Floats, axes: tuple[Any, ...]) -> tuple[Floats, Floats]:
        """r_i and k_i."""
        r = (
            axis_distances(a, b, self.unordered[axes])
            * self.inverse_lengthscales.astype(a.dtype)[axes]
        )
        return r, (1 + r) * np.exp(-r)
