"""`basic` and `advanced`: Thompson sampling on the paper's piecewise-linear model.

The next trial is the exact minimum of a draw from the posterior, in place of the paper's random
step. A run lasts for as long as it improves on itself. The functions then describe one basin well
and no other, so the search restarts. Restarts depend on no seed, so a new process replays the
trials and is in the same run.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..acquisition.context import AcquisitionContext, log_expected_improvement
from ..acquisition.maximise import Score, best_mutation, best_of, coordinate_search
from ..acquisition.region import Region
from ..arrays import Floats, Ints
from ..gp.targets import ranking, targets_and_order
from ..gp.window import surplus
from ..models import Advanced, PaperModel
from ..study.observation import Merit, Observation
from ..study.study import Study
from .paper import explore
from .piecewise import Chain, Knots, RecursiveFit

RECENT_TRIALS = 128
_LEAST_PATIENCE_TRIALS, _PATIENCE_PER_PARAMETER = 32, 3
_KEPT_SHARE = 0.25  # A restart keeps the worst of the recent trials, which are bad in most basins.
_OVERLAP_TRIALS = 16  # For so long, trials of the last run may still come in.


class Progress:
    """Whether a search still improves on its own best trial."""

    def __init__(self) -> None:
        # Far from the study's best a pruner stops every trial, so those have their own record.
        self._records: dict[bool, Merit] = {}
        self.waited, self.has_stalled = 0, False

    def add(self, trial: Observation) -> None:
        record = self._records.get(trial.is_reliable)
        if record is None or trial.merit < record:
            self._records[trial.is_reliable], self.waited = trial.merit, 0
        # Several objectives have no one basin, and another sampler's trial says nothing of ours.
        elif len(trial.values) == 1 and not trial.imported:
            self.waited += 1
        patience = _LEAST_PATIENCE_TRIALS + _PATIENCE_PER_PARAMETER * len(trial.params)
        self.has_stalled = self.waited >= patience


class ThompsonRun:
    """It goes on from the `earlier` trials or, if it starts `afresh`, from the worst of them."""

    def __init__(self, earlier: Sequence[Observation] = (), *, afresh: bool = False) -> None:
        self.unread = list(earlier)  # The model has yet to read them.
        self.recent: deque[Observation] = deque(maxlen=RECENT_TRIALS)
        self.count, self._progress = 0, Progress()
        # A trial that beats this right after a restart is from the last basin.
        self._worst_kept: Merit | None = None
        if afresh:
            worst_first = sorted(earlier, key=lambda each: each.merit, reverse=True)
            kept = worst_first[: 1 + int(_KEPT_SHARE * len(earlier))]
            self.unread, self._worst_kept = sorted(kept, key=lambda each: each.row), kept[-1].merit
        for observation in self.unread:
            self._progress.add(observation)
        self.wait_anew()

    @property
    def is_over(self) -> bool:
        return self._progress.has_stalled

    def add(self, observation: Observation) -> None:
        self.count += 1
        if (
            self._worst_kept
            and self.count <= _OVERLAP_TRIALS
            and observation.merit < self._worst_kept
        ):
            return
        self.unread.append(observation)
        self.recent.append(observation)
        self._progress.add(observation)

    def wait_anew(self) -> None:
        self._progress.waited, self._progress.has_stalled = 0, False


MEMORY_TRIALS = 128
_REVIEW_TRIALS = 16  # After so many, some trials are forgotten and the others weighed anew.
_BATCH_TRIALS = 1024
_FEW_VARIABLES = 20


class _Memory:
    """It keeps the best trials, as many of the latest, and those since its last review."""

    def __init__(self, study: Study, knots: Knots, chain: Chain, least_noise: float) -> None:
        self._study, self._knots, self._chain = study, knots, chain
        self._least_noise = least_noise
        self.forget()

    def forget(self) -> None:
        self.observations: list[Observation] = []
        self._fit: RecursiveFit | None = None
        self._unreviewed = 0
        self.variables = 1.0  # A trial has so many on average.

    @property
    def coverage(self) -> float:
        """How much of the space the trials can cover: 1 with few variables, and less with many."""
        return float(min(_FEW_VARIABLES / self.variables, 1) ** 0.75)

    def update(self, new: list[Observation], history: Sequence[Observation]) -> RecursiveFit:
        # Stopped trials may have new estimates.
        self.observations = [history[each.row] for each in self.observations + new]
        if self._fit is None or len(new) > MEMORY_TRIALS // 2:
            self._fit = self._fitted_anew()
            return self._fit
        for levels in self._knots.levels(self._study.points(new)):
            self._fit.add(self._chain.features(levels[None]), self._least_noise)
        self._unreviewed += len(new)
        if self._unreviewed >= _REVIEW_TRIALS:
            rows = _worth_keeping(self.observations)
            self.observations = [self.observations[row] for row in rows]
            self._unreviewed = 0
            self._fit.keep(rows, self._noises())
        return self._fit

    def _fitted_anew(self) -> RecursiveFit:
        known, self.observations, self._unreviewed = self.observations, [], 0
        for start in range(0, len(known), _BATCH_TRIALS):
            pool = self.observations + known[start : start + _BATCH_TRIALS]
            self.observations = [pool[row] for row in _worth_keeping(pool)]
        points = self._study.points(self.observations)
        self.variables = max(float(np.isfinite(points).sum(axis=1).mean()), 1)
        features = self._chain.features(self._knots.levels(points))
        return RecursiveFit(self._chain.prior(self.variables), features, self._noises())

    def _noises(self) -> Floats:
        """The functions cannot fit everything, so a trial counts less the further it is behind.

        The latest count in full, or their mistakes would be made again. In a wide space no trial
        can be spared.
        """
        count = len(self.observations)
        behind, age = np.argsort(ranking(self.observations)) / count, np.linspace(1, 0, count)
        return np.asarray(self._least_noise + self.coverage * behind**2 * np.sqrt(age))


def _worth_keeping(observations: Sequence[Observation]) -> Ints:
    return np.delete(np.arange(len(observations)), surplus(ranking(observations), MEMORY_TRIALS))


_NOISE_PER_REGULARIZATION, _LEAST_NOISE = 10, 1e-8
# A draw's spread is tried at these multiples of the posterior's.
_SPREADS = 0.7 * 1.5 ** np.arange(5)
_PULL = 2  # In a wide space the paper's convex c_0 pulls towards the best trial, so strongly.
_EXPLORED_POINTS = 32
_PARENT_TRIALS, _STEP_UNITS = 4, 0.15
# Where candidates have weights, a draw's gain is taken to have this deviation, in targets.
_DRAW_DEVIATION = 0.3


class _Draw(NamedTuple):
    weights: Floats
    levels: Ints  # Its minimum lies at these.
    point: Floats  # (1, d)


class ThompsonSampler:
    """Proposes the trials of one run after another."""

    def __init__(self, study: Study, settings: PaperModel) -> None:
        self._study, self._settings = study, settings
        self._run: ThompsonRun | None = None
        self._build()

    @property
    def observations(self) -> list[Observation]:
        return self._memory.observations

    def propose(self, context: AcquisitionContext, run: ThompsonRun) -> Floats | None:
        if self._study.layout.space is not self._space:
            remembered = self.observations
            self._build()
            self._memory.observations = remembered
        memory, region = self._memory, context.region
        if run is not self._run:
            self._run = run
            memory.forget()
        fit, run.unread = memory.update(run.unread, context.history), []
        targets, order = targets_and_order(memory.observations, region.rng)
        points = self._study.points(memory.observations)
        context = replace(context, region=(region := region.imputing_from(points[order])))
        # Equation 6 would crowd many trials, or trials at once, around one point.
        widens = len(context.history) > MEMORY_TRIALS or len(context.running) > 0
        draw = self._draw(
            fit, self._mean_weights(fit, targets, points[order[0]]), region, widens=widens
        )
        candidates = region.admit(draw.point)
        if len(candidates) and context.is_plain:
            return np.asarray(candidates[0])

        drawn = fit.features @ draw.weights
        eligible = order[context.may_be_incumbent(memory.observations)[order]]
        incumbent = drawn[eligible[0]] if len(eligible) else drawn.max()
        score = self._score(draw.weights, incumbent, context)
        if not len(candidates):
            candidates = region.admit(self._explored(draw.levels, region))
        if (best := best_of(score, candidates)) and context.is_plain:
            return best.point
        # The minimum knows nothing of conditions, rules, constraints or cost.
        best_few = points[np.append(eligible[:1], order)[:_PARENT_TRIALS]]
        mutated = best_mutation(score, region, np.vstack([draw.point, best_few]), _STEP_UNITS)
        best = max(filter(None, [best, mutated]), key=lambda each: each.score, default=None)
        return None if best is None else coordinate_search(score, region, best, _STEP_UNITS)

    def _build(self) -> None:
        settings = self._settings
        space = self._space = self._study.layout.space
        self._knots = Knots(space, [settings.count_knots(axis) for axis in space.axes])
        self._chain = Chain(self._knots.top, space.unordered, linked=isinstance(settings, Advanced))
        noise = max(_NOISE_PER_REGULARIZATION * settings.regularization, _LEAST_NOISE)
        self._memory = _Memory(self._study, self._knots, self._chain, noise)

    def _mean_weights(self, fit: RecursiveFit, targets: Floats, best: Floats) -> Floats:
        """The fitted weights, which in a wide space rise with the distance from the best trial."""
        weights, coverage = fit.weights(targets), self._memory.coverage
        if coverage < 1:
            distances = self._chain.squared_distances(self._knots.levels(best[None])[0])
            weights += (1 - coverage) * _PULL / np.sqrt(self._memory.variables) * distances
        return weights

    def _draw(self, fit: RecursiveFit, mean: Floats, region: Region, *, widens: bool) -> _Draw:
        """A function from the posterior, with its minimum. If that is taken, it may be widened."""
        rng, fixed = region.rng, self._knots.levels(region.fixed[None])[0]
        error = self._memory.coverage * fit.draw_error(rng)
        for spread in _SPREADS if widens else _SPREADS[:1]:
            weights = mean + spread * error
            levels = self._chain.minimum(weights, fixed)
            point = self._points(levels[None], rng)
            if not region.is_taken(point[0]):
                break
        return _Draw(weights, levels, point)

    def _explored(self, levels: Ints, region: Region) -> Floats:
        """Equation 6. A category that moves takes any other value."""
        top, rng = self._knots.top, region.rng
        moved = explore(
            np.tile(levels, (_EXPLORED_POINTS, 1)), top, self._settings.exploration, rng
        )
        others = (levels + 1 + (rng.random(moved.shape) * top).astype(int)) % (top + 1)
        jumps = region.space.unordered & (moved != levels)
        return self._points(np.where(jumps, others, moved), rng)

    def _points(self, levels: Ints, rng: np.random.Generator) -> Floats:
        """A knot stands for all values that are nearest to it."""
        knots = self._knots
        return knots.points(levels + knots.coarse * rng.uniform(-0.5, 0.5, levels.shape))

    def _score(self, weights: Floats, incumbent: float, context: AcquisitionContext) -> Score:
        def score(points: Floats) -> Floats:
            gains = incumbent - self._chain.features(self._knots.levels(points)) @ weights
            return log_expected_improvement(gains, _DRAW_DEVIATION) + context.log_weight(points)

        return score


class ThompsonSearch:
    """One run after another, each of which restarts from the worst trials of the last."""

    def __init__(self, study: Study, settings: PaperModel) -> None:
        self._study, self._sampler = study, ThompsonSampler(study, settings)
        self._run = ThompsonRun()

    def update(self, new: Sequence[Observation]) -> None:
        for observation in new:
            # In a space that has grown, there is more to find near the best trials.
            if observation.row <= self._study.grown_at:
                self._run.wait_anew()
            self._run.add(observation)
            if self._run.is_over:
                self._run = ThompsonRun(self._run.recent, afresh=True)

    def remembers(self, name: str) -> bool:
        return any(name in each.params for each in self._sampler.observations + self._run.unread)

    def propose(self, context: AcquisitionContext) -> Floats | None:
        return self._sampler.propose(context, self._run)
