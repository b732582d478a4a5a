"""The chance that a trial will give a result and break no constraint.

Each constraint has a Gaussian process, and the chances of meeting them multiply the acquisition
function (Gardner and others, 2014). One that only says yes or no is classified, and failures are
regressed as 0 or 1.

The best point usually lies right at a limit, and the objective's model expects more just beyond it.
So a candidate must also reach a least chance (Gelbart and others, 2014).
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr

from ..arrays import Floats, Ints
from ..gp.kernel import kernel_units
from ..gp.likelihood import KernelPrior
from ..gp.posterior import KernelFit, KernelMatrix, classify
from ..gp.targets import ranking
from ..gp.window import Policy, Window
from ..study.observation import Observation
from ..study.study import Study
from .maximise import Score

_Targets = Callable[[Sequence[Observation]], Floats]

_MEMORY_TRIALS, _RELEARN_TRIALS = 192, 64
# The objective's model never sees a failing region, and may expect any gain there. So past this
# risk the penalty must be able to outweigh it.
_TOLERATED_RISK = 0.2
_LOG_PENALTY_PER_RISK, _LOG_PENALTY_PER_EXCESS_RISK = 3, 300
_NEEDED_CHANCE = 0.8  # A candidate must be so likely to meet the constraints.
_STEEPNESS = 1000  # A shortfall in log chance counts so many times, to outweigh any gain.
# Behind a yes or no lies a quantity that is smoother than the step that the kernel has learnt.
_LATENT_STRETCH = 4
_EXACT_NOISE, _CHANCE_NOISE = 1e-4, 1.0
# Answers look like chance right at an exact limit too, so chance must explain each so much better.
_LOG_ODDS_OF_EXACT = 0.1


class Feasibility:
    """Models of the failures and the constraints. Each is made when a trial first calls for it."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._windows: dict[_Targets, Window] = {}  # There is one for each kind of target.
        self._stops_read = 0

    def update(self, new: Sequence[Observation], history: Sequence[Observation]) -> None:
        """`new` are the last of `history`."""
        if _failure_targets not in self._windows and not all(o.values for o in new):
            self._add(_failure_targets, history[-len(new) - _MEMORY_TRIALS : -len(new)])
        if _failure_targets in self._windows:
            self._add(_failure_targets, new)
        if constrained := [observation for observation in new if observation.constraints]:
            self._add(_constraint_targets, constrained)

    def log_chance(
        self, rng: np.random.Generator, history: Sequence[Observation], *, avoid_stops: bool
    ) -> Score | None:
        scores, failures = [], self._windows.get(_failure_targets)
        if failures and not all(observation.values for observation in failures.observations):
            scores.append(_log_chance_of_no(_failure_targets, failures, rng))
        if avoid_stops:
            scores.append(_log_chance_of_no(_stop_targets, self._stops(history), rng))
        if constraints := self._windows.get(_constraint_targets):
            scores.append(_within_constraints(constraints, rng))

        space = self._study.layout.space

        def total(points: Floats) -> Floats:
            units = kernel_units(space, points)
            return np.asarray(np.sum([score(units) for score in scores], axis=0))

        return total if scores else None

    def _stops(self, history: Sequence[Observation]) -> Window:
        new = [o for o in history[-_MEMORY_TRIALS:] if o.values and o.row >= self._stops_read]
        self._stops_read = len(history)
        if new:
            self._add(_stop_targets, new)
        return self._windows[_stop_targets]

    def _add(self, targets: _Targets, observations: Sequence[Observation]) -> None:
        if targets not in self._windows:
            policy = Policy(
                _MEMORY_TRIALS, _both_sides, targets, KernelPrior.default, _RELEARN_TRIALS
            )
            self._windows[targets] = Window(self._study, policy)
        self._windows[targets].add(observations)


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
    """Whether to aim for a trial that the pruner will let complete.

    Only a complete trial is a result. So while the best forecast is a stopped trial's, half of the
    proposals avoid the regions where trials get stopped.
    """
    observations = history[-_MEMORY_TRIALS:]
    if not any(observation.is_ahead for observation in observations):
        return False
    valued = [observation for observation in observations if observation.values]
    return bool(valued[ranking(valued)[0]].estimated and rng.random() < 0.5)


def _constraint_rows(observations: Sequence[Observation]) -> Floats:
    """A row for each constraint, squashed without changing its sign. Unchecked trials have NaN."""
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
    """The rows without gaps, from which the kernel that all constraints share is learnt."""
    rows = _constraint_rows(observations)
    return np.where(np.isnan(rows), np.nanmean(rows, axis=1, keepdims=True), rows)


def _log_chance_of_no(targets_of: _Targets, window: Window, rng: np.random.Generator) -> Score:
    (failed,) = targets_of(window.observations)
    fit = window.matrix(rng).fit(failed)
    fitted = failed - fit.matrix.kernel.noise * fit.weights  # This is the mean at the trials.
    # Failures that strike everywhere alike are no reason to move.
    usual = 0.0 if failed.all() else np.clip(np.median(fitted[failed == 0]), 0, 0.9)
    tolerated = max(_TOLERATED_RISK, 1 / max(failed.sum(), 1))  # A lone failure may be chance.

    def score(units: Floats) -> Floats:
        risk = np.clip((fit.mean(fit.similarity(units)) - usual) / (1 - usual), 0, None)
        excess = np.maximum(risk - tolerated, 0)
        return np.asarray(-_LOG_PENALTY_PER_RISK * risk - _LOG_PENALTY_PER_EXCESS_RISK * excess)

    return score


def _within_constraints(window: Window, rng: np.random.Generator) -> Score:
    whole = window.matrix(rng)
    fits = [_fit_of_constraint(whole, row) for row in _constraint_rows(window.observations)]

    def log_chance(units: Floats) -> Floats:
        total = np.zeros(len(units))
        for fit in fits:
            similarity = fit.similarity(units)
            unexplained = fit.unexplained(similarity) + fit.matrix.kernel.noise
            deviation = np.sqrt(max(fit.prior_variance, 0.01) * unexplained)
            total += log_ndtr(-fit.mean(similarity) / deviation)
        return total

    feasible = whole.units[[not trial.violation for trial in window.observations]]
    if not len(feasible):
        return log_chance
    # If the noise is such that no trial is safe, a bar above them all would only stop the search.
    least = min(np.log(_NEEDED_CHANCE), 2 * np.quantile(log_chance(feasible), 0.75))

    def score(units: Floats) -> Floats:
        own = log_chance(units)
        return np.asarray(own - _STEEPNESS * np.maximum(least - own, 0))

    return score


def _fit_of_constraint(whole: KernelMatrix, row: Floats) -> KernelFit:
    kernel, known = whole.kernel, ~np.isnan(row)
    units, row = whole.units[known], row[known]
    if len(np.unique(row)) == 2 and row.min() < 0 < row.max():  # It only says yes or no.
        smoother = kernel.inverse_lengthscales / _LATENT_STRETCH
        (exact, exact_fit), (noisy, noisy_fit) = (
            classify(
                replace(kernel, inverse_lengthscales=smoother, noise=noise), units, np.sign(row)
            )
            for noise in (_EXACT_NOISE, _CHANCE_NOISE)
        )
        return noisy if noisy_fit - exact_fit > _LOG_ODDS_OF_EXACT * len(row) else exact
    return (whole if known.all() else KernelMatrix.of(kernel, units)).fit(row)
