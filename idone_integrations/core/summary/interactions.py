"""Which pairs of parameters do more together than the sum of what each does alone.

The values are fitted, in their own units, as a sum of a function of each parameter. A pair counts
only if a function of both then makes the trials far likelier. So nothing is read off the model
where there are no trials.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..gp import linalg
from ..gp.kernel import axis_distances, kernel_units, matern52
from ..gp.linalg import Cholesky
from ..gp.posterior import Fit
from ..space.encoding import Space
from .model import thinned

Pair = tuple[int, int]

_MOST_TRIALS, _FITTING_STEPS, _SHORTLISTED_PAIRS = 160, 60, 3
_NEEDED_LOG_LIKELIHOOD = 6.0  # A pair must gain this much, beyond the log of the number of pairs.
_NEGLIGIBLE_DEVIATIONS, _LEAST_NOISE_SHARE = 0.02, 1e-6


def find_interactions(
    space: Space, points: Floats, values: Floats, columns: Sequence[int], most: int
) -> dict[Pair, float]:
    """Each pair's own part of the values, as a root mean square over the trials.

    The values must be free of penalties, for drawing those in would turn sums into products.
    """
    rows, _ = thinned(np.ones(len(values)), _MOST_TRIALS)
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
        shortlist = sorted(left, key=lambda pair: -fit.score(joint(pair)))[:_SHORTLISTED_PAIRS]
        fits = {pair: _Sum(np.vstack([fit.kernels, joint(pair)]), targets) for pair in shortlist}
        best = max(fits, key=lambda pair: fits[pair].likelihood)
        if fits[best].likelihood - fit.likelihood < needed:
            break
        fit, found = fits[best], [*found, best]
    parts = fit.parts()[len(fit.kernels) - 2 * len(found) :].reshape(-1, 2, len(targets))
    sizes = zip(found, parts.sum(axis=1).std(axis=1).tolist(), strict=True)
    return {pair: size * deviation for pair, size in sizes if size > _NEGLIGIBLE_DEVIATIONS}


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
        for _ in range(_FITTING_STEPS):
            self._variances = variances
            cholesky = Cholesky.of(np.einsum("k,kij", variances, components) + 1)
            self._inverse = linalg.product(cholesky.inverse, cholesky.inverse.T)
            self._weights = Fit.of(cholesky, targets, prior_mean=0).weights
            explained = np.einsum("kij,ij->k", components, np.outer(self._weights, self._weights))
            expected = np.einsum("kij,ij->k", components, self._inverse)
            ratios = np.clip(explained / np.maximum(expected, 1e-12), 0.1, 10)
            variances = np.clip(variances * ratios**0.75, 1e-9, 1e3)
            variances[-1] = max(variances[-1], _LEAST_NOISE_SHARE)
        self.likelihood = float(-targets @ self._weights / 2 - cholesky.log_determinant / 2)

    def score(self, kernels: Floats) -> float:
        """How much more these components would explain than chance lets them."""
        kernel = kernels.sum(axis=0)
        expected = max(float((kernel * self._inverse).sum()), 1e-12)
        return float(self._weights @ kernel @ self._weights) / expected

    def parts(self) -> Floats:
        return np.asarray(self._variances[:-1, None] * (self.kernels @ self._weights))
