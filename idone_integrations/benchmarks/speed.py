"""Processor time and memory, side by side with TPE and the median rule.

The objectives take no time. The searches take turns in one process, so that a busy machine slows
all alike.
"""

import itertools
import time
import tracemalloc
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import optuna
from optuna.pruners import BasePruner, MedianPruner
from optuna.samplers import BaseSampler, RandomSampler, TPESampler
from tqdm import tqdm

from ..core.space.axes import Int
from ..optuna_sampler.pruner import IDONEPruner
from ..optuna_sampler.sampler import IDONESampler
from ..reviewing.functions import summarize
from .problems.simulated import SimulatedJob
from .problems.yahpo import yahpo_digest
from .report import table
from .runner import installed, quiet
from .samplers import suggest_all

_STRETCH = 64  # So many trials are timed, which spans the default model's rarest periodic work.
_TURN = 4


Objective = Callable[[optuna.Trial], float]
Search = Callable[[int], object]  # It runs so many more trials.
_TUPLES = [(i, i % 7) for i in range(2000)]


def times_around(searches: Sequence[tuple[Search, int]], stretch: int = _STRETCH) -> list[float]:
    """For each new search, the milliseconds of a trial around the one with the given number."""
    seconds = np.zeros(len(searches))
    for search, trial in searches:
        search(max(trial - stretch // 2, 0))
    for _ in range(stretch // _TURN):
        seconds += [_seconds(partial(search, _TURN)) for search, _ in searches]
    return list(1000 * seconds / stretch)


def _seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def _search(objective: Objective, sampler: BaseSampler) -> Search:
    return partial(optuna.create_study(sampler=sampler).optimize, objective)


def integers(size: int, top: int, trial: optuna.Trial) -> float:
    point = np.array(suggest_all(trial, [Int(0, top)] * size))
    return float(np.square(point - np.random.default_rng(0).random(size) * top).sum())


def noisy_bowl(size: int, trial: optuna.Trial) -> float:
    point = np.array([trial.suggest_float(f"x{i}", 0, 1) for i in range(size)])
    noise = np.random.default_rng(trial.number).normal(0, 0.01)
    return float((point - 0.3) ** 2 @ 0.7 ** np.arange(size) + noise)


def eight_floats(trial: optuna.Trial) -> float:
    bowl = sum((trial.suggest_float(f"x{i}", 0, 1) - (i + 1) / 10) ** 2 for i in range(8))
    return bowl + trial.suggest_categorical("kind", [0.0, 0.1, 0.2])


def many_choices(trial: optuna.Trial) -> float:
    return float(sum(trial.suggest_categorical("pair", _TUPLES)))  # type: ignore[arg-type, call-overload]


def many_branches(trial: optuna.Trial) -> float:
    branch = trial.suggest_categorical("branch", range(200))
    return branch / 200 + sum(trial.suggest_float(f"{branch}.{i}", 0, 1) for i in range(4))


def deep_tree(trial: optuna.Trial) -> float:
    path = ""
    for _ in range(8):
        path += trial.suggest_categorical(f"turn after {path}", ["l", "r"])
    return path.count("l") + trial.suggest_float(f"leaf {path}", 0, 1)


def new_names(trial: optuna.Trial) -> float:
    return sum(trial.suggest_float(f"{trial.number}.{i}", 0, 1) for i in range(5))


def until_small(trial: optuna.Trial) -> float:
    """It asks for new names until it gets two small values."""
    count = 0
    while trial.suggest_float(f"a{count}", 0, 1) + trial.suggest_float(f"b{count}", 0, 1) >= 0.5:
        count += 1
    return count


_TEN: Objective = partial(integers, 10, 20)
_BITS: Objective = partial(integers, 100, 1)
_CHANGING: dict[str, Objective] = {
    "200 branches of four floats": many_branches,
    "five new names a trial": new_names,
}
_SHAPES = {
    "eight floats and a category": eight_floats,
    "2,000 tuples as choices": many_choices,
    "a tree of depth 8": deep_tree,
    "a loop of unknown length": until_small,
    **_CHANGING,
}


def measure_speed(yahpo: Path | None) -> str:
    with quiet():
        return "\n\n".join([_against_tpe(yahpo), _growth(), _pruners(), _summaries()])


def _against_tpe(yahpo: Path | None) -> str:
    cases: list[tuple[str, Objective, str, int]] = [
        *(("ten integers", _TEN, "pairwise", trial) for trial in (36, 100, 500)),
        ("100 binary variables", _BITS, "pairwise", 500),
        ("ten integers", _TEN, "advanced", 500),
        ("100 binary variables", _BITS, "advanced", 500),
        *((label, shape, "pairwise", 32) for label, shape in _SHAPES.items()),
    ]
    if yahpo is not None:
        yahpo_digest(yahpo, "xgboost")
        job = SimulatedJob(yahpo, "xgboost", 0)
        cases += [("XGBoost's space", lambda t: -job.accuracy(t), "pairwise", n) for n in (36, 100)]
    rows = []
    for label, objective, model, trial in tqdm(cases, unit="case"):
        times = []
        for seed in range(5 if trial < _STRETCH else 1):  # A short study's time varies more.
            samplers = (
                IDONESampler(seed=seed, model=model),
                TPESampler(seed=seed),
                RandomSampler(seed),
            )
            times.append(times_around([(_search(objective, each), trial) for each in samplers]))
        ours, tpe, random = np.mean(times, axis=0)
        rows.append(
            [label, model, str(trial), *(f"{x:.1f}" for x in (ours, tpe, random, tpe / ours))]
        )
    return table(
        ["ms a trial", "model", "around trial", "idone", "tpe", "random", "tpe / idone"], rows
    )


def _growth() -> str:
    def study(objective: Objective, model: str) -> Search:
        return _search(objective, IDONESampler(seed=0, model=model))

    cases: dict[str, Callable[[], Search]] = {
        f"{label}, {model}": partial(study, shape, model)
        for label, shape in {"ten integers": _TEN, **_CHANGING}.items()
        for model in ("pairwise", "advanced")
    }
    if installed("Tune", "ray"):
        cases["Tune, ended by a scheduler"] = _tune_job
    rows = []
    for label, make in tqdm(cases.items(), unit="case"):
        early, late = times_around([(make(), 200), (make(), 2000)])
        rows.append([label, *(f"{figure:.1f}" for figure in (early, late, late / early))])
    return table(["idone, ms a trial", "trial 200", "trial 2,000", "ratio"], rows)


def _tune_job() -> Search:
    """IDONESearch, called as Tune calls it. A cluster would drown its time, so there is none."""
    from ray import tune

    from ..ray_searcher.searcher import IDONESearch

    space = {f"x{i}": tune.uniform(0, 1) for i in range(4)}
    search, names = IDONESearch(space, "loss", "min", seed=0), map(str, itertools.count())

    def run(trials: int) -> None:
        for trial in itertools.islice(names, trials):
            floor = sum((x - 0.3) ** 2 for x in search.suggest(trial).values())
            *results, last = ({"loss": floor + 1 / i, "training_iteration": i} for i in range(1, 6))
            for result in results:
                search.on_trial_result(trial, result)
            search.on_trial_complete(trial, last | {"done": True})

    return run


def _pruners() -> str:
    rows = []
    for trials, reports in ((50, 50), (10, 10_000), (2_000, 50)):
        studies = [_with_curves(each, trials, reports) for each in (IDONEPruner(), MedianPruner())]
        # In the first turn each pruner reads the study.
        _, *turns = ([_verdict_microseconds(s, reports) for s in studies] for _ in range(11))
        rows.append([f"{trials:,}", f"{reports:,}", *(f"{x:.0f}" for x in np.mean(turns, axis=0))])
    return table(["complete trials", "reports in each", "should_prune, µs", "MedianPruner's"], rows)


def _with_curves(pruner: BasePruner, trials: int, reports: int) -> optuna.Study:
    study = optuna.create_study(pruner=pruner, sampler=RandomSampler(seed=0))
    for floor in range(trials):
        curve = {step: floor + 10 / step for step in range(1, reports + 1)}
        study.add_trial(optuna.trial.create_trial(value=curve[reports], intermediate_values=curve))
    return study


def _verdict_microseconds(study: optuna.Study, reports: int) -> float:
    """The mean of up to 100 calls in a trial that is a little ahead, and so runs to its end."""
    trial, times = study.ask(), []
    for step in range(1, reports):
        trial.report(10 / step - 0.5, step)
        if step % max(reports // 100, 1) == 0:
            times.append(_seconds(trial.should_prune))
    study.tell(trial, state=optuna.trial.TrialState.FAIL)
    return 1e6 * sum(times) / len(times)


def _summaries() -> str:
    rows = []
    for trials, size in ((100, 10), (100, 100), (3000, 100)):
        study = optuna.create_study(sampler=RandomSampler(0))
        study.optimize(partial(noisy_bowl, size), trials)
        seconds = _seconds(partial(summarize, study))
        tracemalloc.start()  # It slows the code, so it gets a run of its own.
        summarize(study)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        rows.append([f"{trials:,} trials of {size} floats", f"{seconds:.1f}", f"{peak:.0f}"])
    return table(["summarize", "seconds", "MB"], rows)
