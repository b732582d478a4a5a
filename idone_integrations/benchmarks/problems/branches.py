"""Spaces in which one parameter chooses among many branches. The score is the plain regret.

Each branch has floats, an optimum and a lowest value of its own.
"""

import time
import zlib
from dataclasses import dataclass

import numpy as np
import optuna

from ..runner import Problem, Result, Run, records_of, tenths
from ..samplers import optuna_sampler


@dataclass(frozen=True)
class Branching(Problem):
    name: str
    branches: int
    floats: int
    highest_floor: float = 1.0  # The lowest values are spread evenly from 0, in a random order.
    is_slope: bool = False  # If not, each branch is a bowl.
    shared_floats: int = 0
    noise: float = 0.0
    trials: int = 400

    def measure(self, run: Run) -> Result:
        rng = np.random.default_rng([run.seed, zlib.crc32(b"problem")])
        floors = rng.permutation(self.branches) / self.branches * self.highest_floor
        centres = rng.uniform(0.1, 0.9, (self.branches, self.floats))
        shared_centre = rng.uniform(0.1, 0.9, self.shared_floats)
        regrets: list[float] = []
        clock = [time.process_time()]

        def objective(trial: optuna.Trial) -> float:
            shared = [trial.suggest_float(f"x{i}", 0, 1) for i in range(self.shared_floats)]
            branch = trial.suggest_categorical("branch", range(self.branches))
            own = np.array([trial.suggest_float(f"{branch}.{i}", 0, 1) for i in range(self.floats)])
            height = own if self.is_slope else np.square(own - centres[branch])
            regret = float(floors[branch] + height.sum() + np.square(shared - shared_centre).sum())
            regrets.append(regret)
            clock.append(time.process_time())
            return regret + rng.normal(0, self.noise)

        sampler = optuna_sampler(run.sampler, run.problem)(seed=run.seed)
        optuna.create_study(sampler=sampler).optimize(objective, run.trials)
        return Result(run, records_of(regrets), tenths(np.diff(clock).tolist()))


BRANCHINGS = [
    Branching("bowls20", 20, 5),
    Branching("noisy-bowls20", 20, 5, shared_floats=3, noise=0.02),
    Branching("bowls200", 200, 4),
    Branching("slopes200", 200, 4, is_slope=True),
    Branching("floors200", 200, 4, highest_floor=200),
]
