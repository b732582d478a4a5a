"""Fits at every level of noise, each with the chance that it is the right one.

One fit that chooses its noise chooses none, since a short length explains the same scatter. And
scatter about a smooth function need not be noise: it may be roughness, which a rerun repeats.
Only repeated points tell the two apart.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from ..arrays import Floats, Ints
from ..space.encoding import Space
from .dual_fit import Factor, Fit
from .likelihood import Evidence, KernelPrior

# The scatter's variance, as a share of the smooth part's, and its odds a priori. They lean towards
# much scatter, because lengths that are fitted to the same trials always explain some of it away.
_SCATTERS = {1e-9: 0.1, 1e-7: 0.01, 1e-5: 0.01, 1e-4: 0.03, 1e-3: 0.2, 0.004: 1, 0.016: 2, 0.06: 5}
_SCATTERS |= {0.25: 10, 1.0: 10, 4.0: 10, 30.0: 10}
_NOISE_SHARES = {0.02: 0.13, 0.5: 0.05, 0.9: 0.32, 1.0: 0.5}  # of the scatter, with their chances
# The deviation of the log lengths a priori, and what it costs in log likelihood for each axis.
_LENGTH_SPREADS = {0.5: 0.0, 1.5: 1.5}
_FIRST_STEPS, _FURTHER_STEPS = 20, 8
# The most points, and the most terms: one for each axis and each pair of points.
_KERNEL_LIMITS, _FIT_LIMITS = (150, 180_000), (400, 2_000_000)
_FEWEST_POINTS = 24
_HOPELESS_LOG_ODDS = 15.0
_LEAST_CHANCE = 0.002


@dataclass(frozen=True)
class Data:
    """Distinct points, the best first."""

    units: Floats
    targets: Floats  # each the mean of its runs
    counts: Floats  # of those runs
    squares: Floats  # of their distances from that mean
    weights: Floats  # how many runs of the usual noise that mean is worth
    doubts: Floats  # a further variance, as a share of the smooth part's

    def __getitem__(self, rows: Ints) -> "Data":
        return Data(*(array[rows] for array in vars(self).values()))


@dataclass(frozen=True)
class Explanation:
    fit: Fit
    roughness: float  # these two variances are shares of the fit's prior variance
    noise: float
    freedom: float  # the degrees of freedom with which that variance is known
    chance: float = 1.0

    @property
    def scatter(self) -> float:
        """The variance of a run about the smooth part, in targets."""
        return (self.roughness + self.noise) * self.fit.prior_variance


class Averaging:
    """Making one learns a single kernel, which is enough to compare it with one of other data."""

    def __init__(self, space: Space, data: Data) -> None:
        self.kernel_rows, _ = thinned(data.counts, _affordable(len(space), *_KERNEL_LIMITS))
        self._data, self._kernel_data = data, data[self.kernel_rows]
        self.log_evidence = -np.inf
        for spread, price in _LENGTH_SPREADS.items():
            prior = KernelPrior.default(space, spread, least_noise=min(_SCATTERS))
            logs, value = self._climb(prior, prior.centre, _FIRST_STEPS)
            if (value := value - price * len(space)) > self.log_evidence:
                self._prior, self._logs, self.log_evidence = prior, logs, value

    def explanations(self) -> tuple[Data, list[Explanation]]:
        """The points that they were fitted to, and the explanations with the likeliest first."""
        rows, inflation = thinned(
            self._data.counts, _affordable(len(self._prior.names), *_FIT_LIMITS)
        )
        data, found, log_chances = self._data[rows], [], []
        for scatter, logs in self._kernels():
            kernel = replace(self._prior.kernel(logs), noise=scatter)
            similarity, fit = kernel.between(data.units, data.units), None
            surprise = ((logs - self._prior.centre) / self._prior.spread)[:-1]
            for share, chance in _NOISE_SHARES.items():
                noise, roughness = scatter * share, scatter * (1 - share)
                if fit is None or data.counts.max() > 1:
                    own = (roughness + noise / data.weights) * inflation + data.doubts
                    matrix = similarity + np.diag(own)
                    fit = Factor.of_matrix(kernel, data.units, matrix).fit(data.targets)
                pooled, log_likelihood = _with_repeats(fit, data, noise)
                found.append(Explanation(pooled, roughness, noise, data.counts.sum() - 1))
                log_prior = np.log(chance * _SCATTERS[scatter]) - surprise @ surprise / 2
                log_chances.append(log_likelihood + log_prior)
        chances = softmax(log_chances)
        kept = [i for i in np.argsort(-chances) if chances[i] > _LEAST_CHANCE]
        return data, [replace(found[i], chance=chances[i] / chances[kept].sum()) for i in kept]

    def _kernels(self) -> Iterator[tuple[float, Floats]]:
        """For each scatter its own lengths, going up and down from the likeliest."""
        scatters, learnt = list(_SCATTERS), self._prior.kernel(self._logs).noise
        first = int(np.abs(np.log(scatters) - np.log(learnt)).argmin())
        # The kernel is learnt from the means, and the runs about them may ask for any scatter.
        has_repeats = self._data.counts.max() > 1
        for side in (scatters[first:], scatters[:first][::-1]):
            logs, best = self._logs, -np.inf
            for scatter in side:
                prior = self._prior.with_noise(scatter)
                start = np.append(logs[:-1], prior.centre[-1])
                logs, value = self._climb(prior, start, _FURTHER_STEPS)
                if value < (best := max(best, value)) - _HOPELESS_LOG_ODDS and not has_repeats:
                    break
                yield scatter, logs

    def _climb(self, prior: KernelPrior, logs: Floats, steps: int) -> tuple[Floats, float]:
        data = self._kernel_data
        evidence = Evidence(prior, data.units, data.targets[None], data.weights, data.doubts)
        logs = evidence.climb(logs, steps)
        return logs, evidence.evaluate(logs)[0]


def _affordable(axes: int, most_points: int, most_terms: int) -> int:
    return int(np.clip(np.sqrt(2 * most_terms / axes), _FEWEST_POINTS, most_points))


def _with_repeats(fit: Fit, data: Data, noise: float) -> tuple[Fit, float]:
    """With a variance that the scatter between runs has helped to set; and the log likelihood."""
    points, runs = len(data.targets), data.counts.sum()
    variance = (points * fit.prior_variance + data.squares.sum() / noise) / max(runs - 1, 1)
    log_volume = 2 * np.log(fit.factor.upper.diagonal()).sum() + (runs - points) * np.log(noise)
    log_volume += np.log((fit.factor.inverse.sum(axis=0) ** 2).sum())  # the mean is unknown too
    log_likelihood = -((runs - 1) * np.log(variance) + log_volume) / 2
    return replace(fit, prior_variance=variance), float(log_likelihood)


def thinned(counts: Floats, most: int) -> tuple[Ints, Floats]:
    """At most so many of the ranks, and how many times its own scatter each is to be given.

    The best are all kept, and of the others every k-th. The best are also the luckiest, so each
    then counts for a k-th as much, unless its reruns have washed the luck out.
    """
    if len(counts) <= most:
        return np.arange(len(counts)), np.ones(len(counts))
    head = most // 4
    step = (len(counts) - head) / (most - head)
    rows = np.append(np.arange(head), head + (np.arange(most - head) + 0.5) * step).astype(int)
    was_rerun = counts[rows] > 2 * np.median(counts)
    return rows, np.where((rows < head) & ~was_rerun, step, 1.0)
