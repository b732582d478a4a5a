"""Running contestants on problems, resumably."""

import math
import multiprocessing
import signal
import time
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from tqdm import tqdm

from ..problems.catalogue import Problem
from ..problems.training import Training
from .results import Result, Run, append_result, read_results, tenths
from .samplers import CONTESTANTS, Task, optuna_sampler, quiet

NOTHING_TO_REPORT = "There is nothing to report: no run of this selection has a result."


class Measurable(Protocol):
    """A problem that runs its own study."""

    def measure(self, run: Run) -> Result: ...


Job = tuple[Problem | Training | Measurable, Run]


def run_one(job: Job) -> Result:
    problem, run = job
    if not isinstance(problem, Problem | Training):
        return problem.measure(run)
    measured = _train(problem, run) if isinstance(problem, Training) else _solve(problem, run)
    improvements, seconds = measured
    return Result(run, improvements, tenths(seconds))


def _train(problem: Training, run: Run) -> tuple[list[tuple[int, float]], list[float]]:
    """The seconds include those of the simulated training, which are far fewer."""
    make = optuna_sampler(run.sampler, problem.name)
    improvements, seconds = [(0, 0.0)], []
    with quiet():
        progress = problem.run(make(seed=run.seed), run.seed)
        resumed = time.process_time()
        for spent, score in progress:
            seconds.append(time.process_time() - resumed)
            if spent > 1:
                break
            if score < improvements[-1][1]:
                improvements.append((math.ceil(round(spent * run.trials, 9)) - 1, score))
            resumed = time.process_time()
    return improvements, seconds


def _solve(problem: Problem, run: Run) -> tuple[list[tuple[int, float]], list[float]]:
    # A stream of the problem's own: with the sampler's, the first guess could be the optimum.
    instance = problem.draw(np.random.default_rng([run.seed, zlib.crc32(b"problem")]))
    improvements: list[tuple[int, float]] = []
    seconds: list[float] = []
    resumed = time.process_time()

    def objective(values: Sequence[Any]) -> float:
        nonlocal resumed
        paused = time.process_time()
        seen, score = instance.measure(values)
        if score < (improvements[-1][1] if improvements else math.inf):
            improvements.append((len(seconds), score))
        seconds.append(paused - resumed)
        resumed = time.process_time()
        return seen

    task = Task(instance.axes, objective, run.trials, run.seed, run.in_flight, problem.cooling)
    CONTESTANTS[run.sampler].run(task)
    return improvements, seconds


@dataclass(frozen=True)
class Runner:
    output: Path
    workers: int = 1
    report_only: bool = False

    def results(self, batches: Sequence[Sequence[Job]], label: str | None = None) -> list[Result]:
        """Runs those that the file lacks, and appends them. One process runs all of a batch."""
        results = read_results(self.output)
        runs = [run for batch in batches for _, run in batch]
        if self.report_only:
            return [results[run] for run in runs if run in results]
        self.output.parent.mkdir(parents=True, exist_ok=True)
        missing = [[job for job in batch if job[1] not in results] for batch in batches]
        done = len(runs) - sum(map(len, missing))
        with tqdm(desc=label, total=len(runs), initial=done, unit="run", smoothing=0) as progress:
            for result in chain.from_iterable(self._run_each(list(filter(None, missing)))):
                append_result(self.output, result)
                results[result.run] = result
                progress.update()
        return [results[run] for run in runs]

    def beside_output(self, name: str) -> Path:
        return self.output.with_name(f"{self.output.stem}-{name}")

    def _run_each(self, batches: Sequence[Sequence[Job]]) -> Iterator[list[Result]]:
        if self.workers == 1 or len(batches) <= 1:
            yield from map(_run_batch, batches)
            return
        # Ctrl-C is for the parent, which ends the workers as it leaves the block.
        context = multiprocessing.get_context("spawn")
        with context.Pool(self.workers, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
            yield from pool.imap_unordered(_run_batch, batches)


def _run_batch(batch: Sequence[Job]) -> list[Result]:
    return [run_one(job) for job in batch]
