"""The prior of the pairwise model: how alike the objective is expected to be at two points.

With r_i the distance along axis i over that axis' length, and k_i = (1 + r_i) exp(-r_i):

    K = mix[0] * mean_i k_i  +  mix[1] * mean_(i<j) k_i k_j  +  mix[2] * Matern-5/2(rho)

where rho^2 = reach * sum_i r_i^2. All three follow from sum k_i, sum k_i^2 and sum r_i^2.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from .arrays import Bools, Floats, Ints
from .space import Space

_ABSENT = -1000.0
_BLOCK = 2**21  # elements in the largest temporary array


def kernel_units(space: Space, points: Floats) -> Floats:
    """Units as the kernel takes them: an absent parameter is a number far from all others."""
    units = space.to_units(points)
    units = np.where(space.unordered, units, np.minimum(np.maximum(units, -2), 3))
    return np.where(np.isnan(units), _ABSENT, units)


def axis_distances(a: Floats, b: Floats, unordered: Bools) -> Floats:
    """Distances along single axes. Any two choices are 1 apart.

    An absent parameter stands half a range off the middle of its axis, so that distances stay
    those of a plane and the kernel stays positive definite.
    """
    distances = np.abs(a - b)
    if a.min(initial=0) == _ABSENT or b.min(initial=0) == _ABSENT:
        one_absent = (a == _ABSENT) != (b == _ABSENT)
        distances = np.where(one_absent, np.hypot(a + b - _ABSENT - 0.5, 0.5), distances)
    return np.where(unordered, distances > 0, distances) if unordered.any() else distances


def matern52(rho: Floats) -> Floats:
    return ((rho / 3 + 1) * rho + 1) * np.exp(-rho)


@dataclass(frozen=True)
class Kernel:
    unordered: Bools  # (d,)
    rates: Floats  # (d,): 1 / length
    mix: Floats  # (3,), summing to 1
    reach: float
    noise: float  # on the diagonal, as a share of the prior variance: equation 4's lambda

    def between(self, units: Floats, others: Floats) -> Floats:
        """(c, n). A row costs O(n) for each axis on which it differs from the first row."""
        changed = units != units[0]
        if len(units) > 2 and np.count_nonzero(changed) * len(others) > _BLOCK:
            return np.vstack([self.between(half, others) for half in np.array_split(units, 2)])
        d, n = units.shape[1], len(others)
        rows, columns = np.nonzero(changed)
        moved = units[rows, columns]
        # Many candidates make the same move: evaluate it once.
        _, first, move = np.unique(columns + 1j * moved, return_index=True, return_inverse=True)
        columns = np.concatenate([np.arange(d), columns[first]])
        terms = self._terms(np.concatenate([units[0], moved[first]]), columns, others)
        sums = terms[:d].sum(axis=0)[None]
        if len(rows):
            terms[d:] -= terms[columns[d:]]
            starts = np.searchsorted(rows, np.arange(len(units) + 1))
            makes = csr_array((np.ones(len(rows)), move, starts), (len(units), len(first)))
            sums = (makes @ terms[d:].reshape(-1, 3 * n)).reshape(-1, 3, n) + sums
        elif len(units) > 1:
            sums = sums.repeat(len(units), axis=0)
        unary, pairs, rho = self.parts(sums[:, 0], sums[:, 1], sums[:, 2])
        similarity: Floats = self.mix[0] * unary + self.mix[1] * pairs + self.mix[2] * matern52(rho)
        return similarity

    def parts(self, k: Floats, k_squared: Floats, r_squared: Floats) -> tuple[Floats, ...]:
        """The mean of k_i, the mean of k_i k_j, and rho, from the three sums over the axes."""
        d = len(self.rates)
        pairs = (k * k - k_squared) * (1 / (d * (d - 1))) if d > 1 else k
        return k * (1 / d), pairs, np.sqrt(self.reach * np.abs(r_squared))

    def _terms(self, units: Floats, columns: Ints, others: Floats) -> Floats:
        """(moves, 3, n): k_i, k_i^2 and r_i^2."""
        r = axis_distances(units[:, None], others.T[columns], self.unordered[columns, None])
        r *= self.rates[columns, None]
        terms = np.empty((len(units), 3, len(others)))
        np.multiply(1 + r, np.exp(-r), out=terms[:, 0])
        np.square(terms[:, 0], out=terms[:, 1])
        np.square(r, out=terms[:, 2])
        return terms
