"""A model of one objective in its own units, with the noise learnt: for answers, not for search."""

import math
from collections import Counter

import numpy as np

from ..arrays import Floats, Ints
from ..regression.dual_fit import Factor
from ..regression.kernel import kernel_units
from ..regression.likelihood import Evidence, KernelPrior
from ..trials.targets import LogScale, clip_infinities
from .results import Results

_MOST_TRIALS = 400
KERNEL_TRIALS = 150  # from which the kernel's hyperparameters are learnt
_LINEAR_SHARE = 0.8  # of the trials; the scale turns logarithmic beyond them
_PENALTY_RATIO = 1000  # times as far from the best as the median trial
_USUAL_WIDTHS, _MOST_WIDTHS = 3, 100  # of the scale, behind the best value
# The log likelihood that noise must gain. Kinks and jumps gain some too, and tied values, which
# continuous noise never gives, make those the likelier cause.
_NOISE_EVIDENCE, _NOISE_EVIDENCE_DESPITE_TIES = 4.0, 15.0
_REPEATED_SHARE = 0.2  # of the points: so many equal repeats show that there is no noise
_NEGLIGIBLE_NOISE = 1e-4  # of the prior variance: that much is the model's own misfit


class Estimate:
    def __init__(self, results: Results) -> None:
        self._space = space = results.layout.space
        # The best feasible trials, and others from all over the study.
        order = np.lexsort((results.values, ~results.feasible))
        rows = order[head_and_spread(len(order), _MOST_TRIALS)]
        self.rows, noisy = _without_equal_repeats(results, rows)
        self.points = space.encode([results.observations[row].params for row in self.rows])
        self.values, self._feasible = results.values[self.rows], results.feasible[self.rows]
        values = clip_infinities(self.values)
        self.scale, self.targets = _on_a_log_scale(values)

        units = kernel_units(space, self.points)
        learn = head_and_spread(len(units), KERNEL_TRIALS if len(space) <= 200 else 64)
        prior = KernelPrior.default(space, least_noise=1e-7)
        logs, evidence = _best_kernel(prior, units[learn], self.targets[learn])
        kernel = prior.kernel(logs)
        if noisy is None:
            noiseless = KernelPrior.default(space, noise=1e-6, noise_spread=0.1, least_noise=1e-7)
            quiet = _best_kernel(noiseless, units[learn], self.targets[learn])[1]
            usual = values[self.targets < np.log1p(_USUAL_WIDTHS)]  # penalties tie by design
            tied = len(np.unique(usual)) < len(usual)
            needed = _NOISE_EVIDENCE_DESPITE_TIES if tied else _NOISE_EVIDENCE
            noisy = kernel.noise > _NEGLIGIBLE_NOISE and evidence - quiet > needed
        self.noisy = noisy
        self._fit = Factor.of(kernel, units).fit(self.targets)

    def best_first(self) -> Ints:
        """Indices into `points`, the feasible ones first."""
        if not self.noisy or not np.isfinite(self.values[0]):
            return np.arange(len(self.points))
        # Of two that look alike, take the one that is better known.
        cautious = self.interval(self.points, deviations=0.5)[2]
        return np.lexsort((cautious, ~np.isfinite(self.values), ~self._feasible))

    def interval(self, points: Floats, deviations: float) -> Floats:
        """(3, c): below, at and above the mean of the noise-free value. Lower is still better."""
        similarity = self._fit.similarity(kernel_units(self._space, points))
        margins = np.outer([-deviations, 0, deviations], self._fit.deviation(similarity))
        return self.scale.to_values(self._fit.mean(similarity) + margins)


def _without_equal_repeats(results: Results, rows: Ints) -> tuple[Ints, bool | None]:
    """The rows, and whether repeated points show noise. None if they do not settle it.

    An equal repeat may come from a cache. It counts if many points have one, or if the space is
    used up, for then the search itself measures again.
    """
    space = results.layout.space
    keys = space.fingerprints(space.encode([results.observations[row].params for row in rows]))
    first_rows: dict[tuple[int, float], int] = {}
    for key, row in zip(keys, rows.tolist(), strict=True):
        first_rows.setdefault((key, results.values[row]), row)
    rows, counts = np.array(list(first_rows.values())), Counter(keys)
    if len(rows) > len(counts):
        return rows, True
    repeated = sum(count > 1 for count in counts.values())
    used_up = len(counts) >= math.prod(space.levels.tolist())
    return rows, False if repeated > (0 if used_up else _REPEATED_SHARE * len(counts)) else None


def _on_a_log_scale(values: Floats) -> tuple[LogScale, Floats]:
    """The scale and the targets. A penalty must not set the scale, however many trials have it."""
    excess = values - values.min()
    is_penalty = excess > _PENALTY_RATIO * (np.median(excess) or np.inf)
    scale = LogScale.of(values[~is_penalty], _LINEAR_SHARE)
    # The first value is the best feasible one, which may lie far behind infeasible ones.
    worst = max(scale.best + _MOST_WIDTHS * scale.width, values[0] + scale.width)
    return scale, scale.to_targets(np.minimum(values, worst))


def head_and_spread(count: int, most: int) -> Ints:
    if count <= most:
        return np.arange(count)
    half = most // 2
    return np.concatenate([np.arange(half), np.linspace(half, count - 1, half).astype(int)])


def _best_kernel(prior: KernelPrior, units: Floats, targets: Floats) -> tuple[Floats, float]:
    evidence = Evidence(prior, units, targets[None])
    logs = evidence.climb(prior.centre, steps=40)
    return logs, evidence.evaluate(logs)[0]
