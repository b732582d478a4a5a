"""The chance that a trial will give a result and break no constraint, under any model."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import log_ndtr

from ..arrays import Floats, Ints
from ..candidates.maximise import Score
from ..regression.dual_fit import Factor
from ..regression.kernel import kernel_units
from ..regression.likelihood import KernelPrior
from ..regression.window import Policy, Window
from ..space.encoding import Space
from ..study.observation import Observation
from ..study.targets import ranking

_Targets = Callable[[Sequence[Observation]], Floats]

_MEMORY_TRIALS = 192
# The objective's model never sees a failing region, and may expect any gain there. So past this
# risk the penalty must be able to outweigh it.
_TOLERATED_RISK = 0.2
_LOG_PENALTY_PER_RISK, _LOG_PENALTY_PER_EXCESS_RISK = 3, 300
_FAILURE_NOISE_SHARE, _CONSTRAINT_NOISE_SHARE = 0.05, 0.01  # of the variance, a priori


class Feasibility:
    """Costs nothing until a trial fails or has constraints."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self._windows: dict[_Targets, Window] = {}  # for failures, stops and constraints
        self._stops_read = 0

    def move_to(self, space: Space) -> None:
        self._space = space
        for targets, window in self._windows.items():
            window.move_to(space, self._prior(targets))

    def observe(self, points: Floats, history: Sequence[Observation]) -> None:
        """`points` belong to the last observations of `history`."""
        new = history[-len(points) :]
        if _failure_targets not in self._windows and not all(o.values for o in new):
            before = history[-len(points) - _MEMORY_TRIALS : -len(points)]
            self._add(_failure_targets, self._space.encode([o.params for o in before]), before)
        if _failure_targets in self._windows:
            self._add(_failure_targets, points, new)
        if rows := [i for i, observation in enumerate(new) if observation.constraints]:
            self._add(_constraint_targets, points[rows], [new[i] for i in rows])

    def log_chance(
        self, rng: np.random.Generator, history: Sequence[Observation], *, avoid_stops: bool
    ) -> Score | None:
        scores, failures = [], self._windows.get(_failure_targets)
        if failures and not all(observation.values for observation in failures.observations):
            scores.append(_avoiding(_failure_targets, failures, rng))
        if avoid_stops:
            scores.append(_avoiding(_stop_targets, self._stops(history), rng))
        if constraints := self._windows.get(_constraint_targets):
            scores.append(_within_constraints(constraints, rng))

        def total(points: Floats) -> Floats:
            units = kernel_units(self._space, points)
            return np.asarray(np.sum([score(units) for score in scores], axis=0))

        return total if scores else None

    def _stops(self, history: Sequence[Observation]) -> Window:
        new = [o for o in history[-_MEMORY_TRIALS:] if o.values and o.row >= self._stops_read]
        self._stops_read = len(history)
        if new:
            self._add(_stop_targets, self._space.encode([o.params for o in new]), new)
        return self._windows[_stop_targets]

    def _add(self, targets: _Targets, points: Floats, observations: Sequence[Observation]) -> None:
        if targets not in self._windows:
            policy = Policy(_MEMORY_TRIALS, _both_sides, targets, most_trials_between_learning=64)
            self._windows[targets] = Window(self._prior(targets), policy)
        self._windows[targets].add(points, kernel_units(self._space, points), observations)

    def _prior(self, targets: _Targets) -> KernelPrior:
        noise = _CONSTRAINT_NOISE_SHARE if targets is _constraint_targets else _FAILURE_NOISE_SHARE
        return KernelPrior.default(self._space, noise=noise)


def _both_sides(observations: Sequence[Observation]) -> Ints:
    """The latest good and the latest bad observations in turn, so that neither side is lost."""
    bad = np.array([not o.values or o.violation > 0 for o in observations])[::-1]
    place = np.where(bad, np.cumsum(bad), np.cumsum(~bad))
    return len(bad) - 1 - np.argsort(place, kind="stable")


def _failure_targets(observations: Sequence[Observation]) -> Floats:
    return np.array([[float(not observation.values) for observation in observations]])


def _stop_targets(observations: Sequence[Observation]) -> Floats:
    return np.array([[float(observation.estimated) for observation in observations]])


def should_avoid_stops(rng: np.random.Generator, history: Sequence[Observation]) -> bool:
    """Half of the time while a stopped trial leads, for only a complete one is a result."""
    observations = history[-_MEMORY_TRIALS:]
    if not any(observation.is_ahead for observation in observations):
        return False
    valued = [observation for observation in observations if observation.values]
    return bool(valued[ranking(valued)[0]].estimated and rng.random() < 0.5)


def _constraint_rows(observations: Sequence[Observation]) -> Floats:
    """One for each constraint, with its sign kept and its outliers drawn in; NaN if not known."""
    rows = []
    for name in dict.fromkeys(name for o in observations for name in o.constraints):
        values = np.array([o.constraints.get(name, np.nan) for o in observations])
        sizes = np.abs(values[np.isfinite(values) & (values != 0)])
        typical = np.median(sizes) if len(sizes) else 1.0
        # A yes-or-no constraint is met at exactly 0, which is no near miss.
        met = np.isnan(values) | ((values == 0) & ~(values < 0).any())
        row = np.arcsinh(np.clip(np.where(met, -typical, values) / typical, -100, 100))
        first_row = min(o.row for o in observations if name in o.constraints)
        rows.append(np.where([o.was_checked(name, first_row) for o in observations], row, np.nan))
    return np.array(rows)


def _constraint_targets(observations: Sequence[Observation]) -> Floats:
    """For the kernel, which all constraints share."""
    rows = _constraint_rows(observations)
    return np.where(np.isnan(rows), np.nanmean(rows, axis=1, keepdims=True), rows)


def _avoiding(mishaps: _Targets, window: Window, rng: np.random.Generator) -> Score:
    (failed,) = mishaps(window.observations)
    fit = window.factor(rng).fit(failed)
    fitted = failed - fit.factor.kernel.noise * fit.weights  # the mean at the trials themselves
    # Failures that strike everywhere alike are no reason to move.
    usual = 0.0 if failed.all() else np.clip(np.median(fitted[failed == 0]), 0, 0.9)
    tolerated = max(_TOLERATED_RISK, 1 / max(failed.sum(), 1))  # a lone failure may be chance

    def score(units: Floats) -> Floats:
        risk = np.clip((fit.mean(fit.similarity(units)) - usual) / (1 - usual), 0, None)
        excess = np.maximum(risk - tolerated, 0)
        return np.asarray(-_LOG_PENALTY_PER_RISK * risk - _LOG_PENALTY_PER_EXCESS_RISK * excess)

    return score


def _within_constraints(window: Window, rng: np.random.Generator) -> Score:
    whole, rows = window.factor(rng), _constraint_rows(window.observations)
    scores = []
    for known in np.unique(~np.isnan(rows), axis=0):
        factor = whole if known.all() else Factor.of(whole.kernel, whole.units[known])
        scores.append(_meeting(factor, rows[(np.isnan(rows) != known).all(axis=1)][:, known]))
    return lambda units: np.sum([score(units) for score in scores], axis=0)


def _meeting(factor: Factor, rows: Floats) -> Score:
    """For constraints that are known of the same trials."""
    fits = [factor.fit(row) for row in rows]

    def score(units: Floats) -> Floats:
        similarity = fits[0].similarity(units)
        unexplained = factor.unexplained(similarity) + factor.kernel.noise
        margins = [
            -fit.mean(similarity) / np.sqrt(max(fit.prior_variance, 0.01) * unexplained)
            for fit in fits
        ]
        return np.asarray(log_ndtr(margins).sum(axis=0))

    return score
