"""Processor time a trial with a trivial objective, all samplers in one process."""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import optuna
from tqdm import tqdm

from ...core.space.axes import Int
from ...optuna_sampler.sampler import IDONESampler
from ...standalone.optimizer import Optimizer
from ..problems.catalogue import binary
from ..problems.shapes import CHANGING_SHAPES, SHAPES
from ..problems.training import Job
from ..problems.yahpo import WHERE_TO_GET_IT, digest
from ..reporting.report import table
from ..running.samplers import quiet, suggest_all
from .pruner_speed import measure_pruners
from .source_speed import measure_sources
from .summary_speed import measure_summaries
from .timing import Timed, in_turns

Objective = Callable[[optuna.Trial], float]
_FIRST_TRIALS, _FIRST_TRIALS_SEEDS = 60, 5


def _bowl(size: int, top: int) -> Objective:
    axes, centre = [Int(0, top)] * size, np.random.default_rng(0).random(size) * top
    return lambda trial: float(np.square(suggest_all(trial, axes) - centre).sum())


_TEN, _HUNDRED = _bowl(10, 20), _bowl(100, 1)
_MAKERS = IDONESampler, optuna.samplers.TPESampler, optuna.samplers.RandomSampler


class _Timed(Timed):
    def __init__(self, sampler: optuna.samplers.BaseSampler, objective: Objective) -> None:
        self.study = optuna.create_study(sampler=sampler)
        super().__init__(partial(self.study.optimize, objective))


def _against_tpe(label: str, idone: float, tpe: float, floor: float) -> list[str]:
    return [label, *(f"{each:.2f}" for each in (idone, tpe, floor, tpe / idone, idone / floor))]


def _first_trials(objective: Objective) -> list[float]:
    times = [
        in_turns([(_Timed(make(seed=seed), objective), 0) for make in _MAKERS], _FIRST_TRIALS)
        for seed in range(_FIRST_TRIALS_SEEDS)
    ]
    return list(np.mean(times, axis=0))


def _advanced() -> str:
    rows = []
    for label, objective in (("ten integers", _TEN), ("100 binary", _HUNDRED)):
        makers = partial(IDONESampler, model="advanced"), *_MAKERS[1:]
        times = in_turns([(_Timed(make(seed=0), objective), 500) for make in makers])
        rows.append(_against_tpe(f"{label}, trial 500", *times))
    return table(["ms a trial", "advanced", "tpe", "random", "tpe / it", "it / random"], rows)


def _growth() -> str:
    def study(objective: Objective, model: str) -> Timed:
        return _Timed(IDONESampler(seed=0, model=model), objective)

    cases = {
        f"{label}, {model}": (study(shape, model), study(shape, model))
        for label, shape in CHANGING_SHAPES.items()
        for model in ("pairwise", "advanced")
    }
    has_ray = find_spec("ray") is not None
    if has_ray:
        from .tune_speed import Job as TuneJob

        for label, by_stop in (("Tune, ended by stop", True), ("Tune, by a scheduler", False)):
            cases[label] = Timed(TuneJob(by_stop=by_stop).run), Timed(TuneJob(by_stop=by_stop).run)
    rows = []
    for label, (short, long) in tqdm(cases.items(), unit="case"):
        early, late = in_turns([(short, 200), (long, 2000)])
        rows.append([label, *(f"{figure:.2f}" for figure in (early, late, late / early))])
    text = table(["idone, ms a trial", "trial 200", "trial 2,000", "ratio"], rows)
    return text if has_ray else f"{text}\nTune was left out: it needs the `ray` extra."


@quiet()
def measure_speed(yahpo: Path | None) -> str:
    ten, hundred = ([_Timed(make(seed=0), axes) for make in _MAKERS] for axes in (_TEN, _HUNDRED))
    cases = [("ten integers", ten, mark) for mark in (36, 100, 500)]
    cases.append(("100 binary", hundred, 500))
    if yahpo is not None:
        digest(yahpo, "xgboost")
        job = Job(yahpo, "xgboost", 0)
        boosted = [_Timed(make(seed=0), lambda trial: -job.accuracy(trial)) for make in _MAKERS]
        cases += [("XGBoost's space", boosted, mark) for mark in (36, 100)]
    rows = [
        _against_tpe(f"{label}, trial {mark}", *in_turns([(study, mark) for study in studies]))
        for label, studies, mark in tqdm(cases, unit="case")
    ]
    for label, shape in tqdm(SHAPES.items(), unit="case"):
        rows.append(_against_tpe(f"{label}, first {_FIRST_TRIALS} trials", *_first_trials(shape)))
    late, early = in_turns([(ten[0], 5000), (_Timed(IDONESampler(seed=0), _TEN), 500)])
    header = ["ms a trial", "idone", "tpe", "random", "tpe / idone", "idone / random"]
    lines = [
        table(header, rows),
        "",
        _advanced(),
        "",
        _growth(),
        "",
        measure_pruners(),
        "",
        measure_summaries(),
        "",
        measure_sources(),
        "",
        f"idone at trial 5,000: {late:.2f} ms, {late / early:.2f} times that at trial 500",
        f"idone's own memory at trial 5,000: {_megabytes(ten[0]):.1f} MB",
        *(f"{m} on binary100, in the core: {_step(m):.2f} ms" for m in ("basic", "advanced")),
        f"the first suggestion after 10,000 trials: {_first_suggestion(10_000):.2f} s",
    ]
    for size in (100, 1000):
        wide = _Timed(IDONESampler(seed=0), _bowl(size, 20))
        (cost,) = in_turns([(wide, 200)])
        lines.append(f"{size} integers, trial 200: {cost:.1f} ms, {_megabytes(wide):.1f} MB")
    lines.append(f"1000 integers, trial 200, without Optuna: {_wide_step():.1f} ms")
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


def _wide_step() -> float:
    optimizer = Optimizer({f"x{i}": Int(0, 20) for i in range(1000)}, seed=0)
    centre = np.random.default_rng(0).random(1000) * 20

    def run(trials: int) -> None:
        for _ in range(trials):
            params = optimizer.ask() or {}
            optimizer.tell(params, np.square(list(params.values()) - centre).sum())

    return in_turns([(Timed(run), 200)])[0]


def _step(model: str, steps: int = 500) -> float:
    instance = binary(100, np.random.default_rng(0))
    optimizer = Optimizer({f"x{i}": a for i, a in enumerate(instance.axes)}, model=model, seed=1)
    start = time.process_time()
    for _ in range(steps):
        params = optimizer.ask() or {}
        optimizer.tell(params, instance.measure(list(params.values()))[0])
    return 1000 * (time.process_time() - start) / steps
