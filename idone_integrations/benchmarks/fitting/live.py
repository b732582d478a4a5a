"""Curves of real training, in the order in which a sampler chose them.

The tables and the lakes are made here, so that the benchmarks' own stay out of the fit.
"""

from pathlib import Path

import numpy as np
import optuna

from ...core.arrays import Floats
from ..real.jobs import JOBS
from ..real.jobs.control import Lake
from ..real.tables import Table, split
from ..running.samplers import optuna_sampler, quiet
from .made_up import Training, with_results

LIVE_STUDIES = {"boosting": 48, "network": 48, "control": 128}
_SAMPLERS = ("idone", "random", "idone", "tpe")
_TRIALS = 64
_FIRST_LAKE = 100


def live_curves(job: str, number: int, folder: Path) -> Floats:
    """One study without a pruner, as (trials, steps). It is trained once, and kept in `folder`."""
    if not (path := folder / f"{job}-{number}.npy").exists():
        np.save(partial := path.with_suffix(".partial.npy"), _train(job, number))
        partial.replace(path)
    return np.asarray(np.load(path))


def live_study(curves: Floats, rng: np.random.Generator) -> list[Training]:
    """Under a pruner a sampler learns more slowly, so its good and bad trials are more mixed."""
    places = np.arange(len(curves)) + rng.normal(0, rng.uniform(0, 25), len(curves))
    mixed = list(curves[places.argsort()])
    if rng.random() < 0.8:
        return [Training(curve, curve[-1]) for curve in mixed]
    return with_results(mixed, rng)


def _train(name: str, number: int) -> Floats:
    job, rng = JOBS[name], np.random.default_rng(number)
    task = Lake.numbered(_FIRST_LAKE + number) if name == "control" else _table(rng)
    curves = []
    with quiet(), job.on_one_thread():
        sampler = optuna_sampler(_SAMPLERS[number % len(_SAMPLERS)], name)(seed=number)
        study = optuna.create_study(sampler=sampler)
        for _ in range(_TRIALS):
            steps = job.train(trial := study.ask(), task, int(rng.integers(2**31)))
            curves.append([step.validation_loss for step in steps])
            study.tell(trial, curves[-1][-1])
    return np.array(curves)


def _table(rng: np.random.Generator) -> Table:
    """From easy to mostly noise."""
    from sklearn.datasets import make_classification

    informative = int(rng.integers(4, 13))
    features, labels = make_classification(
        int(rng.choice([1000, 3000, 3000])),
        informative + int(rng.integers(2, 10)),
        n_informative=informative,
        n_clusters_per_class=int(rng.integers(1, 7)),
        weights=[rng.uniform(0.5, 0.75)],
        flip_y=rng.uniform(0, 0.65) ** 2,
        class_sep=rng.uniform(0.4, 1.4),
        random_state=int(rng.integers(2**31)),
    )
    return split(np.column_stack([labels, features]))
