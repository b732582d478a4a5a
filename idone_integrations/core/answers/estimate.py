"""A model of one objective in its own units, with the noise learnt: for answers, not for search."""

import numpy as np

from ..arrays import Floats, Ints
from ..regression.dual_fit import Factor
from ..regression.kernel import kernel_units
from ..regression.likelihood import Evidence, KernelPrior
from ..space.encoding import fingerprints
from ..trials.targets import clip_infinities
from .results import Results

_MOST_POINTS = 400
_LEARN_FROM = 150
# The log likelihood that noise must gain. Kinks and jumps gain some too, and tied values, which
# continuous noise never gives, make those the likelier cause.
_NOISE_EVIDENCE, _NOISE_EVIDENCE_DESPITE_TIES = 4.0, 15.0
_NEGLIGIBLE_NOISE = 1e-4  # of the prior variance: that much is the model's own misfit


class Estimate:
    def __init__(self, results: Results) -> None:
        self._space = space = results.layout.space
        # The best feasible trials, and others from all over the study.
        order = np.lexsort((results.values, ~results.feasible))
        self.rows = order[head_and_spread(len(order), _MOST_POINTS)]
        self.points = space.encode([results.observations[row].params for row in self.rows])
        self.values, self._feasible = results.values[self.rows], results.feasible[self.rows]
        values = clip_infinities(self.values)
        # Linear where the good trials are and logarithmic beyond, so one blow-up swamps nothing.
        lowest, middle, upper = np.quantile(values, [0, 0.5, 0.75])
        best_feasible = values[0]
        self._scale = float(upper - lowest) or float(np.ptp(values)) or 1.0
        self._knee = max(middle + 2 * self._scale, best_feasible)
        above = (values - self._knee) / self._scale
        self.targets = np.where(above > 0, np.log1p(np.log1p(np.abs(above))), above)
        self._most = max(self.targets.max(), 1)

        units = kernel_units(space, self.points)
        learn = head_and_spread(len(units), _LEARN_FROM if len(space) <= 200 else 64)
        prior = KernelPrior.default(space, least_noise=1e-7)
        logs, evidence = _best_kernel(prior, units[learn], self.targets[learn])
        kernel, noisy = prior.kernel(logs), self._repeats_differ(values)
        if noisy is None:
            quiet = _best_kernel(prior.without_noise(), units[learn], self.targets[learn])[1]
            below_knee = values[above <= 0]
            tied = len(np.unique(below_knee)) < len(below_knee)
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
        similarity = self._similarity(points)
        margins = np.outer([-deviations, 0, deviations], self._fit.deviation(similarity))
        return self._to_values(self._fit.mean(similarity) + margins)

    def _similarity(self, points: Floats) -> Floats:
        return self._fit.similarity(kernel_units(self._space, points))

    def _to_values(self, targets: Floats) -> Floats:
        above = np.where(targets > 0, np.expm1(np.expm1(np.clip(targets, 0, self._most))), targets)
        return np.asarray(self._knee + self._scale * above)

    def _repeats_differ(self, values: Floats) -> bool | None:
        """Repeated points settle whether there is noise. None if there are none."""
        keys = fingerprints(self.points)
        if len(set(keys)) == len(keys):
            return None
        return len(set(zip(keys, values.tolist(), strict=True))) > len(set(keys))


def head_and_spread(count: int, most: int) -> Ints:
    if count <= most:
        return np.arange(count)
    half = most // 2
    return np.concatenate([np.arange(half), np.linspace(half, count - 1, half).astype(int)])


def _best_kernel(prior: KernelPrior, units: Floats, targets: Floats) -> tuple[Floats, float]:
    if np.ptp(targets) == 0:
        return prior.centre, 0.0
    evidence = Evidence(prior, units, targets[None])
    logs = evidence.climb(prior.centre, steps=40)
    return logs, evidence.evaluate(logs)[0]
