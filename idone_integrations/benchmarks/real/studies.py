"""One study of a job on a table, within a budget of trials or of training steps."""

import itertools
import math
import time
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from operator import attrgetter

import numpy as np
import optuna

from ..pruning.pruners import PRUNERS
from ..pruning.reports import until_pruned
from ..pruning.screening import screened
from ..running.results import Result, Run, tenths
from ..running.samplers import optuna_sampler, quiet
from .jobs import JOBS
from .jobs.losses import Step
from .tables import Source, load

TRIALS = 60  # without a pruner. Any other budget is counted in as many equal parts.
TRAININGS = 15  # a budget in steps is worth so many whole trainings
MOST_TRIALS, _RANDOM_TRIALS = 400, 100

MODES = ("trials", *PRUNERS, "screening")


@dataclass(frozen=True)
class RealStudy:
    """Its results hold plain losses. They become scores in the report, on whatever scale holds."""

    job: str
    mode: str
    table: Source

    @property
    def name(self) -> str:
        return f"{self.job}-{self.mode}:{self.table.name}"

    def run_of(self, sampler: str, seed: int) -> Run:
        return Run(self.name, sampler, seed, TRIALS, data_digest=self.table.digest)

    def measure(self, run: Run) -> Result:
        with quiet(), JOBS[self.job].on_one_thread():
            return self._measure(run)

    def _measure(self, run: Run) -> Result:
        budget = JOBS[self.job].steps * (TRIALS if self.mode == "trials" else TRAININGS)
        improvements: list[tuple[int, float]] = []
        spent, best, test_loss, clock = 0, math.inf, None, [time.process_time()]
        for steps, end in itertools.islice(self._trials(run), MOST_TRIALS):
            spent += steps
            clock.append(time.process_time())
            if spent <= budget and end is not None and end.validation_loss < best:
                best, test_loss = end.validation_loss, end.measure_test_loss()
                improvements.append(((spent * TRIALS - 1) // budget, best))
            if spent >= budget:
                break
        return Result(run, improvements, tenths(np.diff(clock).tolist()), test_loss)

    def _trials(self, run: Run) -> Iterator[tuple[int, Step | None]]:
        """For each trial the steps that it took and, unless it was pruned, the last of them."""
        job = JOBS[self.job]
        table = job.own_tasks.get(self.table.name) or load(self.table)
        # With one seed on all tables, their studies would share their first trials and their luck.
        rng = np.random.default_rng(
            [run.seed, zlib.crc32(f"{self.job} {self.table.name}".encode())]
        )
        seed, pruner = int(rng.integers(2**31)), PRUNERS.get(self.mode)
        study = optuna.create_study(
            sampler=optuna_sampler(run.sampler, self.name)(seed=seed),
            pruner=pruner and pruner(job.steps),
            study_name=str(seed),  # it decides Hyperband's brackets
        )

        def train(trial: optuna.Trial) -> Iterator[Step]:
            return job.train(trial, table, int(rng.integers(2**31)))

        loss_of = attrgetter("validation_loss")
        if self.mode == "screening":
            for rest in screened(study, train, loss_of):
                yield (1, None) if rest is None else (len(rest), rest[-1])
            return
        while True:
            steps = train(trial := study.ask())
            taken = until_pruned(trial, steps, job.steps, loss_of) if pruner else list(steps)
            if is_complete := len(taken) == job.steps:
                study.tell(trial, taken[-1].validation_loss)
            yield len(taken), taken[-1] if is_complete else None


class TypicalLoss(RealStudy):
    """Its result is the median of some trials, of which those that diverge count as the worst."""

    def _measure(self, run: Run) -> Result:
        start = time.process_time()
        ends = (end for _, end in itertools.islice(self._trials(run), _RANDOM_TRIALS) if end)
        losses = [(end.validation_loss, end.measure_test_loss()) for end in ends]
        validation, test = np.median(np.nan_to_num(losses, nan=np.inf), axis=0).tolist()
        seconds = (time.process_time() - start) / _RANDOM_TRIALS
        return Result(run, [(0, validation)], tenths([seconds]), test)
