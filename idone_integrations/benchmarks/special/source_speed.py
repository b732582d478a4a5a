"""What it takes to read earlier studies, and what they add to a suggestion."""

import pickle
import time
from functools import partial

import optuna

from ...optuna_sampler.sampler import IDONESampler
from ..reporting.report import table
from .summary_speed import noisy_bowl
from .timing import Timed, in_turns

_SOURCES, _TRIALS, _PARAMETERS = 10, 1000, 10
_MARKS = (36, 500)


def measure_sources() -> str:
    objective = partial(noisy_bowl, _PARAMETERS)
    sources = [
        optuna.create_study(sampler=optuna.samplers.RandomSampler(i)) for i in range(_SOURCES)
    ]
    for source in sources:
        source.optimize(objective, _TRIALS)
    start = time.process_time()
    sampler = IDONESampler(seed=0, source_studies=sources)
    rows = [
        ["reading them, seconds", f"{time.process_time() - start:.1f}"],
        ["the pickled sampler, kB", f"{len(pickle.dumps(sampler)) / 1e3:.0f}"],
    ]
    studies = [optuna.create_study(sampler=each) for each in (sampler, IDONESampler(seed=0))]
    timed = [Timed(partial(study.optimize, objective)) for study in studies]
    for mark in _MARKS:
        with_them, without = in_turns([(each, mark) for each in timed])
        rows.append(
            [f"time with them / without, around trial {mark}", f"{with_them / without:.2f}"]
        )
    return table([f"{_SOURCES} sources of {_TRIALS} trials", ""], rows)
