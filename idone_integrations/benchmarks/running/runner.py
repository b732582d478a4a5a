"""Running contestants on problems, resumably."""

import math
import multiprocessing
import signal
import time
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from ..problems.catalogue import Problem
from ..problems.training import Training
from .results import Result, Run, append_result, read_results
from .samplers import CONTESTANTS, Task, quiet

Job = tuple[Problem | Training, Run]


def run_one(job: Job) -> Result:
    problem, run = job
    measured = _train(problem, run) if isinstance(problem, Training) else _solve(problem, run)
    improvements, seconds = measured
    stretches = np.array_split(np.repeat(seconds, 1 if len(seconds) >= 10 else 10), 10)
    return Result(run, improvements, [round(float(part.mean()), 7) for part in stretches])


def _train(problem: Training, run: Run) -> tuple[list[tuple[int, float]], list[float]]:
    """The seconds include those of the simulated training, which are far fewer."""
    make = CONTESTANTS[run.sampler].sampler
    if make is None:
        raise ValueError(f"{run.sampler} is no Optuna sampler, so it cannot run {problem.name}.")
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


def run_all(jobs: Sequence[Job], path: Path, workers: int = 1) -> list[Result]:
    """The jobs' results. Those that `path` lacks are run, and appended as they finish."""
    results = read_results(path)
    missing = [job for job in jobs if job[1] not in results]
    with tqdm(total=len(jobs), initial=len(jobs) - len(missing), unit="run") as progress:
        for result in _run_each(missing, workers):
            append_result(path, result)
            results[result.run] = result
            progress.update()
    return [results[run] for _, run in jobs]


def _run_each(jobs: Sequence[Job], workers: int) -> Iterator[Result]:
    if workers == 1 or len(jobs) <= 1:
        yield from map(run_one, jobs)
        return
    # Ctrl-C is for the parent, which ends the workers as it leaves the block.
    context = multiprocessing.get_context("spawn")
    with context.Pool(workers, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        yield from pool.imap_unordered(run_one, jobs)
