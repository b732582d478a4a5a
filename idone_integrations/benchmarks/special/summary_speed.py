"""What a summary takes, and what `stop_when_settled` adds to a suggestion."""

import time
import tracemalloc
from functools import partial

import numpy as np
import optuna

from ...optuna_sampler.sampler import IDONESampler
from ...reviewing.functions import summarize
from ..reporting.report import table
from .timing import Timed, in_turns

_SIZES = ((100, 10), (100, 100), (3000, 100))  # trials, and parameters
_MARKS = (50, 500)


def measure_summaries() -> str:
    sizes = [[f"{n} trials of {d} floats", *_summary_of(n, d)] for n, d in _SIZES]
    stops = [[f"around trial {mark}", f"{_stopping_ratio(mark):.2f}"] for mark in _MARKS]
    first = table(["summarize", "seconds", "MB"], sizes)
    return f"{first}\n\n{table(['stop_when_settled', 'time with it / without'], stops)}"


def noisy_bowl(size: int, trial: optuna.Trial) -> float:
    point = np.array([trial.suggest_float(f"x{i}", 0, 1) for i in range(size)])
    noise = np.random.default_rng(trial.number).normal(0, 0.01)
    return float((point - 0.3) ** 2 @ 0.7 ** np.arange(size) + noise)


def _summary_of(trials: int, size: int) -> list[str]:
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    study.optimize(partial(noisy_bowl, size), trials)
    start = time.process_time()
    summarize(study)
    seconds = time.process_time() - start
    tracemalloc.start()  # it slows the code, so it gets a run of its own
    summarize(study)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [f"{seconds:.1f}", f"{peak / 1e6:.0f}"]


def _stopping_ratio(mark: int) -> float:
    samplers = [IDONESampler(seed=0, stop_when_settled=gain) for gain in (1e-30, False)]
    studies = [optuna.create_study(sampler=sampler) for sampler in samplers]
    timed = [Timed(partial(study.optimize, partial(noisy_bowl, 10))) for study in studies]
    with_it, without = in_turns([(each, mark) for each in timed])
    return with_it / without
