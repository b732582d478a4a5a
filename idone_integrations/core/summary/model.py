"""The summary's model: Gaussian processes at every level of noise, averaged by their evidence.

One fit that chooses its noise chooses none, since a short lengthscale explains the same residuals.
And that residual variance, the *nugget*, need not be noise: it may be roughness, which a rerun
repeats. Only repeated points tell the two apart. This is Bayesian model averaging (Hoeting and
others, 1999).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ..arrays import Bools, Floats, Ints
from ..gp.kernel import kernel_units
from ..gp.likelihood import Evidence, KernelPrior
from ..gp.linalg import Cholesky
from ..gp.posterior import KernelFit, KernelMatrix, Posterior
from ..space.encoding import Space
from .table import PointTable, TrialTable


@dataclass(frozen=True)
class ArcsinhScale:
    """Linear within `width` of the best value, and logarithmic beyond.

    The search's scale is steepest at the best value, and so makes light of the noise there.
    """

    best: float
    width: float

    def to_targets(self, values: Floats) -> Floats:
        return np.arcsinh((values - self.best) / self.width)

    def slopes(self, values: Floats) -> Floats:
        return np.asarray(1 / np.hypot(values - self.best, self.width))

    def to_values(self, targets: Floats, noise: Floats | float = 0.0) -> Floats:
        """The mean value, if the targets have a noise of that variance."""
        return np.asarray(self.best + self.width * np.sinh(targets) * np.exp(noise / 2))


# These are the nuggets, as shares of the smooth part's variance, and their prior odds. They lean
# towards large ones, because lengthscales fitted to the same trials always explain some away.
_NUGGETS = {1e-9: 0.1, 1e-7: 0.01, 1e-5: 0.01, 1e-4: 0.03, 1e-3: 0.2, 0.004: 1, 0.016: 2, 0.06: 5}
_NUGGETS |= {0.25: 10, 1.0: 10, 4.0: 10, 30.0: 10}
# So much of the nugget is noise, with these prior chances.
_NOISE_SHARES = {0.02: 0.13, 0.5: 0.05, 0.9: 0.32, 1.0: 0.5}
# Each prior deviation of the log lengthscales has a penalty in log likelihood for each axis.
_LENGTHSCALE_SPREADS = {0.5: 0.0, 1.5: 1.5}
_FIRST_STEPS, _FURTHER_STEPS = 20, 8
# Each limits the points, and the terms: there is one for each axis and each pair of points.
_KERNEL_LIMITS, _FIT_LIMITS = (150, 180_000), (400, 2_000_000)
_FEWEST_POINTS = 24
_HOPELESS_LOG_ODDS = 15.0
_LEAST_CHANCE = 0.002


@dataclass(frozen=True)
class Data:
    """Distinct points, the best first.

    Attributes:
        targets: The mean of each point's runs.
        counts: The number of those runs.
        squares: The sum of their squared distances from that mean.
        weights: How many runs of the usual noise that mean is worth.
        extra_variances: A further variance, as a share of the smooth part's.
    """

    units: Floats
    targets: Floats
    counts: Floats
    squares: Floats
    weights: Floats
    extra_variances: Floats

    def __getitem__(self, rows: Ints) -> "Data":
        return Data(*(array[rows] for array in vars(self).values()))


@dataclass(frozen=True)
class Hypothesis:
    """One fit, with its nugget split into roughness and noise as shares of its prior variance."""

    fit: KernelFit
    roughness: float
    noise: float
    freedom: float  # The prior variance is known with so many degrees of freedom.
    chance: float = 1.0

    @property
    def nugget(self) -> float:
        """The variance of a run about the smooth part, in targets."""
        return (self.roughness + self.noise) * self.fit.prior_variance


class Averaging:
    """Fits the hypotheses. Its first kernel alone gives the evidence that compares scales."""

    def __init__(self, space: Space, data: Data) -> None:
        self.kernel_rows, _ = thinned(data.counts, _affordable(len(space), *_KERNEL_LIMITS))
        self._data, self._kernel_data = data, data[self.kernel_rows]
        self.log_evidence = -np.inf
        for spread, penalty in _LENGTHSCALE_SPREADS.items():
            prior = KernelPrior.default(space, spread, least_noise=min(_NUGGETS))
            logs, value = self._climb(prior, prior.centre, _FIRST_STEPS)
            if (value := value - penalty * len(space)) > self.log_evidence:
                self._prior, self._logs, self.log_evidence = prior, logs, value

    def hypotheses(self) -> tuple[Ints, list[Hypothesis]]:
        """The points that they were fitted to, and the hypotheses with the likeliest first."""
        rows, inflation = thinned(
            self._data.counts, _affordable(len(self._prior.names), *_FIT_LIMITS)
        )
        data, found, log_chances = self._data[rows], [], []
        for nugget, logs in self._kernels():
            kernel = replace(self._prior.kernel(logs), noise=nugget)
            similarity, fit = kernel.between(data.units, data.units), None
            z_scores = ((logs - self._prior.centre) / self._prior.spread)[:-1]
            for share, chance in _NOISE_SHARES.items():
                noise, roughness = nugget * share, nugget * (1 - share)
                if fit is None or data.counts.max() > 1:
                    own = (roughness + noise / data.weights) * inflation + data.extra_variances
                    matrix = similarity + np.diag(own)
                    fit = KernelMatrix(kernel, data.units, Cholesky.of(matrix)).fit(data.targets)
                pooled, log_likelihood = _with_repeats(fit, data, noise)
                found.append(Hypothesis(pooled, roughness, noise, data.counts.sum() - 1))
                log_prior = np.log(chance * _NUGGETS[nugget]) - z_scores @ z_scores / 2
                log_chances.append(log_likelihood + log_prior)
        chances = softmax(log_chances)
        kept = [i for i in np.argsort(-chances) if chances[i] > _LEAST_CHANCE]
        return rows, [replace(found[i], chance=chances[i] / chances[kept].sum()) for i in kept]

    def _kernels(self) -> Iterator[tuple[float, Floats]]:
        """Each nugget with its own lengthscales, going up and down from the likeliest."""
        nuggets, learnt = list(_NUGGETS), self._prior.kernel(self._logs).noise
        first = int(np.abs(np.log(nuggets) - np.log(learnt)).argmin())
        # The kernel is learnt from the means, and the runs about them may call for any nugget.
        has_repeats = self._data.counts.max() > 1
        for side in (nuggets[first:], nuggets[:first][::-1]):
            logs, best = self._logs, -np.inf
            for nugget in side:
                prior = self._prior.with_noise(nugget)
                start = np.append(logs[:-1], prior.centre[-1])
                logs, value = self._climb(prior, start, _FURTHER_STEPS)
                if value < (best := max(best, value)) - _HOPELESS_LOG_ODDS and not has_repeats:
                    break
                yield nugget, logs

    def _climb(self, prior: KernelPrior, logs: Floats, steps: int) -> tuple[Floats, float]:
        data = self._kernel_data
        evidence = Evidence(
            prior, data.units, data.targets[None], data.weights, data.extra_variances
        )
        logs = evidence.climb(logs, steps)
        return logs, evidence.evaluate(logs)[0]


def _affordable(axes: int, most_points: int, most_terms: int) -> int:
    return int(np.clip(np.sqrt(2 * most_terms / axes), _FEWEST_POINTS, most_points))


def _with_repeats(fit: KernelFit, data: Data, noise: float) -> tuple[KernelFit, float]:
    """The fit with a variance that also takes in the repeated runs; and its log likelihood."""
    points, runs = len(data.targets), data.counts.sum()
    variance = (points * fit.prior_variance + data.squares.sum() / noise) / max(runs - 1, 1)
    log_volume = fit.cholesky.log_determinant + (runs - points) * np.log(noise)
    log_volume += np.log((fit.cholesky.inverse.sum(axis=0) ** 2).sum())  # The mean is unknown.
    log_likelihood = -((runs - 1) * np.log(variance) + log_volume) / 2
    return replace(fit, prior_variance=variance), float(log_likelihood)


def thinned(counts: Floats, most: int) -> tuple[Ints, Floats]:
    """At most so many of the ranks, and a factor on the nugget of each.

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


_MOST_FITS = 3
_LINEAR_WIDTH = 30  # A scale so many times as wide as the values' range is as good as straight.
_LEAST_WIDTH, _LEAST_EXTENT = 1e-9, 1e-100  # With these, slopes can be squared.
_ROUGH_VARIANCE = 0.1  # A forecast or a penalty has this share of the smooth part's variance added.
# A smaller nugget is none. It is in the targets' deviations, since the smooth part's own variance
# may be thousands of times theirs.
_NO_NUGGET = 5e-4
_SURE = 0.9
_POOLED_RUNS = 3  # The usual noise counts for so many of a point's own runs.
_CHANCE_RUNS = 6  # Fitted lengthscales explain the variance of nearly so many runs of pure noise.


class _Option(NamedTuple):
    log_evidence: float  # It is that of the values, and not of the targets.
    scale: ArcsinhScale
    data: Data
    averaging: Averaging


class SummaryModel:
    def __init__(
        self, table: TrialTable, left_out: Bools | None = None, *, may_be_linear: bool = True
    ) -> None:
        self.table, self.by_point = table, PointTable(table, left_out)
        options = islice(self._on_each_scale(), 1 + may_be_linear)
        chosen = max(options, key=lambda option: option.log_evidence)
        self.scale, self.data = chosen.scale, chosen.data  # They are in the order of `by_point`.
        self._fitted, self.hypotheses = chosen.averaging.hypotheses()

    @property
    def nugget(self) -> float:
        """The variance of a run about the smooth part, in targets, averaged over the hypotheses."""
        return sum(each.chance * each.nugget for each in self.hypotheses)

    @property
    def is_smooth(self) -> bool:
        """Whether the nugget is next to nothing beside the spread of all the trials."""
        least = (_NO_NUGGET * self.data.targets.std()) ** 2
        return sum(each.chance for each in self.hypotheses if each.nugget <= least) > _SURE

    @cached_property
    def explains_something(self) -> bool:
        """Whether a run's target can be foretold from the other runs better than by their mean."""
        data, best = self.data[self._fitted], self.hypotheses[0]
        if len(data.targets) < 2 or data.counts.sum() < _CHANCE_RUNS or not np.ptp(data.targets):
            return False
        errors = best.fit.leave_one_out_errors() ** 2
        if data.counts.max() > 1:
            of_own_runs = data.squares.sum() / (data.counts - 1).sum() / data.counts
            errors = np.where(data.counts > 1, np.minimum(errors, of_own_runs), errors)
        elif self.by_point.repeats_agree:  # Then every difference is real.
            return True
        least_share = np.clip(_CHANCE_RUNS / data.counts.sum(), 0.04, 0.4)
        return bool(errors.mean() < (1 - least_share) * data.targets.var())

    @cached_property
    def posterior(self) -> Posterior:
        """The mixture of the likeliest fits. Hypotheses with the same nugget count as one."""
        fits: dict[float, KernelFit] = {}
        chances: dict[float, float] = {}
        for each in self.hypotheses:
            fits.setdefault(nugget := each.fit.matrix.kernel.noise, each.fit)
            chances[nugget] = chances.get(nugget, 0) + each.chance
        kept = sorted(chances, key=lambda nugget: -chances[nugget])[:_MOST_FITS]
        total = sum(chances[nugget] for nugget in kept)
        weights = [chances[nugget] / total for nugget in kept]
        return Posterior(self.table.space, [fits[nugget] for nugget in kept], weights)

    def cross_validated(self, indices: Ints) -> Floats:
        """The targets of these points, as the other points predict them."""
        fit = self.hypotheses[0].fit
        predicted = np.full(len(self.data.targets), np.nan)
        predicted[indices] = fit.mean(fit.similarity(self.data.units[indices]))
        predicted[self._fitted] = self.data.targets[self._fitted] - fit.leave_one_out_errors()
        return np.asarray(predicted[indices])

    def _on_each_scale(self) -> Iterator[_Option]:
        by_point, units = self.by_point, kernel_units(self.table.space, self.by_point.points)
        best = float(by_point.means.min())
        excess = np.unique(by_point.means - best)[1:]
        extent = max(excess.max(initial=0), np.sqrt(by_point.squares.max()), _LEAST_EXTENT)
        usual = np.median(excess) if len(excess) else extent
        widths = max(usual, _LEAST_WIDTH * extent), _LINEAR_WIDTH * extent
        for scale in (ArcsinhScale(best, float(width)) for width in widths):
            slopes = scale.slopes(by_point.means)
            targets, squares = scale.to_targets(by_point.means), by_point.squares * slopes**2
            weights = _weights(by_point.counts, squares)
            extra_variances = np.where(by_point.is_rough, _ROUGH_VARIANCE, 0.0)
            data = Data(units, targets, by_point.counts, squares, weights, extra_variances)
            averaging = Averaging(self.table.space, data)
            log_slopes = np.log(slopes[averaging.kernel_rows]).sum()
            yield _Option(averaging.log_evidence + log_slopes, scale, data, averaging)


def _weights(counts: Floats, squares: Floats) -> Floats:
    """How many runs of the usual noise each mean is worth, as points differ in their noise."""
    if not squares.any():
        return counts
    pooled = squares.sum() / (counts - 1).sum()
    return np.asarray(counts * (_POOLED_RUNS + counts - 1) / (_POOLED_RUNS + squares / pooled))


_DRAWS = 4000
# Training has a floor and no ceiling, so a point is worse than it looks more often than better.
_BAD_SIDE_STRETCH = 1.5
_MOST_FREEDOM = 6  # Noise differs from point to point, so its size is never well known.
_MOST_TARGET_MARGIN = 3  # Draws stay so near the targets, as the scale's inverse grows fast.


def draws_of(model: SummaryModel, indices: Ints) -> Floats:
    """(draws, points): what these points of the model's `PointTable` may give on average."""
    rng, joints = np.random.default_rng(0), dict[int, tuple[Floats, Floats]]()
    draws = []
    for each in model.hypotheses:
        if (key := id(each.fit.matrix)) not in joints:  # Many share one, and it is slow.
            joints[key] = each.fit.joint(model.data.units[indices])
        draws.append(_draws(model, each, indices, joints[key], rng))
    return np.vstack(draws)


def _draws(
    model: SummaryModel,
    hypothesis: Hypothesis,
    indices: Ints,
    joint: tuple[Floats, Floats],
    rng: np.random.Generator,
) -> Floats:
    """(draws, points). The number of draws is in proportion to the hypothesis' chance."""
    fit, data, count = hypothesis.fit, model.data, round(hypothesis.chance * _DRAWS)
    mean, covariance = joint
    # A point keeps the share of its own residual that is roughness.
    noise = hypothesis.noise / data.weights[indices]
    own = hypothesis.roughness / (hypothesis.roughness + noise)
    mean = mean + own * (data.targets[indices] - mean)
    covariance = covariance * np.outer(1 - own, 1 - own) + np.diag(own * noise)
    factor = np.linalg.cholesky(covariance + 1e-9 * np.eye(len(mean)))
    errors = np.einsum("dk,pk->dp", rng.normal(size=(count, len(mean))), factor)
    freedom = min(max(hypothesis.freedom, 1), _MOST_FREEDOM)
    errors *= np.sqrt(fit.prior_variance * freedom / rng.chisquare(freedom, (count, 1)))
    errors[errors > 0] *= _BAD_SIDE_STRETCH
    margin = _MOST_TARGET_MARGIN
    targets = np.clip(mean + errors, -margin, data.targets.max() + margin)
    return model.scale.to_values(targets, np.minimum(fit.prior_variance * noise, 1))
