"""Whose turn it is in a long study. Each finished trial is an event.

    ModelTurn --its trials have run--> Descent or Round --it has stalled--> ModelTurn

Nothing here depends on a seed, so a new process replays the trials and goes on with the turn.
It is in the very same state unless stopped trials have been estimated anew since they ended.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from ..arrays import Ints
from ..beliefs.knowledge import Knowledge
from ..chain.rounds import RECENT_TRIALS, Progress, Round
from ..descents.descent import Descent, Trial
from ..descents.gaussian import Gaussian
from ..models import PaperModel
from ..regression.kernel import is_absent
from ..space.encoding import Space
from ..study.observation import Merit, Observation

FIRST_TURN_TRIALS = 100
_LATER_TURN_TRIALS = 20
_FEWEST_LEVELS = 5  # a number with fewer is left to the model, like a category
_MOST_AXES = 100  # the covariance of more would take too many trials to learn
_REFINING_SIGMA_UNITS, _RESTART_SIGMA_UNITS = 0.1, 0.17
_RESTART_BOX_UNITS = 0.4  # the side of the box, around the belief's centre, where a restart begins
_UNTRIED, _NOTHING_FOUND = (-math.inf, -math.inf), (math.inf, math.inf)


@dataclass
class ModelTurn:
    trials_left: int
    found_best: bool = False  # the study's best trial comes from this turn


class Schedule:
    def __init__(self, space: Space, knowledge: Knowledge) -> None:
        self._space, self._knowledge = space, knowledge
        self.turn: ModelTurn | Descent | Round = ModelTurn(FIRST_TURN_TRIALS, found_best=True)
        self.best: Trial | None = None
        self.descents_begun, self._progress = 0, Progress()
        self._recent: deque[Observation] = deque(maxlen=RECENT_TRIALS)
        self._latest_bests: dict[type, Merit] = {}  # of the latest descent, and the latest round
        # The chain is exact only where it has a knot on every level.
        self._chain_fits = bool(space.levels.max() <= PaperModel.max_knots)

    @property
    def has_left_the_model(self) -> bool:
        return bool(self._latest_bests)

    def add(self, trial: Trial) -> None:
        turn, observation = self.turn, trial.observation
        self._recent.append(observation)
        if self.best is None or _outranks(observation, self.best.observation):
            self.best = trial
            if isinstance(turn, ModelTurn):
                turn.found_best = True
                if self._chain_fits and self.has_left_the_model:
                    turn.trials_left = max(turn.trials_left, _LATER_TURN_TRIALS)
        if observation.imported:  # another sampler's trial says nothing of our steps
            return
        if isinstance(turn, ModelTurn):
            turn.trials_left -= 1
            if turn.trials_left == 0:
                self.turn = self._after_model_turn(turn, self.best)
            return
        self._progress.add(observation)
        if observation.sets_standard:
            self._latest_bests[type(turn)] = min(self._latest_bests[type(turn)], observation.merit)
        if isinstance(turn, Round):
            turn.add(observation)
        else:
            turn.add(trial)
        if turn.is_over or (self._chain_fits and self._progress.has_stalled):
            self.turn = self._model_turn_after(turn, self.best)

    def _after_model_turn(self, turn: ModelTurn, best: Trial) -> ModelTurn | Descent | Round:
        """Of the searches that can run here, the one whose latest turn found the better trial.

        It refines what the model has found. If that found nothing, it tries another basin.
        """
        space = self._space
        numeric = ~space.unordered & (space.levels >= _FEWEST_LEVELS)
        columns = np.flatnonzero(numeric & ~is_absent(best.units))
        kinds = [Descent] * (2 <= len(columns) <= _MOST_AXES) + [Round] * self._chain_fits
        if not kinds:
            return ModelTurn(_LATER_TURN_TRIALS)
        kind = min(kinds, key=lambda kind: self._latest_bests.get(kind, _UNTRIED))
        self._latest_bests[kind], self._progress = _NOTHING_FOUND, Progress()
        if kind is Descent:
            return self._descent(best, columns, afresh=not turn.found_best)
        older_best = [best.observation] * (best.observation.row < self._recent[0].row)
        return Round([*older_best, *self._recent], afresh=not turn.found_best)

    def _descent(self, best: Trial, columns: Ints, *, afresh: bool) -> Descent:
        if afresh:
            place = np.random.default_rng(self.descents_begun).uniform(-0.5, 0.5, len(columns))
            centre = self._knowledge.centre(self._space, self.descents_begun)[columns]
            mean, sigma = (centre + _RESTART_BOX_UNITS * place).clip(0, 1), _RESTART_SIGMA_UNITS
        else:
            mean, sigma = best.units[columns].clip(0, 1), _REFINING_SIGMA_UNITS
        self.descents_begun += 1
        return Descent(self._space, best.point, columns, Gaussian(mean, sigma))

    def _model_turn_after(self, turn: Descent | Round, best: Trial) -> ModelTurn:
        """The parameters that a descent left alone get as many trials each as those it moved."""
        if isinstance(turn, Round) or self._chain_fits:
            return ModelTurn(_LATER_TURN_TRIALS)
        moved = len(turn.columns)
        left_alone = int((~is_absent(best.units)).sum()) - moved
        return ModelTurn(max(_LATER_TURN_TRIALS, turn.count * left_alone // moved))


def _outranks(trial: Observation, best: Observation) -> bool:
    """A stopped trial's value may be a raw report, in other units than the results."""
    return trial.sets_standard and (not best.sets_standard or trial.merit < best.merit)
