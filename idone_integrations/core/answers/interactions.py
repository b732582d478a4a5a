"""Which pairs of parameters do more together than the sum of what each does alone.

The values are fitted, in their own units, as a sum of a function of each parameter. A pair counts
only if a function of both then makes the trials far likelier. So nothing is read off the model
where there are no trials.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ..arrays import Floats
from ..regression.averaging import thinned
from ..regression.kernel import axis_distances, kernel_units, matern52
from ..space.encoding import Space
from ..study.targets import LARGEST

Pair = tuple[int, int]

_MOST_TRIALS, _FITTING_ROUNDS, _SHORTLISTED_PAIRS = 160, 60, 3
_NEEDED_LOG_LIKELIHOOD = 6.0  # that a pair must gain, beyond the log of the number of pairs
_NEGLIGIBLE_DEVIATIONS, _LEAST_NOISE_SHARE = 0.02, 1e-6


def find_interactions(
    space: Space, points: Floats, values: Floats, columns: Sequence[int], most: int
) -> dict[Pair, float]:
    """Each pair's own part of the values, as a root mean square over the trials."""
    rows = _ordinary(values)
    units, values = kernel_units(space, points[rows]), values[rows]
    if len(values) < 4 or not (deviation := float(values.std())):
        return {}
    targets = (values - values.mean()) / deviation
    kernels = {column: _kernels(space, column, units) for column in columns}
    present = ~np.isnan(points[rows])
    pairs = [p for p in itertools.combinations(columns, 2) if present[:, p].all(axis=1).any()]
    needed = _NEEDED_LOG_LIKELIHOOD + np.log(max(len(pairs), 1))

    def joint(pair: Pair) -> Floats:
        return np.asarray(kernels[pair[0]][:2] * kernels[pair[1]][:2])

    fit, found = _Sum(np.concatenate(list(kernels.values())), targets), list[Pair]()
    while len(found) < most and (left := [pair for pair in pairs if pair not in found]):
        shortlist = sorted(left, key=lambda pair: -fit.promise(joint(pair)))[:_SHORTLISTED_PAIRS]
        fits = {pair: _Sum(np.vstack([fit.kernels, joint(pair)]), targets) for pair in shortlist}
        best = max(fits, key=lambda pair: fits[pair].likelihood)
        if fits[best].likelihood - fit.likelihood < needed:
            break
        fit, found = fits[best], [*found, best]
    parts = fit.parts()[len(fit.kernels) - 2 * len(found) :].reshape(-1, 2, len(targets))
    sizes = zip(found, parts.sum(axis=1).std(axis=1).tolist(), strict=True)
    return {pair: size * deviation for pair, size in sizes if size > _NEGLIGIBLE_DEVIATIONS}


def _ordinary(values: Floats) -> list[int]:
    """Penalties and blow-ups are left out, for compressing them would turn sums into products."""
    rows = np.flatnonzero(np.abs(values) < LARGEST)
    if len(rows):
        excess = values[rows] - values[rows].min()
        rows = rows[excess <= 100 * np.quantile(excess, 0.9)]
    return [int(row) for row in rows[thinned(np.ones(len(rows)), _MOST_TRIALS)[0]]]


def _kernels(space: Space, column: int, units: Floats) -> Floats:
    """(4, n, n): for smooth, wavy, rough and jumpy functions of one parameter, with mean 0."""
    own = units[:, column]
    distances = axis_distances(own[:, None], own, space.unordered[[column]])
    smooth, wavy = np.exp(-2 * distances**2), matern52(8 * distances)
    kernels = np.array([smooth, wavy, np.exp(-2 * distances), np.exp(-30 * distances)])
    kernels -= kernels.mean(axis=1, keepdims=True)
    return np.asarray(kernels - kernels.mean(axis=2, keepdims=True))


class _Sum:
    """A sum of Gaussian processes and noise, their variances chosen by maximum likelihood."""

    def __init__(self, kernels: Floats, targets: Floats) -> None:
        self.kernels, identity = kernels, np.eye(len(targets))
        components = np.concatenate([kernels, identity[None]])
        variances = np.full(len(components), 0.1)
        for _ in range(_FITTING_ROUNDS):
            self._variances = variances
            factor = cho_factor(np.einsum("k,kij", variances, components) + 1)
            self._inverse, self._weights = cho_solve(factor, identity), cho_solve(factor, targets)
            explained = np.einsum("kij,ij->k", components, np.outer(self._weights, self._weights))
            expected = np.einsum("kij,ij->k", components, self._inverse)
            ratios = np.clip(explained / np.maximum(expected, 1e-12), 0.1, 10)
            variances = np.clip(variances * ratios**0.75, 1e-9, 1e3)
            variances[-1] = max(variances[-1], _LEAST_NOISE_SHARE)
        self.likelihood = float(-targets @ self._weights / 2 - np.log(factor[0].diagonal()).sum())

    def promise(self, kernels: Floats) -> float:
        """How much more these components would explain than chance lets them."""
        kernel = kernels.sum(axis=0)
        expected = max(float((kernel * self._inverse).sum()), 1e-12)
        return float(self._weights @ kernel @ self._weights) / expected

    def parts(self) -> Floats:
        return np.asarray(self._variances[:-1, None] * (self.kernels @ self._weights))
