"""Choosing the kernel's lengths, mix and noise by marginal likelihood, under a prior."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from ..arrays import Bools, Floats
from ..space.encoding import Space
from . import linalg
from .kernel import Kernel, axis_distances, matern52

# Where the kernel's hyperparameters stand in the vector of their logarithms.
_RATES, _MIX, _REACH, _NOISE = slice(-5), slice(-5, -2), -2, -1


@dataclass(frozen=True)
class KernelPrior:
    """A normal prior on the logarithms: d rates, three shares of the mix, reach, noise."""

    names: list[str]
    unordered: Bools
    centre: Floats
    spread: Floats
    least_noise: float

    @classmethod
    def default(
        cls,
        space: Space,
        rate_spread: float = 1.3,
        noise: float = 0.02,
        noise_spread: float = 3,
        least_noise: float = 1e-5,
    ) -> "KernelPrior":
        two_valued = space.unordered | (space.levels == 2)
        # Each pair is a hyperparameter's median, and the deviation of its logarithm.
        rates = [(2.7 if flag else 3.3, rate_spread) for flag in two_valued]
        mix, reach = [(1, 1), (1, 1), (4, 1)], (4.5 / len(space), 0.7)
        medians, spreads = np.array([*rates, *mix, reach, (noise, noise_spread)]).T
        return cls(space.names, space.unordered, np.log(medians), spreads, least_noise)

    def with_noise(self, noise: float) -> "KernelPrior":
        """Held there: the part that is learnt is far too small to count."""
        centre = np.append(self.centre[:_NOISE], np.log(noise * 1e-9))
        return replace(self, centre=centre, least_noise=noise)

    def carried_over(self, earlier: "KernelPrior", logs: Floats) -> Floats:
        """What was learnt under the prior of another space, for the names that this one shares."""
        learnt = logs - earlier.centre
        by_name = dict(zip(earlier.names, learnt[_RATES], strict=True))
        rates = [by_name.get(name, 0) for name in self.names]
        return self.centre + np.append(rates, np.delete(learnt, _RATES))

    def kernel(self, logs: Floats) -> Kernel:
        rates, mix = np.exp(logs[_RATES]), softmax(logs[_MIX])
        reach, noise = np.exp(logs[[_REACH, _NOISE]]).tolist()
        return Kernel(self.unordered, rates, mix, reach, noise + self.least_noise)


class Evidence:
    """The log posterior of a kernel, given rows of targets at the same points."""

    def __init__(
        self,
        prior: KernelPrior,
        units: Floats,
        targets: Floats,
        counts: Floats | float = 1.0,
        doubts: Floats | float = 0.0,
    ) -> None:
        """A target is the mean of `counts` runs, and has `doubts` on top of its noise."""
        self._counts, self._doubts = counts, doubts
        # A row of equal targets says nothing of the kernel.
        self._prior, self._targets = prior, targets[np.ptp(targets, axis=1) > 0]
        self._upper = ~np.tri(len(units), dtype=bool)
        first, second = np.nonzero(self._upper)
        columns = np.ascontiguousarray(units.T)
        self._distances = axis_distances(
            columns.take(first, axis=1), columns.take(second, axis=1), prior.unordered[:, None]
        )

    def climb(self, logs: Floats, steps: int) -> Floats:
        """By Rprop, with its usual factors. SciPy's L-BFGS-B would wake the BLAS threads."""
        strides, previous = np.full(len(logs), 0.2), np.zeros(len(logs))
        for _ in range(steps if len(self._targets) else 0):
            direction = np.sign(self.evaluate(logs)[1])
            turn = direction * previous
            strides *= np.where(turn > 0, 1.2, np.where(turn < 0, 0.5, 1))
            logs, previous = logs + direction * np.minimum(strides, 1), direction
        return logs

    def evaluate(self, logs: Floats) -> tuple[float, Floats]:
        """The value and its gradient. Each row's mean and variance are profiled out."""
        prior, kernel = self._prior, self._prior.kernel(logs)
        d, (rows, n) = len(kernel.rates), self._targets.shape
        r = self._distances * kernel.rates[:, None]  # (d, pairs of points)
        decay, r_squared = np.exp(-r), r * r
        k = (1 + r) * decay
        k_sum = k.sum(axis=0)
        unary, pairs, rho = kernel.parts(k_sum, (k * k).sum(axis=0), r_squared.sum(axis=0))
        parts = np.array([unary, pairs, matern52(rho)])
        matrix = np.zeros((n, n))
        matrix[self._upper] = np.einsum("j,jp", kernel.mix, parts)
        diagonal = (1 + kernel.noise / self._counts + self._doubts) * np.eye(n)
        upper, root = linalg.cholesky(matrix + matrix.T + diagonal)
        inverse, log_determinant = linalg.product(root, root.T), 2 * np.log(upper.diagonal()).sum()

        shares = inverse.sum(axis=0)
        value, slope = -rows * log_determinant / 2, -rows * inverse  # slope = 2 d(value) / dK
        for targets in self._targets:
            centred = targets - shares @ targets / shares.sum()
            weights = linalg.times(inverse, centred)
            variance = max(weights @ centred / n, 1e-12)
            value -= n * np.log(variance) / 2
            slope += np.outer(weights, weights / variance)

        # The chain rule, from each entry of K to each hyperparameter.
        pair_slope = slope[self._upper]
        by_mix = linalg.times(parts, pair_slope)
        by_rho_squared = -kernel.mix[2] * (1 + rho) * np.exp(-rho) / 6 * pair_slope
        pair_share = 2 * kernel.mix[1] / (d * (d - 1)) if d > 1 else 0.0
        unary_share = kernel.mix[0] / d if d > 1 else kernel.mix[0] + kernel.mix[1]
        fall = decay * r_squared  # -dk_i / d(log rate_i)
        joint = kernel.reach * linalg.times(r_squared, by_rho_squared)
        by_rates = 2 * joint - linalg.times(fall, (unary_share + pair_share * k_sum) * pair_slope)
        by_rates += pair_share * linalg.times(fall * k, pair_slope)
        by_noise = np.trace(slope / self._counts) / 2 * (kernel.noise - prior.least_noise)
        by_shares = kernel.mix * (by_mix - kernel.mix @ by_mix)
        gradient = np.concatenate([by_rates, by_shares, [joint.sum(), by_noise]])
        surprise = (logs - prior.centre) / prior.spread
        return float(value - surprise @ surprise / 2), gradient - surprise / prior.spread
