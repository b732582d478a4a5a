"""The model of `basic` and `advanced`: the paper's piecewise-linear functions, made smooth.

Algorithms 1 and 2 of Bliek, Verwer and de Weerdt (2019) span a sum of functions of each variable,
and of each two neighbours. Here a function is given by its values at its knots, and all of those
stand in one vector of weights. A variable is counted in levels, from 0 to `top`.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import lapack
from scipy.sparse import csr_array, vstack

from ..arrays import Bools, Floats, Ints
from ..gp.linalg import Cholesky
from ..gp.posterior import Fit
from ..space.encoding import Space


class Knots:
    def __init__(self, space: Space, counts: Sequence[int]) -> None:
        self._space = space
        ladders = [space.ladder(column, count) for column, count in enumerate(counts)]
        self.top = np.array([len(ladder) - 1 for ladder in ladders])
        self.coarse = space.levels > self.top + 1  # These have values between their knots.
        self._units = {
            column: space.to_units(ladders[column], column)
            for column in np.flatnonzero(self.coarse).tolist()
        }
        self._step = np.where(space.step > 0, space.step, 1)

    def levels(self, points: Floats) -> Floats:
        points = self._space.stretched(points)
        levels: Floats = np.clip((points - self._space.low) / self._step, 0, self.top)
        for column, knots in self._units.items():
            units = self._space.to_units(points[:, column], column)
            levels[:, column] = np.interp(units, knots, np.arange(len(knots)))
        return levels

    def points(self, levels: Floats) -> Floats:
        points = self._space.snap(self._space.low + levels * self._step)
        for column, knots in self._units.items():
            units = np.interp(levels[:, column], np.arange(len(knots)), knots)
            points[:, column] = self._space.from_units(units, column)
        return points


class KnotPrior:
    """The prior of the functions' values at their knots, from each knot's place, r and variance.

    The weight of one of the paper's ReLUs is a bend, f[k] - 2 f[k-1] + f[k-2], and equation 4 keeps
    it small. Here f[k] - 2 r f[k-1] + r^2 f[k-2] is kept small instead. With r under 1 a function
    forgets its slope, as under a Matern-3/2 kernel, and with r = 0 its values have no order.
    """

    def __init__(self, places: Ints, r: Floats, variances: Floats) -> None:
        # The first two knots start a function as if it had always run.
        r_1 = 2 * r / (1 + r**2)
        on_last = np.select([places == 0, places == 1], [0, r_1], 2 * r)
        on_second_last = np.where(places < 2, 0, -(r**2))
        unforeseen = np.where(places == 0, 1, 1 - r_1**2) * (1 - on_second_last**2)
        # B f is white noise with these deviations, for the lower band matrix B in LAPACK's form.
        self._deviations = np.sqrt(variances * unforeseen)
        bands = np.ones(len(r)), np.roll(-on_last, -1), np.roll(-on_second_last, -2)
        self._bands = np.asfortranarray(bands)

    def draw(self, rng: np.random.Generator) -> Floats:
        return self._solve(self._deviations * rng.standard_normal(len(self._deviations)), "N")

    def covariance_times(self, columns: Floats) -> Floats:
        return self._solve((self._solve(columns, "T").T * self._deviations**2).T, "N")

    def _solve(self, columns: Floats, transposed: str) -> Floats:
        solved, _ = lapack.dtbtrs(self._bands, columns, uplo="L", trans=transposed, diag="U")
        return np.asarray(solved).reshape(columns.shape)


_LENGTH_RANGES, _DIFFERENCE_LENGTH_RANGES = 0.3, 0.15
_LINK_VARIANCE = 0.4  # A variable's own function has a variance of 1.
_MOST_TABLE_KNOTS = 1024  # A study would fill too little of a larger table.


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
        along = np.where(unordered[own], before, own)  # It runs along a table's rows.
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
        self._starts = 1 + np.cumsum(self._sizes) - self._sizes  # The constant comes first.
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
        """The functions of so many single variables have a total variance of 1 under it."""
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


_BLOCK_ELEMENTS = 2**18  # of features that are made dense at a time


class RecursiveFit:
    """Equation 4 under the knots' prior, solved recursively in its dual form.

    The recursion does not depend on the targets, so those may be scaled anew at each step. It costs
    O(n^2 + D) for an observation, where the paper's form costs O(D^2).
    """

    _noises: Floats
    _cholesky: Cholesky

    def __init__(self, prior: KnotPrior, features: csr_array, noises: Floats) -> None:
        """From a batch of observations, each with the variance of its own noise."""
        self._prior, self.features = prior, features
        rows = max(_BLOCK_ELEMENTS // features.shape[1], 1)
        blocks = (features[start : start + rows] for start in range(0, len(noises), rows))
        self._gram = np.hstack([self._covariances(block) for block in blocks])
        self._factorise(noises)

    def add(self, features: csr_array, noise: float) -> None:
        """One more observation."""
        self.features = vstack([self.features, features], format="csr")
        self._noises = np.append(self._noises, noise)
        covariances = self._covariances(features).T
        self._gram = np.block([[self._gram, covariances[:, :-1].T], [covariances]])
        self._cholesky = self._cholesky.extended(covariances, covariances[:, -1], noise)

    def keep(self, rows: Ints, noises: Floats) -> None:
        """Forget the other observations, and weigh these anew."""
        self.features, self._gram = self.features[rows], self._gram[np.ix_(rows, rows)]
        self._factorise(noises)

    def weights(self, targets: Floats) -> Floats:
        dual = Fit.of(self._cholesky, targets, prior_mean=0).weights
        return self._prior.covariance_times(self.features.T @ dual)

    def draw_error(self, rng: np.random.Generator) -> Floats:
        """How far the true weights may be from the fitted ones: a draw from the posterior.

        It is the error of a fit to made-up data, whose true weights are known.
        """
        true = self._prior.draw(rng)
        noise = np.sqrt(self._noises) * rng.standard_normal(len(self._noises))
        return true - self.weights(self.features @ true + noise)

    def _covariances(self, features: csr_array) -> Floats:
        """(n, c)."""
        return np.asarray(self.features @ self._prior.covariance_times(features.toarray().T))

    def _factorise(self, noises: Floats) -> None:
        self._noises = noises
        self._cholesky = Cholesky.of(self._gram + np.diag(noises))
