"""Whose turn it is in a long study. There are two states, and each finished trial is an event.

    ModelTurn --its trials have run--> Descent --converged or stagnant--> ModelTurn

Nothing here depends on a seed, so a new process replays the trials and goes on with the descent.
It is in the very same state unless stopped trials have been estimated anew since they ended.
"""

from dataclasses import dataclass

import numpy as np

from ..regression.kernel import is_absent
from ..space.encoding import Space
from .descent import Descent, Trial
from .gaussian import Gaussian

FIRST_TURN_TRIALS = 100
_LATER_TURN_TRIALS, _ADDITIVE_TURN_TRIALS = 20, 60
_MOST_ADDITIVE_LEVELS = 32  # with more on any axis, too few trials would share a level
_FEWEST_LEVELS = 5  # a number with fewer is left to the model, like a category
_MOST_AXES = 100  # the covariance of more would take too many trials to learn
_REFINING_SIGMA_UNITS, _RESTART_SIGMA_UNITS = 0.1, 0.17
_RESTART_BOX_UNITS = 0.4  # the side of the box, in the middle of the space, where a restart begins


@dataclass
class ModelTurn:
    trials_left: int
    found_best: bool = False  # the study's best trial comes from this turn
    additive: bool = False  # the model mostly asks what each level of each parameter does alone


class Schedule:
    def __init__(self, space: Space) -> None:
        self._space = space
        self.turn: ModelTurn | Descent = ModelTurn(FIRST_TURN_TRIALS, found_best=True)
        self.best: Trial | None = None
        self.descents_begun = 0

    def add(self, trial: Trial) -> None:
        turn, observation = self.turn, trial.observation
        if self.best is None or _outranks(trial, self.best):
            self.best = trial
            if isinstance(turn, ModelTurn):
                turn.found_best = True
        if observation.imported:  # another sampler's trial says nothing of our steps
            return
        if isinstance(turn, ModelTurn):
            turn.trials_left -= 1
            if turn.trials_left == 0:
                self.turn = self._after_model_turn(turn, self.best)
        else:
            turn.add(trial)
            if turn.is_over:
                self.turn = self._after_descent(turn, self.best)

    def _after_model_turn(self, turn: ModelTurn, best: Trial) -> ModelTurn | Descent:
        """Refine what the model has found. If it found nothing, try another basin."""
        space = self._space
        numeric = ~space.unordered & (space.levels >= _FEWEST_LEVELS)
        columns = np.flatnonzero(numeric & ~is_absent(best.units))
        if not 2 <= len(columns) <= _MOST_AXES:
            return ModelTurn(_LATER_TURN_TRIALS)
        if turn.found_best:
            mean, sigma = best.units[columns].clip(0, 1), _REFINING_SIGMA_UNITS
        else:
            place = np.random.default_rng(self.descents_begun).uniform(-0.5, 0.5, len(columns))
            mean, sigma = 0.5 + _RESTART_BOX_UNITS * place, _RESTART_SIGMA_UNITS
        self.descents_begun += 1
        return Descent(space, best.point, columns, Gaussian(mean, sigma))

    def _after_descent(self, descent: Descent, best: Trial) -> ModelTurn:
        """The parameters that the descent left alone get as many trials each as those it moved."""
        moved = len(descent.columns)
        left_alone = int((~is_absent(best.units)).sum()) - moved
        additive = bool(self._space.levels.max() <= _MOST_ADDITIVE_LEVELS)
        least = _ADDITIVE_TURN_TRIALS if additive else _LATER_TURN_TRIALS
        return ModelTurn(max(least, descent.count * left_alone // moved), additive=additive)


def _outranks(trial: Trial, best: Trial) -> bool:
    """A stopped trial's value may be a raw report, in other units than the results."""
    is_better = not best.observation.sets_standard or trial.merit < best.merit
    return trial.observation.sets_standard and is_better
