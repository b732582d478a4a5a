"""The default model: a fit to ranks in dual form, and the point of greatest expected improvement."""

from collections.abc import Sequence

import numpy as np
from scipy.special import erfcx, ndtri

from ._knobs import X
from .arrays import Floats, Ints
from .evidence import KernelPrior
from .kernel import Kernel, axis_distances, kernel_units
from .observation import Observation
from .region import Region
from .regression import Factor, Fit
from .search import Score, maximise
from .space import Space
from .targets import *


def warp(v, kind=None):
    kind = kind or X.get("warp", "normal")
    if kind == "normal":
        return normal_scores(v)
    q = quantiles(v)
    if kind == "uniform":
        return q * 3.4
    if kind == "log":
        return np.log(q + X.get("lq", 0.02))
    if kind == "sqrt":
        return np.sqrt(q) * 4
    v = clip_infinities(v)
    s = np.quantile(v, X.get("wq", 0.25)) - v.min() or np.ptp(v) or 1
    z = np.log1p((v - v.min()) / s)
    if kind == "val2":
        z = np.log1p(z)
    if kind == "sat":
        z = (v - v.min()) / s; z = z / (1 + z)
    if kind == "blend":
        z = z / (z.std() or 1) + normal_scores(v)
    return (z - z.mean()) / (z.std() or 1)


def _priority(observations: Sequence[Observation]) -> Ints:
    return best_first(value_matrix(observations), np.array([o.violation for o in observations]))


def _targets(observations: Sequence[Observation]) -> Floats:
    return np.array([warp(column) for column in value_matrix(observations).T])


def log_expected_improvement(gain: Floats, deviation: Floats) -> Floats:
    z = np.maximum(gain / deviation, -1e4)
    below = -np.abs(z)
    # h(z) = phi(z) + z Phi(z), written so that it does not underflow, and h(z) = z + h(-z).
    log_h = np.log(0.3989422804014327 + below * erfcx(-below / np.sqrt(2)) / 2) - below**2 / 2
    return np.log(deviation) + np.where(z > 0, np.log(np.abs(z) + np.exp(log_h)), log_h)


class PairwiseSurrogate:
    def __init__(self, space: Space, memory: int) -> None:
        from .window import Window
        self._space = space
        prior = KernelPrior.default(space)
        self._window = Window(prior, X.get("mem", memory), _priority, _targets)
        self.t = 0

    def observe(self, points: Floats, observations: Sequence[Observation]) -> None:
        self._window.add(points, kernel_units(self._space, points), observations)

    def propose(self, region: Region, running: Floats, log_chance: Score | None) -> Floats | None:
        space, window, rng = self._space, self._window, region.rng
        self.t += 1
        factor = window.factor(rng)
        values = scalarise(value_matrix(window.observations), rng)
        violations = np.array([o.violation for o in window.observations])
        order = best_first(values[:, None], violations)
        region.guide = window.points[order]
        kernel = factor.kernel
        units = window.units
        dist = axis_distances(units[order[0]], units, kernel.unordered)
        radius = np.clip(np.sqrt(np.mean(dist[order[:8]] ** 2, axis=0)), 1e-4, 0.3)
        le = X.get("local", 0)
        local = bool(le) and self.t % le == le - 1 and len(values) >= X.get("lstart", 25)
        if X.get("lfloat") and (space.levels < 32).all(): local = False
        if local:
            near = np.argsort(np.square(dist * kernel.rates).sum(axis=1))[: X.get("ln", 40)]
            values, units = values[near], units[near]
            o = np.argsort(values)
            sp = np.sqrt(np.mean(dist[near][o[: X.get("lbest", 10)]] ** 2, axis=0))
            floor = np.maximum(1 / (space.levels - 1 + 1e-9), 1e-4)
            if X.get("liso"):
                f = np.sqrt(np.mean((sp * kernel.rates)[~kernel.unordered] ** 2)) if (~kernel.unordered).any() else 1
                rates = np.where(kernel.unordered, kernel.rates, kernel.rates * max(1, X["liso"] / max(f, 1e-4)))
            else:
                rates = np.where(kernel.unordered, kernel.rates, 1.732 / (X.get("ll", 3) * np.maximum(sp, floor * X.get("lf", .5))))
            lk = Kernel(kernel.unordered, rates, np.array(X.get("lmix", [.25, .25, .5])), X.get("lreach", 2) / len(space), X.get("lnoise", None) or kernel.noise)
            factor = Factor.of(lk, units)
            targets = warp(values, X.get("lwarp"))
            bases = window.points[near][o[:3]]
            feasible = violations[near] == 0
        else:
            targets = warp(values)
            bases = window.points[order[:X.get("top", 5)]]
            feasible = violations == 0
            radius = np.maximum(radius, X.get("minrad", 0.05))
        level = factor.level(targets)
        fit = factor.fit(targets, level + X.get("pess", 0) * (targets.max() - level))
        sm = fit.smoothed(targets)
        incumbent = (sm if X.get("smooth", 1) else targets)[feasible].min(initial=targets.max())
        if X.get("sbase") and not local:
            bases = window.points[np.argsort(sm)[:X.get("top", 5)]]
        dev = X.get("ldev", X.get("dev", 0.8)) if local else X.get("dev", 0.8)
        if isinstance(dev, tuple): dev = dev[(self.t // (le or 1)) % len(dev)]
        fit = fit.awaiting(kernel_units(space, running))

        def score(points: Floats) -> Floats:
            similarity = fit.similarity(kernel_units(space, points))
            mean = fit.mean(similarity)
            chance = np.zeros(len(points)) if log_chance is None else log_chance(points)
            key = mean - chance
            if X.get("scr2"):
                key = key - X["scr2"] * np.sqrt(fit.prior_variance * np.maximum(1 - similarity.max(axis=1) ** 2, 0))
            short = np.argsort(key)[: X.get("screen", 32)]
            scores = np.full(len(points), -np.inf)
            deviation = dev * fit.deviation(similarity[short])
            scores[short] = log_expected_improvement(incumbent - mean[short], deviation)
            return scores + chance

        return maximise(score, region, bases, radius, local)
