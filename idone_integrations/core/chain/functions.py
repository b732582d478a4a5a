"""The sum of piecewise-linear functions that Algorithms 1 and 2 span, and its exact minimum.

A function is given by its values at its knots, and all of those stand in one vector of weights.
A variable is counted in levels, from 0 to `top`.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

from ..arrays import Bools, Floats, Ints
from .prior import KnotPrior

_LENGTH_RANGES, _DIFFERENCE_LENGTH_RANGES = 0.3, 0.15
_LINK_VARIANCE = 0.4  # where a variable's own function has 1
_MOST_TABLE_KNOTS = 1024  # a study would fill too little of a larger one


class Chain:
    """A constant, a function of each variable and, if `linked`, one of each two neighbours.

    Two numbers are linked through their difference. A category has no differences, so each of its
    values has a function of the neighbour: together they make a table.
    """

    def __init__(self, top: Ints, unordered: Bools, *, linked: bool) -> None:
        counts = top + 1
        self._counts, self._unordered = counts, unordered
        d, own, before = len(top), np.arange(1, len(top)), np.arange(len(top) - 1)
        is_table = unordered[own] | unordered[before]
        kept = linked & ~(is_table & (counts[own] * counts[before] > _MOST_TABLE_KNOTS))
        own, before, is_table = own[kept], before[kept], is_table[kept]
        along = np.where(unordered[own], before, own)  # the variable that runs along a table's rows
        width = np.where(is_table, counts[along], top[own] + top[before] + 1)
        sizes = np.where(is_table, counts[own] * counts[before], width)

        def for_all(of_variables: ArrayLike, of_links: ArrayLike) -> NDArray[Any]:
            parts = np.broadcast_to(of_variables, d), np.broadcast_to(of_links, len(own))
            return np.concatenate(parts)

        # A function is read at knot `origin + stride * level + stride_before * the level before`.
        self._variable = for_all(np.arange(d), own)
        self._before = for_all(np.arange(d), before)
        self._stride = for_all(1, np.where(is_table & (along != own), width, 1))
        self._stride_before = for_all(0, np.where(is_table, np.where(along == own, width, 1), -1))
        self._sizes = for_all(counts, sizes)
        self._starts = 1 + np.cumsum(self._sizes) - self._sizes  # the constant comes first
        self._origin = self._starts + for_all(0, np.where(is_table, 0, top[before]))
        self._widths = for_all(counts, width)
        self._lengths = for_all(
            _LENGTH_RANGES * top * ~unordered,
            np.where(is_table, _LENGTH_RANGES * ~unordered[along], _DIFFERENCE_LENGTH_RANGES)
            * (width - 1),
        )
        self._variances = for_all(1.0, _LINK_VARIANCE)

    def __len__(self) -> int:
        return int(1 + self._sizes.sum())

    def prior(self, variables: float) -> KnotPrior:
        """Under which the functions of so many single variables add up to a variance of 1."""
        function = np.repeat(np.arange(len(self._sizes)), self._sizes)
        places = (np.arange(1, len(self)) - self._starts[function]) % self._widths[function]
        r = np.exp(-np.sqrt(3) / np.maximum(self._lengths, 1e-3))
        return KnotPrior(
            np.append(0, places),
            np.append(0, r[function]),
            np.append(1, self._variances[function] / variables),
        )

    def features(self, levels: Floats) -> csr_array:
        """(c, D): how much each knot counts. A function of an absent variable counts for 0."""
        at = self._origin + self._stride * levels[:, self._variable]
        at += self._stride_before * levels[:, self._before]
        at = np.column_stack([np.zeros(len(at)), at])
        below = np.floor(at)
        shares = np.stack([1 - (at - below), at - below], axis=2)
        used = shares > 0
        knots = np.stack([below, below + 1], axis=2)[used].astype(np.int32)
        ends = np.append(0, used.sum(axis=(1, 2)).cumsum()).astype(np.int32)
        return csr_array((shares[used], knots, ends), (len(levels), len(self)))

    def squared_distances(self, levels: Floats) -> Floats:
        """Weights that add up each variable's squared distance from `levels`, in ranges."""
        variable = np.repeat(np.arange(len(levels)), self._counts)
        own = 1 + np.arange(len(variable))
        steps = np.nan_to_num(own - self._starts[variable] - levels[variable])
        ranges = np.maximum(self._counts - 1, 1)[variable]
        weights = np.zeros(len(self))
        weights[own] = np.where(self._unordered[variable], steps != 0, (steps / ranges) ** 2)
        return weights

    def minimum(self, weights: Floats, fixed: Floats) -> Ints:
        """Equation 5 with the `fixed` levels (NaN where free), by dynamic programming."""
        d, counts = len(self._counts), self._counts.tolist()
        weights = weights.copy()
        for i in np.flatnonzero(~np.isnan(fixed)).tolist():
            ruled_out = np.arange(counts[i]) != round(fixed[i])
            weights[self._starts[i] + np.flatnonzero(ruled_out)] = np.inf
        costs = [weights[s : s + n] for s, n in zip(self._starts[:d].tolist(), counts, strict=True)]
        links = (each[d:].tolist() for each in (self._variable, self._origin))
        strides = zip(self._stride[d:].tolist(), self._stride_before[d:].tolist(), strict=True)
        throughs: dict[int, Floats] = {}  # (the level before a variable, its own)
        for i, origin, stride in zip(*links, strides, strict=True):
            throughs[i] = weights.take(origin + _offsets(counts[i], counts[i - 1], *stride))
            throughs[i] += costs[i - 1][:, None]
            costs[i] += np.minimum.reduce(throughs[i])
        levels = [0] * d
        for i in reversed(range(d)):
            linked = i + 1 in throughs
            levels[i] = int((throughs[i + 1][:, levels[i + 1]] if linked else costs[i]).argmin())
        return np.array(levels)


@lru_cache(maxsize=256)
def _offsets(count: int, count_before: int, stride: int, stride_before: int) -> Ints:
    return stride * np.arange(count) + stride_before * np.arange(count_before)[:, None]
