"""What the manual's warm start gains: each task starts from a study of the task before it."""

from pathlib import Path

import numpy as np
import optuna
from tqdm import tqdm

from ...core.arrays import Floats
from ...optuna_sampler.sampler import IDONESampler
from ..problems.training import Job
from ..problems.yahpo import FAMILIES, digest
from ..reporting.report import table
from ..running.samplers import quiet

_POINTS, _MARKS = 3, (5, 10, 20, 40)


def measure_warm_start(yahpo: Path | None, seeds: range) -> str:
    rows = []
    for family in FAMILIES:
        digest(yahpo, family)
        jobs = {seed: Job(yahpo or Path(), family, seed) for seed in seeds}
        cold = {seed: _study(job, seed, None) for seed, job in tqdm(jobs.items(), desc=family)}
        earlier = dict(zip(seeds, [seeds[-1], *seeds], strict=False))
        warm = {seed: _study(job, seed, cold[earlier[seed]]) for seed, job in jobs.items()}
        for start, studies in (("cold", cold), ("warm", warm)):
            scores = np.array([_scores(jobs[seed], study) for seed, study in studies.items()])
            errors = scores.std(axis=0, ddof=len(seeds) > 1) / np.sqrt(len(seeds))
            cells = (f"{m:.2f} ± {e:.2f}" for m, e in zip(scores.mean(axis=0), errors, strict=True))
            rows.append([family, start, *cells])
    return table(["model", "start", *(f"{mark} trials" for mark in _MARKS)], rows)


def _study(job: Job, seed: int, earlier: optuna.Study | None) -> optuna.Study:
    with quiet():
        sampler = IDONESampler(seed=seed, n_startup_trials=None if earlier is None else _POINTS)
        study = optuna.create_study(direction="maximize", sampler=sampler)
        for trial in sorted(earlier.trials if earlier else [], key=lambda t: -t.values[0])[
            :_POINTS
        ]:
            study.enqueue_trial(trial.params)
        study.optimize(job.accuracy, _MARKS[-1])
    return study


def _scores(job: Job, study: optuna.Study) -> Floats:
    best = np.maximum.accumulate([trial.values[0] for trial in study.trials])
    return np.array([job.scale.score(best[mark - 1]) for mark in _MARKS])
