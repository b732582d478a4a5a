"""One study of a job on a table, within a budget of trials or of training steps."""

import itertools
import math
import time
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import optuna
from optuna import pruners
from optuna.trial import TrialState

from ...optuna_sampler.pruner import IDONEPruner
from ..running.results import Result, Run, tenths
from ..running.samplers import optuna_sampler, quiet
from ..running.screening import screened
from .jobs import JOBS
from .jobs.losses import Step
from .tables import Source, load

TRIALS = 60  # without a pruner. Any other budget is counted in as many equal parts.
TRAININGS = 15  # a budget in steps is worth so many whole trainings
_MOST_TRIALS, _RANDOM_TRIALS = 400, 100

PRUNERS: dict[str, Callable[[int], pruners.BasePruner]] = {  # each is told the job's steps
    "unpruned": lambda steps: pruners.NopPruner(),
    "median": lambda steps: pruners.MedianPruner(),
    "halving": lambda steps: pruners.SuccessiveHalvingPruner(min_resource=1),
    "hyperband": lambda steps: pruners.HyperbandPruner(min_resource=1, max_resource=steps),
    "trend": lambda steps: IDONEPruner(),
}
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
        for steps, end in itertools.islice(self._trials(run), _MOST_TRIALS):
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
        job, table = JOBS[self.job], load(self.table)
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

        if self.mode == "screening":
            for steps in screened(study, train, lambda step: step.validation_loss):
                yield (1, None) if steps is None else (len(steps), steps[-1])
            return
        while True:
            trial = study.ask()
            for count, step in enumerate(train(trial), 1):
                if pruner is not None:
                    trial.report(step.validation_loss, count)
                    if count < job.steps and trial.should_prune():
                        study.tell(trial, state=TrialState.PRUNED)
                        yield count, None
                        break
            else:
                study.tell(trial, step.validation_loss)
                yield job.steps, step


class TypicalLoss(RealStudy):
    """Its result is the median of some trials, of which those that diverge count as the worst."""

    def _measure(self, run: Run) -> Result:
        start = time.process_time()
        ends = (end for _, end in itertools.islice(self._trials(run), _RANDOM_TRIALS) if end)
        losses = [(end.validation_loss, end.measure_test_loss()) for end in ends]
        validation, test = np.median(np.nan_to_num(losses, nan=np.inf), axis=0).tolist()
        seconds = (time.process_time() - start) / _RANDOM_TRIALS
        return Result(run, [(0, validation)], tenths([seconds]), test)
