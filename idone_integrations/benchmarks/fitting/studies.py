"""The studies that the pruner's forecast is fitted to: made-up curves, and real training.

The real jobs' tables and lakes are made here, so that the benchmarks' own stay out of the fit.
"""

from importlib import import_module
from pathlib import Path
from typing import NamedTuple

import numpy as np
import optuna
from scipy.special import expit, ndtr
from threadpoolctl import threadpool_limits

from ...core.arrays import Floats
from ..problems.jobs import JOBS, Lake
from ..problems.tables import Table, split_rows
from ..runner import quiet
from ..samplers import optuna_sampler

STUDY_TRIALS = 120
_LENGTHS = (3, 4, 5, 8, 10, 12, 15, 20, 20, 25, 30, 30, 30, 40, 50, 50, 50, 60, 100, 100, 400)


class Training(NamedTuple):
    reports: Floats
    result: float


def made_up_study(rng: np.random.Generator) -> list[Training]:
    job = _Job(rng)
    if rng.random() < 0.04:
        values = job.measured(job.rewards())
    else:
        values = job.measured(job.floors + job.left_to_learn() + job.detours())
    return with_results(list(values), rng)


def with_results(curves: list[Floats], rng: np.random.Generator) -> list[Training]:
    """The result is the last report, the best one, or another measure. Lengths may differ."""
    kind, length = rng.random(), len(curves[0])
    if kind < 0.08 and length >= 10:  # The number of epochs is tuned.
        lengths = rng.integers(max(int(length * rng.uniform(0.2, 0.8)), 2), length + 1, len(curves))
        shorten = _squeezed if rng.random() < 0.5 else lambda curve, count: curve[:count]
        curves = list(map(shorten, curves, lengths))
    elif kind > 0.9 and length >= 10:
        patience = int(rng.integers(2, 4 + length // 6))
        curves = [_stopped_early(curve, patience) for curve in curves]
    if kind > 0.62:
        return [Training(curve, np.fmin.reduce(curve)) for curve in curves]
    if kind < 0.52:
        return [Training(curve, curve[-1]) for curve in curves]
    ends = np.array([curve[-(len(curve) // 5 + 1) :].mean() for curve in curves])
    spread = np.nanmedian(ends) - np.nanmin(ends)
    results = ends + spread * rng.uniform(0, 0.4) ** 2 * rng.normal(size=len(ends))
    return list(map(Training, curves, results))


def _squeezed(curve: Floats, count: int) -> Floats:
    """As where the schedule of the learning rate follows the number of epochs."""
    return curve[np.arange(1, count + 1) * len(curve) // count - 1]


def _stopped_early(curve: Floats, patience: int) -> Floats:
    best = np.fmin.accumulate(curve)
    (stalled,) = (best[patience:] == best[:-patience]).nonzero()
    return curve[: stalled[0] + patience + 1] if len(stalled) else curve


class _Job:
    """Arrays have a row for each trial, and a column for each step."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng, length = rng, int(rng.choice(_LENGTHS))
        self._time = np.arange(1, length + 1) / length
        # A sampler's later trials are mostly better, and more alike.
        pace = self._between(10, 100) if self._happens(0.35) else np.inf
        has_learnt = 1 - np.exp(-np.arange(STUDY_TRIALS)[:, None] / pace)
        self._focus = has_learnt * (rng.random((STUDY_TRIALS, 1)) < 0.75)
        self._badness = (1 - 0.6 * self._focus) * rng.normal(
            size=(STUDY_TRIALS, 1)
        ) - 2 * self._focus
        self._spread = self._between(0.04, 1.5)
        self._is_rough = self._happens(0.08)  # It learns little, and is noisy.
        self._rate_is_tuned = not self._is_rough and self._happens(0.4)
        self._rate: Floats = np.ones((STUDY_TRIALS, 1))
        self._heat: Floats = np.ones((1, length))
        self._learns = np.ones((STUDY_TRIALS, 1), bool)
        if self._happens(0.5):
            self.floors = self._spread * ndtr(self._badness) ** self._between(0.6, 3)
        else:
            self.floors = 0.3 * self._spread * np.exp(self._between(0.3, 1.3) * self._badness)

    def rewards(self) -> Floats:
        """Trials that are quick to exploit settle on a small prize. Those that explore may jump."""
        rng, time, shape = self._rng, self._time, (STUDY_TRIALS, 1)
        exploration = ndtr(self._trait(-0.8))
        jumps = rng.random(shape) < 2 * self._between(0.08, 0.5) * exploration**2
        settles = ~jumps & (rng.random(shape) > exploration)
        moment = np.where(settles, rng.uniform(0, 0.2, shape), rng.uniform(0.1, 0.9, shape))
        holds = (time > moment) & (
            rng.random((STUDY_TRIALS, len(time))) > 0.4 * rng.random(shape) ** 2
        )
        prize = np.where(jumps, 1 - 0.2 * rng.random(shape), rng.uniform(0.1, 0.6) * settles)
        self._spread = 0.5
        return np.asarray(1 - prize * holds)

    def left_to_learn(self) -> Floats:
        rng, time = self._rng, self._time
        variety = 0 if self._happens(0.12) else self._between(0.15, 2)
        self._rate = np.exp(
            variety * self._trait(rng.choice([0, 0, -rng.random(), -0.9, rng.random()]))
        )
        if self._rate_is_tuned:  # It spans several decades, so many trials never converge.
            place = 2 * ndtr(self._trait(rng.uniform(-0.7, 0.2))) - 1
            self._rate = np.exp(
                rng.uniform(2, 7) * (1 - self._focus) * (place - rng.uniform(0, 0.8))
            )
        progress, shape = time * self._between(2, 40) * self._rate, rng.random()
        if shape < 0.4:
            left = np.exp(-(progress ** self._between(0.5, 1.3)))
        elif shape < 0.72:
            left = (1 + progress * self._between(1, 30)) ** -self._between(0.3, 1.3)
        elif shape < 0.76:
            left = 1 - time * np.minimum(self._rate, 1)
        elif shape < 0.82:  # It has a warm-up.
            left = np.exp(-progress * np.clip(1 - rng.uniform(0.05, 0.3) / time, 0, 1))
        else:  # It takes off after a while.
            tie = rng.choice([-0.95, 0.5, 0.9, 0.9, rng.uniform(-1, 1)])
            delay = expit(rng.uniform(-2.5, -0.5) + self._between(0.3, 1.3) * self._trait(tie))
            steepness = self._between(8, 30) if self._happens(0.5) else self._between(3, 8) / delay
            left = expit(steepness * (delay - time)) / expit(steepness * delay)
            left = np.exp(-((progress / 3) ** rng.uniform(1.5, 4))) if self._rate_is_tuned else left
        start = np.maximum(1, self.floors) if self._happens(0.7) else 1 + self.floors
        if self._happens(0.3):
            start = start + self._between(0.02, 1) * np.exp(
                2 * self._trait(rng.uniform(0, 0.8)) - 1
            )
        if self._happens(0.25):  # Many stay at chance.
            self._learns = ndtr(self._trait(rng.uniform(0.3, 1))) < rng.uniform(0.08, 0.95)
        if self._is_rough or self._happens(0.1):  # Most is learnt before the first report.
            left = left * self._between(0.02, 0.5)
        return np.asarray((start - self.floors) * np.where(self._learns, left, 1))

    def detours(self) -> Floats:
        """Overfitting, and what a schedule of the learning rate adds."""
        rng, time, extra = self._rng, self._time, np.zeros((STUDY_TRIALS, len(self._time)))
        if self._happens(0.35):
            pace = np.minimum(self._rate, 20) ** rng.uniform(0, 1.2) * np.exp(0.6 * self._trait(0))
            extra += self._between(0.03, 1) * pace * time ** rng.uniform(0.7, 2.5)
        if self._happens(0.4):
            ends = np.sort(rng.uniform(0.2, 0.9, rng.integers(1, 4)))
            cycles, jitter = rng.integers(2, 5), 0.1 * self._happens(0.2) * self._trait(0)
            drops = np.mean([time < np.minimum(end + jitter, 0.95) for end in ends], axis=0)
            schedules = [
                drops,
                drops,
                np.cos(np.pi / 2 * time) ** 2,
                np.cos(np.pi / 2 * (1 - (cycles * (1 - time) + 1e-9) % 1)) ** 2,
                np.sin(np.pi * time) ** 2,
                np.exp(-(((time - ends[0]) / 0.12) ** 2)),
            ]
            heat = schedules[rng.integers(len(schedules))]
            size = np.exp(
                rng.uniform(0, 0.8) * self._trait(rng.choice([0, -0.95, rng.uniform(-1, 1)]))
            )
            if self._happens(0.3):  # The high rates that end best look worst until they drop.
                size = 0.15 + np.exp(-self.floors / np.median(self.floors))
            extra += self._between(0.08, 0.6) * size * heat
            self._heat = heat + self._between(0.05, 1)
        return np.asarray(extra * self._learns * (0.2 if self._is_rough else 1))

    def measured(self, values: Floats) -> Floats:
        rng = self._rng
        if self._is_rough or self._happens(0.75):
            noise = rng.standard_t(rng.choice([3, 30, 30]), values.shape)
            memory = rng.uniform(0, 0.9) * self._happens(0.4)
            for step in range(1, values.shape[1] if memory else 0):
                noise[:, step] += memory * noise[:, step - 1]
            size = (
                self._spread
                * self._between(0.06 if self._is_rough else 0.002, 0.35)
                * np.sqrt(1 - memory**2)
            )
            uneven = np.exp(rng.uniform(0, 1.3) * self._trait(rng.uniform(-0.7, 0.5)))
            size = size * (uneven if self._happens(0.5) else 1)
            if self._rate_is_tuned:
                size = size * np.minimum(self._rate, 10) ** rng.uniform(0.2, 1)
            size = size * np.where(self._learns, 1, self._between(0.02, 1))
            values = values + size * self._heat * noise
        if self._happens(0.07):
            values = values + self._between(0.1, 1) * (rng.random(values.shape) < 0.06)
        if self._happens(0.06):  # All trials see the same easy and hard batches.
            values = values + self._between(0.01, 0.2) * rng.normal(size=values.shape[1])
        if self._happens(0.04):  # Folds follow one another.
            folds = rng.integers(2, 6)
            values = np.hstack([values[:, ::folds] + rng.normal(0, 0.1) for _ in range(folds)])
        if self._happens(0.1):  # Some trials explode.
            moments = np.where(
                rng.random((STUDY_TRIALS, 1)) < 0.15, rng.random((STUDY_TRIALS, 1)) ** 2, 1
            )
            late = np.maximum(np.linspace(0, 1, values.shape[1]) - moments, 0)
            values = values + np.expm1(late * self._between(2, 50))
        if self._happens(0.15):  # It is like a perplexity, or an error rate that has a ceiling.
            bend = rng.uniform(-1, 2.5)
            values = np.expm1(bend * values.clip(-5, 10)) / bend
        if self._happens(0.15):
            tick = np.ptp(np.percentile(values, [2, 80])) * self._between(0.002, 0.05) or 1
            values = np.round(values / tick) * tick
        return values

    def _trait(self, tie: float) -> Floats:
        """Normal, and tied to how bad the trial's floor is by that correlation."""
        own = (1 - 0.5 * self._focus) * self._rng.normal(size=(STUDY_TRIALS, 1))
        return np.asarray(tie * self._badness + np.sqrt(1 - tie**2) * own)

    def _between(self, low: float, high: float) -> float:
        return float(np.exp(self._rng.uniform(np.log(low), np.log(high))))

    def _happens(self, chance: float) -> bool:
        return bool(self._rng.random() < chance)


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
    import_module(job.requires)  # The limit on threads reaches only the libraries that are loaded.
    with quiet(), threadpool_limits(1):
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
    return split_rows(np.column_stack([labels, features]))
