"""A landscape as a user's script searches it, with an optimum that is known."""

import math

import numpy as np
import optuna
from optuna.trial import FrozenTrial

from .changes import Restriction, Script
from .landscapes import Landscape

_BRANCH_FLOORS, _EXTRA_BRANCH_FLOOR = (0.0, 0.1, 0.2), -1.0
_CHOICE_PENALTIES, _DEFAULT_CHOICE_PENALTY = (0.0, 0.05, 0.1, 0.15, 0.2), 0.1
_BEST_DEPTH, _DEPTH_PENALTY = 5, 0.02  # the latter for each squared level away from the best
_DEFAULT_FLOAT = 0.1
_SHORTFALL = 0.15  # how far below its optimum a restriction keeps `x`
_SLANT = 0.8  # how far the next float's optimum follows `x`, so that a restriction moves both
_DEAREST = 1000  # times the cheapest trial
RANDOM_COST = (_DEAREST - 1) / math.log(_DEAREST)  # the mean over all sizes


def cost_of(trial: FrozenTrial) -> float:
    return float(_DEAREST ** trial.params["size"])


class Objective:
    """One seed gives one function, whatever the script: a change leaves earlier values true."""

    def __init__(self, landscape: Landscape, script: Script, seed: int) -> None:
        self._landscape, self._script = landscape, script
        rng = np.random.default_rng([seed, 1])  # apart from the sampler's stream
        self._best_x = rng.uniform(0.35, 0.85)
        self.x_limit = self._best_x - _SHORTFALL
        self._floors = [*rng.permutation(_BRANCH_FLOORS).tolist(), _EXTRA_BRANCH_FLOOR]
        self._centres = rng.uniform(0.15, 0.85, (len(self._floors), 3)).tolist()
        self._extra_centres = rng.uniform(0.25, 0.85, script.extra_floats).tolist()
        self._choice_penalties = [
            rng.permutation(_CHOICE_PENALTIES).tolist() for _ in range(script.extra_categories)
        ]

    def value(self, trial: optuna.Trial) -> float:
        """Free of noise. It is NaN if the trial fails."""
        landscape, x_offset = self._landscape, self._suggest_x(trial) - self._best_x
        branch = self._suggest_branch(trial)
        offsets = [
            trial.suggest_float(f"y{branch}.{index}", 0, 1) - centre
            for index, centre in enumerate(self._centres[branch])
        ]
        offsets[0] -= _SLANT * x_offset
        for index in range(landscape.irrelevant_floats):
            trial.suggest_float(f"irrelevant{index}", 0, 1)
        value = landscape.height(x_offset**2 + sum(offset**2 for offset in offsets))
        value += self._extras(trial) + (self._floors[branch] if landscape.branches_by else 0)
        return math.nan if offsets[-1] > landscape.failing_margin else landscape.rounded(value)

    def optimum(self) -> float:
        script = self._script
        value = self._landscape.height(_SHORTFALL**2 if script.restriction else 0)
        value -= sum((_DEFAULT_FLOAT - centre) ** 2 for centre in self._extra_centres)
        value -= script.extra_categories * _DEFAULT_CHOICE_PENALTY
        if script.depths:
            value += _DEPTH_PENALTY * max(_BEST_DEPTH - script.depths, 0) ** 2
        return self._landscape.rounded(value + script.extra_branch * _EXTRA_BRANCH_FLOOR)

    def admits(self, trial: FrozenTrial) -> bool:
        """Whether the user could still take this trial, which may have run before the change."""
        if self._script.restriction is Restriction.FIXED_VALUE:
            return bool(trial.params["x"] == self.x_limit)
        return self._script.restriction is None or trial.params["x"] <= self.x_limit

    def _suggest_x(self, trial: optuna.Trial) -> float:
        restriction = self._script.restriction
        x = trial.suggest_float("x", 0, self.x_limit if restriction is Restriction.RANGE else 1)
        if restriction is Restriction.CONSTRAINT:
            trial.set_constraint("x", x - self.x_limit)
        return x

    def _suggest_branch(self, trial: optuna.Trial) -> int:
        count = len(_BRANCH_FLOORS) + self._script.extra_branch
        if self._landscape.branches_by is int:
            return trial.suggest_int("model", 0, count - 1)
        if self._landscape.branches_by is str:
            # Optuna refuses other choices under an old name.
            return int(trial.suggest_categorical(f"model of {count}", list(map(str, range(count)))))
        return 0

    def _extras(self, trial: optuna.Trial) -> float:
        """What the script's own parameters add. Their defaults add nothing."""
        script, value = self._script, 0.0
        for index, centre in enumerate(self._extra_centres):
            value += (trial.suggest_float(f"extra{index}", 0, 1) - centre) ** 2
            value -= (_DEFAULT_FLOAT - centre) ** 2
        for index, penalties in enumerate(self._choice_penalties):
            choice = trial.suggest_categorical(f"setting{index}", range(len(penalties)))
            value += penalties[choice] - _DEFAULT_CHOICE_PENALTY
        if script.depths:
            depth = trial.suggest_int("depth", 1, script.depths)
            value += _DEPTH_PENALTY * (depth - _BEST_DEPTH) ** 2
        if script.has_size:
            trial.suggest_float("size", 0, 1)
        return value
