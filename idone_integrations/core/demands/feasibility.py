"""The chance that a trial will neither fail nor break a constraint. It serves all three models."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import log_ndtr

from ..arrays import Floats, Ints
from ..candidates.maximise import Score
from ..regression.kernel import kernel_units
from ..regression.likelihood import KernelPrior
from ..regression.window import Policy, Window
from ..space.encoding import Space
from ..trials.observation import Observation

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
        self._windows: dict[_Targets, Window] = {}  # at most one each for failures and constraints
        self.first_rows: dict[str, int] = {}  # of each constraint in the history

    def move_to(self, space: Space) -> None:
        self._space = space
        for targets, window in self._windows.items():
            window.move_to(space, self._prior(targets))

    def observe(self, points: Floats, history: Sequence[Observation]) -> None:
        """`points` belong to the last observations of `history`."""
        new = history[-len(points) :]
        for observation in new:
            for name in observation.constraints:
                self.first_rows.setdefault(name, observation.row)
        if _failure_targets not in self._windows and any(o.failed for o in new):
            before = history[-len(points) - _MEMORY_TRIALS : -len(points)]
            self._add(_failure_targets, self._space.encode([o.params for o in before]), before)
        if _failure_targets in self._windows:
            self._add(_failure_targets, points, new)
        if rows := [i for i, observation in enumerate(new) if observation.constraints]:
            self._add(_constraint_targets, points[rows], [new[i] for i in rows])

    def log_chance(self, rng: np.random.Generator) -> Score | None:
        scores, failures = [], self._windows.get(_failure_targets)
        if failures and any(observation.failed for observation in failures.observations):
            scores.append(_not_failing(failures, rng))
        if constraints := self._windows.get(_constraint_targets):
            scores.append(_within_constraints(constraints, rng))

        def total(points: Floats) -> Floats:
            units = kernel_units(self._space, points)
            return np.asarray(np.sum([score(units) for score in scores], axis=0))

        return total if scores else None

    def _add(self, targets: _Targets, points: Floats, observations: Sequence[Observation]) -> None:
        if targets not in self._windows:
            policy = Policy(_MEMORY_TRIALS, _both_sides, targets, most_trials_between_learning=64)
            self._windows[targets] = Window(self._prior(targets), policy)
        self._windows[targets].add(points, kernel_units(self._space, points), observations)

    def _prior(self, targets: _Targets) -> KernelPrior:
        noise = _FAILURE_NOISE_SHARE if targets is _failure_targets else _CONSTRAINT_NOISE_SHARE
        return KernelPrior.default(self._space, noise=noise)


def _both_sides(observations: Sequence[Observation]) -> Ints:
    """The latest good and the latest bad observations in turn, so that neither side is lost."""
    bad = np.array([o.failed or o.violation > 0 for o in observations])[::-1]
    place = np.where(bad, np.cumsum(bad), np.cumsum(~bad))
    return len(bad) - 1 - np.argsort(place, kind="stable")


def _failure_targets(observations: Sequence[Observation]) -> Floats:
    return np.array([[float(observation.failed) for observation in observations]])


def _constraint_targets(observations: Sequence[Observation]) -> Floats:
    """A row for each constraint, with its sign kept and its outliers drawn in."""
    rows = []
    for name in dict.fromkeys(name for o in observations for name in o.constraints):
        values = np.array([o.constraints.get(name, np.nan) for o in observations])
        sizes = np.abs(values[np.isfinite(values) & (values != 0)])
        typical = np.median(sizes) if len(sizes) else 1.0
        # A yes-or-no constraint is met at exactly 0, which is no near miss.
        met = np.isnan(values) | ((values == 0) & ~(values < 0).any())
        rows.append(np.arcsinh(np.clip(np.where(met, -typical, values) / typical, -100, 100)))
    return np.array(rows)


def _not_failing(window: Window, rng: np.random.Generator) -> Score:
    (failed,) = _failure_targets(window.observations)
    fit = window.factor(rng).fit(failed)
    fitted = failed - fit.factor.kernel.noise * fit.weights  # the mean at the trials themselves
    # Failures that strike everywhere alike are no reason to move.
    usual = 0.0 if failed.all() else np.clip(np.median(fitted[failed == 0]), 0, 0.9)
    tolerated = max(_TOLERATED_RISK, 1 / failed.sum())  # a lone failure may be chance

    def score(units: Floats) -> Floats:
        risk = np.clip((fit.mean(fit.similarity(units)) - usual) / (1 - usual), 0, None)
        excess = np.maximum(risk - tolerated, 0)
        return np.asarray(-_LOG_PENALTY_PER_RISK * risk - _LOG_PENALTY_PER_EXCESS_RISK * excess)

    return score


def _within_constraints(window: Window, rng: np.random.Generator) -> Score:
    factor = window.factor(rng)
    fits = [factor.fit(row) for row in _constraint_targets(window.observations)]

    def score(units: Floats) -> Floats:
        similarity = fits[0].similarity(units)
        unexplained = factor.unexplained(similarity) + factor.kernel.noise
        margins = [
            -fit.mean(similarity) / np.sqrt(max(fit.prior_variance, 0.01) * unexplained)
            for fit in fits
        ]
        return np.asarray(log_ndtr(margins).sum(axis=0))

    return score
