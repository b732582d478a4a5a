"""How often the band of `plot_effects` holds the real value, and how wide it is."""

import runpy
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import optuna
from optuna.trial import FixedTrial
from tqdm import tqdm

from ...core.answers.slices import Slices
from ...core.answers.view import StudyView
from ...core.space.axes import Float
from ...optuna_sampler.sampler import IDONESampler
from ...sources import study_of
from ..problems.training import Job
from ..problems.yahpo import FAMILIES, digest
from ..reporting.report import table
from ..running.samplers import quiet

Objective = Callable[..., float]  # of a trial; it is maximised
_TRIALS, _RANDOM_TRIALS = 40, 100


@dataclass(frozen=True)
class Probe:
    held: bool
    width: float


def probe(objective: Objective, seed: int) -> Iterator[Probe]:
    """At both ends and the middle of each float, the others being held at the recommendation."""
    sampler = IDONESampler(seed=seed)
    slices = Slices(StudyView(study_of(_study(objective, sampler, _TRIALS)), None))
    best = slices.space.decode(slices.lines.centre())
    for name in (name for name in best if isinstance(slices.space.by_name[name], Float)):
        positions, (good, _, bad), _ = slices.effect(slices.space.column[name])
        for i in (0, len(positions) // 2, -1):
            real = objective(FixedTrial(best | {name: positions[i]}))
            yield Probe(bool(bad[i] <= real <= good[i]), float(good[i] - bad[i]))


def measure_coverage(yahpo: Path | None, scripts: list[Path], seeds: range) -> str:
    """Each of the `scripts` defines `accuracy(trial)`."""
    rows = []
    for family in FAMILIES if yahpo or not scripts else ():
        digest(yahpo, family)
        jobs = [Job(yahpo or Path(), family, seed) for seed in seeds]
        cases = [(job.accuracy, job.scale.best - job.scale.median) for job in jobs]
        rows.append(_row(family, cases, seeds))
    for script in scripts:
        objective = runpy.run_path(str(script)).get("accuracy")
        if not callable(objective):
            raise ValueError(f"{script} must define a function accuracy(trial).")
        random = _study(objective, optuna.samplers.RandomSampler(0), _RANDOM_TRIALS)
        values = [trial.values[0] for trial in random.trials]
        distance = max(values) - float(np.median(values))
        rows.append(_row(script.stem, [(objective, distance)] * len(seeds), seeds))
    return table(["task", "probes", "held", "median width / (best - median)"], rows)


def _row(name: str, cases: list[tuple[Objective, float]], seeds: range) -> list[str]:
    runs = tqdm(list(zip(cases, seeds, strict=True)), desc=name, unit="run")
    probes = [(p.held, p.width / scale) for (f, scale), seed in runs for p in probe(f, seed)]
    if not probes:
        raise ValueError(f"{name} has no float to probe.")
    held, widths = np.array(probes).T
    return [name, str(len(held)), f"{held.mean():.1%}", f"{np.median(widths):.2f}"]


def _study(objective: Objective, sampler: optuna.samplers.BaseSampler, trials: int) -> optuna.Study:
    with quiet():
        pruner = optuna.pruners.NopPruner()
        study = optuna.create_study(direction="maximize", sampler=sampler, pruner=pruner)
        study.optimize(objective, trials)
    return study
