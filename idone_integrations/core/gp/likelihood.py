"""Choosing the kernel's hyperparameters by marginal likelihood, under a log-normal prior."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from ..arrays import Bools, Floats
from ..space.encoding import Space
from . import linalg
from .kernel import Kernel, axis_distances, matern52
from .linalg import Cholesky

# These index the vector of the hyperparameters' logarithms.
_LENGTHSCALES, _MIX, _JOINT_SCALE, _NOISE = slice(-5), slice(-5, -2), -2, -1


@dataclass(frozen=True)
class KernelPrior:
    """A normal prior on the logs: d inverse lengthscales, the mix, the joint scale, the noise."""

    names: list[str]
    unordered: Bools
    centre: Floats
    spread: Floats
    least_noise: float

    @classmethod
    def default(
        cls,
        space: Space,
        lengthscale_spread: float = 1.3,
        noise_spread: float = 3,
        least_noise: float = 1e-5,
    ) -> "KernelPrior":
        two_valued = space.unordered | (space.levels == 2)
        # Each pair is a hyperparameter's median, and the deviation of its logarithm.
        inverse_lengthscales = [(2.7 if flag else 3.3, lengthscale_spread) for flag in two_valued]
        mix, joint_scale = [(1, 1), (1, 1), (4, 1)], (4.5 / len(space), 0.7)
        medians, spreads = np.array(
            [*inverse_lengthscales, *mix, joint_scale, (0.02, noise_spread)]
        ).T
        return cls(space.names, space.unordered, np.log(medians), spreads, least_noise)

    def with_noise(self, noise: float) -> "KernelPrior":
        """With the noise fixed at that value, for the part that is learnt is too small to count."""
        centre = np.append(self.centre[:_NOISE], np.log(noise * 1e-9))
        return replace(self, centre=centre, least_noise=noise)

    def carried_over(self, earlier: "KernelPrior", logs: Floats) -> Floats:
        """What was learnt under the prior of another space, for the names that this one shares."""
        learnt = logs - earlier.centre
        by_name = dict(zip(earlier.names, learnt[_LENGTHSCALES], strict=True))
        inverse_lengthscales = [by_name.get(name, 0) for name in self.names]
        return self.centre + np.append(inverse_lengthscales, np.delete(learnt, _LENGTHSCALES))

    def kernel(self, logs: Floats) -> Kernel:
        inverse_lengthscales, mix = np.exp(logs[_LENGTHSCALES]), softmax(logs[_MIX])
        joint_scale, noise = np.exp(logs[[_JOINT_SCALE, _NOISE]]).tolist()
        return Kernel(
            self.unordered, inverse_lengthscales, mix, joint_scale, noise + self.least_noise
        )


class Evidence:
    """The log posterior of a kernel, given rows of targets at the same points."""

    def __init__(
        self,
        prior: KernelPrior,
        units: Floats,
        targets: Floats,
        counts: Floats | float = 1.0,
        extra_variances: Floats | float = 0.0,
    ) -> None:
        """A target is the mean of `counts` runs, and has `extra_variances` on top of its noise."""
        self._counts, self._extra_variances = counts, extra_variances
        # A row of equal targets says nothing of the kernel.
        self._prior, self._targets = prior, targets[np.ptp(targets, axis=1) > 0]
        self._upper = ~np.tri(len(units), dtype=bool)
        first, second = np.nonzero(self._upper)
        columns = np.ascontiguousarray(units.T)
        self._distances = axis_distances(
            columns.take(first, axis=1), columns.take(second, axis=1), prior.unordered[:, None]
        )

    def climb(self, logs: Floats, steps: int) -> Floats:
        """By Rprop (Riedmiller and Braun, 1993), as L-BFGS-B would wake the BLAS threads."""
        strides, previous = np.full(len(logs), 0.2), np.zeros(len(logs))
        for _ in range(steps if len(self._targets) else 0):
            direction = np.sign(self.evaluate(logs)[1])
            agreement = direction * previous
            strides *= np.where(agreement > 0, 1.2, np.where(agreement < 0, 0.5, 1))
            logs, previous = logs + direction * np.minimum(strides, 1), direction
        return logs

    def evaluate(self, logs: Floats) -> tuple[float, Floats]:
        """The value and its gradient. Each row's mean and variance are profiled out."""
        prior, kernel = self._prior, self._prior.kernel(logs)
        d, (rows, n) = len(kernel.inverse_lengthscales), self._targets.shape
        r = self._distances * kernel.inverse_lengthscales[:, None]  # (d, pairs of points)
        decay, r_squared = np.exp(-r), r * r
        k = (1 + r) * decay
        k_sum = k.sum(axis=0)
        unary, pairs, rho = kernel.parts(k_sum, (k * k).sum(axis=0), r_squared.sum(axis=0))
        parts = np.array([unary, pairs, matern52(rho)])
        matrix = np.zeros((n, n))
        matrix[self._upper] = np.einsum("j,jp", kernel.mix, parts)
        diagonal = (1 + kernel.noise / self._counts + self._extra_variances) * np.eye(n)
        cholesky = Cholesky.of(matrix + matrix.T + diagonal)
        inverse = linalg.product(cholesky.inverse, cholesky.inverse.T)

        shares = inverse.sum(axis=0)
        # `slope` is twice the derivative of the value by each entry of K.
        value, slope = -rows * cholesky.log_determinant / 2, -rows * inverse
        for targets in self._targets:
            centred = targets - shares @ targets / shares.sum()
            weights = linalg.times(inverse, centred)
            variance = max(weights @ centred / n, 1e-12)
            value -= n * np.log(variance) / 2
            slope += np.outer(weights, weights / variance)

        # The chain rule leads from each entry of K to each hyperparameter.
        pair_slope = slope[self._upper]
        by_mix = linalg.times(parts, pair_slope)
        by_rho_squared = -kernel.mix[2] * (1 + rho) * np.exp(-rho) / 6 * pair_slope
        pair_share = 2 * kernel.mix[1] / (d * (d - 1)) if d > 1 else 0.0
        unary_share = kernel.mix[0] / d if d > 1 else kernel.mix[0] + kernel.mix[1]
        fall = decay * r_squared  # -dk_i / d(log r_i)
        joint = kernel.joint_scale * linalg.times(r_squared, by_rho_squared)
        by_lengthscales = 2 * joint - linalg.times(
            fall, (unary_share + pair_share * k_sum) * pair_slope
        )
        by_lengthscales += pair_share * linalg.times(fall * k, pair_slope)
        by_noise = np.trace(slope / self._counts) / 2 * (kernel.noise - prior.least_noise)
        by_shares = kernel.mix * (by_mix - kernel.mix @ by_mix)
        gradient = np.concatenate([by_lengthscales, by_shares, [joint.sum(), by_noise]])
        z_scores = (logs - prior.centre) / prior.spread
        return float(value - z_scores @ z_scores / 2), gradient - z_scores / prior.spread
