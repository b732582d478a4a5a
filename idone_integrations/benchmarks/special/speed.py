"""Processor time a trial with a trivial objective, all samplers in one process."""

import time
import tracemalloc
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import optuna
from tqdm import tqdm

from ...core.space.axes import Int
from ...optuna_sampler.sampler import IDONESampler
from ...standalone.optimizer import Optimizer
from ..problems.catalogue import binary
from ..problems.shapes import SHAPES
from ..problems.training import Job
from ..problems.yahpo import WHERE_TO_GET_IT, digest
from ..reporting.report import table
from ..running.samplers import quiet, suggest_all
from .pruner_speed import measure_pruners

Objective = Callable[[optuna.Trial], float]
_STRETCH = 64  # trials around the mark; it spans the default model's rarest periodic work
_TURN = 8


def _bowl(size: int, top: int) -> Objective:
    axes, centre = [Int(0, top)] * size, np.random.default_rng(0).random(size) * top
    return lambda trial: float(np.square(suggest_all(trial, axes) - centre).sum())


_TEN, _HUNDRED = _bowl(10, 20), _bowl(100, 1)


class _Timed:
    def __init__(self, sampler: optuna.samplers.BaseSampler, objective: Objective) -> None:
        self.study, self._objective = optuna.create_study(sampler=sampler), objective
        self._count = 0

    def run(self, trials: int) -> float:
        """Milliseconds a trial."""
        start = time.process_time()
        self.study.optimize(self._objective, trials)
        self._count += trials
        return 1000 * (time.process_time() - start) / trials

    def run_to(self, trial: int) -> None:
        if trial > self._count:
            self.run(trial - self._count)


def _in_turns(marks: Sequence[tuple[_Timed, int]]) -> list[float]:
    """Each study's time around its mark. Taking turns lets a busy machine slow all alike."""
    for timed, mark in marks:
        timed.run_to(mark - _STRETCH // 2)
    turns = [[timed.run(_TURN) for timed, _ in marks] for _ in range(_STRETCH // _TURN)]
    return [float(mean) for mean in np.mean(turns, axis=0)]


@quiet()
def measure_speed(yahpo: Path | None) -> str:
    makers = (IDONESampler, optuna.samplers.TPESampler, optuna.samplers.RandomSampler)
    ten, hundred = ([_Timed(make(seed=0), axes) for make in makers] for axes in (_TEN, _HUNDRED))
    cases = [("ten integers", ten, mark) for mark in (36, 100, 500)]
    cases.append(("100 binary", hundred, 500))
    if yahpo is not None:
        digest(yahpo, "xgboost")
        job = Job(yahpo, "xgboost", 0)
        boosted = [_Timed(make(seed=0), lambda trial: -job.accuracy(trial)) for make in makers]
        cases += [("XGBoost's space", boosted, mark) for mark in (36, 100)]
    for label, shape in SHAPES.items():
        cases.append((label, [_Timed(make(seed=0), shape) for make in makers], _STRETCH // 2))
    rows = []
    for label, studies, mark in tqdm(cases, unit="case"):
        idone, tpe, floor = _in_turns([(study, mark) for study in studies])
        figures = (idone, tpe, floor, tpe / idone, idone / floor)
        rows.append([f"{label}, trial {mark}", *(f"{figure:.2f}" for figure in figures)])
    late, early = _in_turns([(ten[0], 5000), (_Timed(IDONESampler(seed=0), _TEN), 500)])
    header = ["ms a trial", "idone", "tpe", "random", "tpe / idone", "idone / random"]
    lines = [
        table(header, rows),
        "",
        measure_pruners(),
        "",
        f"idone at trial 5,000: {late:.2f} ms, {late / early:.2f} times that at trial 500",
        f"idone's own memory at trial 5,000: {_megabytes(ten[0]):.1f} MB",
        *(f"{m} on binary100, in the core: {_step(m):.2f} ms" for m in ("basic", "advanced")),
        f"the first suggestion after 10,000 trials: {_first_suggestion(10_000):.2f} s",
    ]
    for size in (100, 1000):
        wide = _Timed(IDONESampler(seed=0), _bowl(size, 20))
        (cost,) = _in_turns([(wide, 200)])
        lines.append(f"{size} integers, trial 200: {cost:.1f} ms, {_megabytes(wide):.1f} MB")
    if yahpo is None:
        lines.append(f"XGBoost's space was left out. {WHERE_TO_GET_IT}")
    return "\n".join(lines)


def _megabytes(timed: _Timed) -> float:
    """The most that a new sampler holds while it reads the study and proposes some trials."""
    tracemalloc.start()
    timed.study.sampler = IDONESampler(seed=0)
    timed.run(10)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


def _first_suggestion(trials: int) -> float:
    """In seconds. The study is in memory, so reading it costs nothing."""
    timed = _Timed(optuna.samplers.RandomSampler(seed=0), _TEN)
    timed.run(trials)
    timed.study.sampler = IDONESampler(seed=0)
    return timed.run(1) / 1000


def _step(model: str, steps: int = 500) -> float:
    instance = binary(100, np.random.default_rng(0))
    optimizer = Optimizer({f"x{i}": a for i, a in enumerate(instance.axes)}, model=model, seed=1)
    start = time.process_time()
    for _ in range(steps):
        params = optimizer.ask() or {}
        optimizer.tell(params, instance.measure(list(params.values()))[0])
    return 1000 * (time.process_time() - start) / steps
