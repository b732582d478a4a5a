"""The default strategy: Bayesian optimisation, which in a long study alternates with local search.

A Bayesian phase has a set number of trials. Then a run of CMA-ES or of the paper's model goes on
until it stalls, and the next Bayesian phase begins.

The schedule depends on no seed, so a new process replays the trials and is in the same phase. A
study that changes starts the schedule anew, so the Gaussian process deals with every change first.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..acquisition.context import AcquisitionContext
from ..acquisition.priors import PriorKnowledge
from ..arrays import Bools, Floats, Ints
from ..gp.kernel import is_absent, kernel_units
from ..models import Advanced, Basic, PaperModel
from ..space.encoding import Space
from ..study.observation import Merit, Observation
from ..study.study import Study
from .bayesian import BayesianSearch
from .branches import BranchSearch
from .cmaes import CmaRun, EncodedTrial, Gaussian
from .thompson import MEMORY_TRIALS, RECENT_TRIALS, Progress, ThompsonRun, ThompsonSampler

_FIRST_PHASE_TRIALS = 100
_LATER_PHASE_TRIALS = 20
_FEWEST_LEVELS = 5  # CMA-ES leaves a number with fewer levels alone, like a category.
_MOST_AXES = 100  # The covariance of more would take too many trials to learn.
_REFINING_SIGMA_UNITS, _RESTART_SIGMA_UNITS = 0.1, 0.2
# A restart begins in a box of this side, around the middle or the warm start.
_RESTART_BOX_UNITS = 0.4
_UNTRIED, _NOTHING_FOUND = (-math.inf, -math.inf), (math.inf, math.inf)


@dataclass
class BayesianPhase:
    trials_left: int
    found_best: bool = False  # The study's best trial comes from this phase.


class Schedule:
    """Which phase a study is in, given its trials in order."""

    def __init__(self, space: Space, knowledge: PriorKnowledge) -> None:
        self._space, self._knowledge = space, knowledge
        self.phase: BayesianPhase | CmaRun | ThompsonRun = BayesianPhase(
            _FIRST_PHASE_TRIALS, found_best=True
        )
        self.best: EncodedTrial | None = None
        self.cma_runs_begun, self._progress = 0, Progress()
        self._recent: deque[Observation] = deque(maxlen=RECENT_TRIALS)
        self._latest_bests: dict[type, Merit] = {}  # Each kind of run has its latest best.
        # The paper's model is exact only where it has a knot on every level.
        self._knots_fit = bool(space.levels.max() <= PaperModel.max_knots)

    @property
    def has_run_local_search(self) -> bool:
        return bool(self._latest_bests)

    def add(self, trial: EncodedTrial) -> None:
        phase, observation = self.phase, trial.observation
        self._recent.append(observation)
        if self.best is None or _outranks(observation, self.best.observation):
            self.best = trial
            if isinstance(phase, BayesianPhase):
                phase.found_best = True
        if observation.imported:  # Another sampler's trial says nothing of our steps.
            return
        if isinstance(phase, BayesianPhase):
            phase.trials_left -= 1
            if phase.trials_left == 0:
                self.phase = self._after_bayesian_phase(phase, self.best)
            return
        self._progress.add(observation)
        if observation.is_reliable:
            self._latest_bests[type(phase)] = min(
                self._latest_bests[type(phase)], observation.merit
            )
        if isinstance(phase, ThompsonRun):
            phase.add(observation)
        else:
            phase.add(trial)
        if phase.is_over or (self._knots_fit and self._progress.has_stalled):
            self.phase = self._bayesian_phase_after(phase, self.best)

    def _after_bayesian_phase(
        self, phase: BayesianPhase, best: EncodedTrial
    ) -> BayesianPhase | CmaRun | ThompsonRun:
        """Of the kinds of run that suit the space, the one whose latest run found the better trial.

        It refines what the Bayesian phase has found. If that found nothing, it tries another basin.
        """
        space = self._space
        numeric = ~space.unordered & (space.levels >= _FEWEST_LEVELS)
        columns = np.flatnonzero(numeric & ~is_absent(best.units))
        kinds = [CmaRun] * (2 <= len(columns) <= _MOST_AXES) + [ThompsonRun] * self._knots_fit
        if not kinds:
            return BayesianPhase(_LATER_PHASE_TRIALS)
        kind = min(kinds, key=lambda kind: self._latest_bests.get(kind, _UNTRIED))
        self._latest_bests[kind], self._progress = _NOTHING_FOUND, Progress()
        if kind is CmaRun:
            return self._cma_run(best, columns, afresh=not phase.found_best)
        older_best = [best.observation] * (best.observation.row < self._recent[0].row)
        return ThompsonRun([*older_best, *self._recent], afresh=not phase.found_best)

    def _cma_run(self, best: EncodedTrial, columns: Ints, *, afresh: bool) -> CmaRun:
        if afresh:
            place = np.random.default_rng(self.cma_runs_begun).uniform(-0.5, 0.5, len(columns))
            centre = self._knowledge.centre(self._space, self.cma_runs_begun)[columns]
            mean, sigma = (centre + _RESTART_BOX_UNITS * place).clip(0, 1), _RESTART_SIGMA_UNITS
        else:
            mean, sigma = best.units[columns].clip(0, 1), _REFINING_SIGMA_UNITS
        self.cma_runs_begun += 1
        return CmaRun(self._space, best.point, columns, Gaussian(mean, sigma))

    def _bayesian_phase_after(
        self, phase: CmaRun | ThompsonRun, best: EncodedTrial
    ) -> BayesianPhase:
        """The parameters that CMA-ES left alone get as many trials each as those that it moved."""
        if isinstance(phase, ThompsonRun) or self._knots_fit:
            return BayesianPhase(_LATER_PHASE_TRIALS)
        moved = len(phase.columns)
        left_alone = int((~is_absent(best.units)).sum()) - moved
        return BayesianPhase(max(_LATER_PHASE_TRIALS, phase.count * left_alone // moved))


def _outranks(trial: Observation, best: Observation) -> bool:
    """Only a complete trial can, since a stopped one's value may be a report in other units."""
    return trial.is_reliable and (not best.is_reliable or trial.merit < best.merit)


class DefaultSearch:
    def __init__(self, study: Study, memory: int, knowledge: PriorKnowledge) -> None:
        self._study, self._space, self._knowledge = study, study.layout.space, knowledge
        self._bayesian, self._branch_search = BayesianSearch(study, memory), BranchSearch()
        self._has_costs = False
        self._thompson: ThompsonSampler | None = None  # It is made when it is first needed.
        self._start_anew([])

    def remembers(self, name: str) -> bool:
        return self._bayesian.remembers(name)

    def update(self, new: Sequence[Observation]) -> None:
        grown_at = self._study.grown_at
        if self._study.layout.space is not self._space:
            self._space, earlier = self._study.layout.space, (t.observation for t in self._trials)
            self._start_anew(self._encoded([trial for trial in earlier if trial.row >= grown_at]))
        self._bayesian.update(new)
        for trial in self._encoded(new):
            if trial.observation.cost and not self._has_costs:
                self._has_costs = True
                self._start_anew([])
            # Several objectives have no one basin to descend.
            if trial.observation.row >= grown_at and len(trial.observation.values) == 1:
                self._trials.append(trial)
                self.schedule.add(trial)

    def propose(self, context: AcquisitionContext) -> Floats | None:
        if (point := self._branch_search.propose(context)) is not None:
            return point
        last_challenger_row = self._branch_search.branches.last_challenger_row
        if self._trials and self._trials[0].observation.row <= last_challenger_row:
            # A local run keeps to one branch, so it waits until no other needs trials.
            self._start_anew([t for t in self._trials if t.observation.row > last_challenger_row])
        best, history = self.schedule.best, context.history
        if best and best.observation.is_reliable > history[best.observation.row].is_reliable:
            # The best trial has turned out to be stopped or anomalous.
            self._start_anew(
                [t._replace(observation=history[t.observation.row]) for t in self._trials]
            )
        phase = self.schedule.phase if self._schedule_holds(context) else None
        if isinstance(phase, CmaRun) and (point := phase.propose(context)) is not None:
            return point
        if isinstance(phase, ThompsonRun):
            self._thompson = self._thompson or ThompsonSampler(self._study, _model_for(self._space))
            return self._thompson.propose(context, phase)
        return self._bayesian.propose(context)

    def _encoded(self, trials: Sequence[Observation]) -> list[EncodedTrial]:
        points = self._study.points(trials)
        return list(map(EncodedTrial, points, kernel_units(self._space, points), trials))

    def _schedule_holds(self, context: AcquisitionContext) -> bool:
        """It does not if a fixed value, a range, a rule or a constraint rules out its best trial.

        That may be for this one trial. If it lasts for as long as the first Bayesian phase, a new
        schedule starts from the trial with which it began.
        """
        best = self.schedule.best
        if (
            best is None
            or not self.schedule.has_run_local_search
            or _hold_today([best], context)[0]
        ):
            return True
        if not _hold_today(self._trials[-_FIRST_PHASE_TRIALS:], context).all():
            return False
        last_ruled_out = np.flatnonzero(~_hold_today(self._trials, context)).max(initial=-1)
        self._start_anew(self._trials[last_ruled_out + 1 :])
        return True

    def _start_anew(self, trials: list[EncodedTrial]) -> None:
        self._trials, self.schedule = trials, Schedule(self._space, self._knowledge)
        self._thompson = None
        for trial in trials:
            self.schedule.add(trial)


def _model_for(space: Space) -> PaperModel:
    """With more variables than trials in memory, there is nothing left to learn links from."""
    return Basic() if len(space) > MEMORY_TRIALS else Advanced()


def _hold_today(trials: Sequence[EncodedTrial], context: AcquisitionContext) -> Bools:
    return context.hold_today([trial.observation for trial in trials])
