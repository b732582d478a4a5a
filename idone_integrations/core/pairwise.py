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
    if X.get("tie") and np.ptp(v) > 0: s = np.quantile(v[v > v.min()], X.get("wq", .25)) - v.min()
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
        local = False
        stall = len(values) - 1 - values.argmin()
        if X.get("ties"): stall = 99 * ((values == values.min()).sum() >= X["ties"])
        away = X.get("away") if stall >= X.get("s0", 8) and self.t % X.get("ak", 2) == 0 else None
        targets = warp(values, X.get("awarp") if away else None)
        bases = window.points[order[:X.get("top", 5)]]
        feasible = violations == 0
        radius = np.maximum(radius, X.get("minrad", 0.05))
        level = factor.level(targets)
        fit = factor.fit(targets, level + X.get("pess", 0) * (targets.max() - level))
        sm = fit.smoothed(targets)
        incumbent = (sm if X.get("smooth", 1) else targets)[feasible].min(initial=targets.max())
        if X.get("sbase") and not local:
            bases = window.points[np.argsort(sm)[:X.get("top", 5)]]
        dev = X.get("adev", .8) if away else X.get("dev", 0.8)
        fit = fit.awaiting(kernel_units(space, running))

        def score(points: Floats) -> Floats:
            similarity = fit.similarity(kernel_units(space, points))
            mean = fit.mean(similarity)
            chance = np.zeros(len(points)) if log_chance is None else log_chance(points)
            if X.get("edge"): chance = chance - X["edge"] * (((points == space.low) | (points == space.high)) & ~space.unordered & (space.levels > 3)).sum(axis=1)
            if X.get("gum"): chance = chance + X["gum"] * rng.gumbel(size=len(points))
            return log_expected_improvement(incumbent - mean, dev * fit.deviation(similarity)) + chance

        if away in ("rand", "wide"):
            N = X.get("an", 32)
            if away == "rand":
                c = region.draw(N)
            else:
                top = window.points[order[:max(5, len(order) // 4)]]
                c = top[rng.integers(len(top), size=(N, len(space))), np.arange(len(space))]
                c = np.where(rng.random(c.shape) < X.get("amut", .3), region.draw(N), c)
            c = region.admit(c)
            if len(c):
                if X.get("aopt"): return c[fit.mean(fit.similarity(kernel_units(space, c))).argmin()]
                return c[score(c).argmax()]
        return maximise(score, region, bases, radius, local)
