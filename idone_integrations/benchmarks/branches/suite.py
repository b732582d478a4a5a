"""Each branch has floats, an optimum and a floor of its own. The score is the regret."""

import time
import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import optuna

from ..reporting.report import Summary, curves_of, group, table, with_error
from ..running.results import Result, Run, records_of, tenths
from ..running.runner import NOTHING_TO_REPORT, Runner
from ..running.samplers import optuna_sampler, quiet

_MARKS = (50, 100, 400)  # in trials


@dataclass(frozen=True)
class Branching:
    branches: int
    floats: int
    highest_floor: float = 1.0  # the floors are spread evenly from 0, in a random order
    is_slope: bool = False  # or else a bowl
    shared_floats: int = 0
    noise: float = 0.0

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

        with quiet():
            sampler = optuna_sampler(run.sampler, run.problem)(seed=run.seed)
            optuna.create_study(sampler=sampler).optimize(objective, run.trials)
        return Result(run, records_of(regrets), tenths(np.diff(clock).tolist()))


_PROBLEMS = {
    "bowls20": Branching(20, 5),
    "noisy-bowls20": Branching(20, 5, shared_floats=3, noise=0.02),
    "bowls200": Branching(200, 4),
    "slopes200": Branching(200, 4, is_slope=True),
    "floors200": Branching(200, 4, highest_floor=200),
}


def compare(
    names: Sequence[str] | None, samplers: Sequence[str], seeds: range, runner: Runner
) -> str:
    if unknown := [name for name in names or () if name not in _PROBLEMS]:
        raise ValueError(f"Unknown problem {unknown[0]!r}; expected one of {', '.join(_PROBLEMS)}.")
    batches = [
        [(_PROBLEMS[name], Run(name, sampler, seed, _MARKS[-1]))]
        for seed in seeds
        for name in dict.fromkeys(names or _PROBLEMS)
        for sampler in samplers
    ]
    rows = [
        [name, sampler, *_cells(results)]
        for name, by_sampler in group(runner.results(batches)).items()
        for sampler, results in by_sampler.items()
    ]
    if not rows:
        raise ValueError(NOTHING_TO_REPORT)
    heading = "The regret after so many trials: mean ± standard error, lower is better."
    scores = table(["problem", "sampler", *map(str, _MARKS)], rows)
    return f"{heading}\n\n{scores}\n\nResults: {runner.output}"


def _cells(results: Sequence[Result]) -> list[str]:
    summaries = (Summary.of_curves(curves_of(results)[:, :mark]) for mark in _MARKS)
    return [with_error(each.mean, each.error, digits=3) for each in summaries]
