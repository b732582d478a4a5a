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

_MEMORY_TRIALS = 192
# The objective's model never sees a failing region, and may expect any gain there. So past this
# risk the penalty must be able to outweigh it.
_TOLERATED_RISK = 0.2


class Feasibility:
    """Costs nothing until a trial fails or has constraints."""

    def __init__(self, space: Space, earlier: "Feasibility | None") -> None:
        self._space = space
        self._earlier: tuple[Window | None, ...] = (None, None)
        if earlier is not None:
            self._earlier = earlier._failures, earlier._constraints
        self._failures: Window | None = None
        self._constraints: Window | None = None
        self._first_rows: dict[str, int] = {}  # of each constraint in the history

    @property
    def constrained_since(self) -> int:
        return max(self._first_rows.values(), default=0)

    def observe(self, points: Floats, history: Sequence[Observation]) -> None:
        """`points` belong to the last observations of `history`."""
        new = history[-len(points) :]
        for observation in new:
            for name in observation.constraints:
                self._first_rows.setdefault(name, observation.row)
        if self._failures is None and any(observation.failed for observation in new):
            self._failures = self._window(_failure_targets, 0.05, self._earlier[0])
            earlier = history[: -len(points)][-_MEMORY_TRIALS:]
            self._add(self._failures, self._space.encode([o.params for o in earlier]), earlier)
        if self._failures is not None:
            self._add(self._failures, points, new)
        if rows := [i for i, observation in enumerate(new) if observation.constraints]:
            if self._constraints is None:
                self._constraints = self._window(_constraint_targets, 0.01, self._earlier[1])
            self._add(self._constraints, points[rows], [new[i] for i in rows])

    def log_chance(self, rng: np.random.Generator) -> Score | None:
        scores = []
        if self._failures is not None and any(o.failed for o in self._failures.observations):
            scores.append(_not_failing(self._failures, rng))
        if self._constraints is not None:
            scores.append(_within_constraints(self._constraints, rng))

        def total(points: Floats) -> Floats:
            units = kernel_units(self._space, points)
            return np.asarray(np.sum([score(units) for score in scores], axis=0))

        return total if scores else None

    def _window(
        self,
        targets: Callable[[Sequence[Observation]], Floats],
        noise: float,
        earlier: Window | None,
    ) -> Window:
        prior = KernelPrior.default(self._space, noise=noise)
        policy = Policy(_MEMORY_TRIALS, _both_sides, targets, most_trials_between_learning=64)
        return Window(prior, policy, earlier)

    def _add(self, window: Window, points: Floats, observations: Sequence[Observation]) -> None:
        window.add(points, kernel_units(self._space, points), observations)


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
    # Failures that strike everywhere alike are no reason to move.
    usual = 0.0 if failed.all() else np.clip(np.median(fit.smoothed(failed)[failed == 0]), 0, 0.9)
    tolerated = max(_TOLERATED_RISK, 1 / failed.sum())  # a lone failure may be chance

    def score(units: Floats) -> Floats:
        risk = np.clip((fit.mean(fit.similarity(units)) - usual) / (1 - usual), 0, None)
        return np.asarray(-3 * risk - 300 * np.maximum(risk - tolerated, 0))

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
