"""Studies of the real jobs, within a budget of trials or of training steps, and their scores.

Results hold plain losses. They become scores in the report, on a scale from the best known loss to
that of a median random trial.
"""

import itertools
import json
import math
import time
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np
import optuna

from ..runner import Problem, Result, Run, tenths
from ..samplers import PRUNERS, optuna_sampler, screened, until_pruned
from .jobs import JOBS, Step
from .tables import TableFile, load_table

_LEAST_REGRET = 0.01


@dataclass(frozen=True)
class Span:
    best: float
    median: float

    @classmethod
    def of(cls, pair: Sequence[float]) -> "Span":
        best, median = map(float, pair)
        if not -math.inf < best <= median < math.inf:
            raise ValueError(f"in {pair} the best must be finite, and no more than the median")
        return cls(best, median)

    def regret(self, loss: float | None) -> float:
        """0 at the best loss, and 1 at the median, beyond it, or without a loss."""
        if loss is None or not loss <= self.median:
            return 1.0
        if self.median == self.best:  # This happens on an easy table.
            return 0.0
        return (loss - self.best) / (self.median - self.best)

    def score(self, loss: float) -> float:
        return math.log10(max(self.regret(loss), _LEAST_REGRET))


@dataclass(frozen=True)
class Scale:
    validation: Span
    test: Span

    def scored(self, result: Result) -> Result:
        """With log10 regrets for its validation losses, and a plain regret for its test loss."""
        scores = [(part, self.validation.score(loss)) for part, loss in result.improvements]
        test = self.test.regret(result.test_loss) if result.seconds else None
        return replace(result, improvements=[(0, 0.0), *scores], test_loss=test)


def read_scales(tables: Path | None, more: Path | None = None) -> dict[str, Scale]:
    """By "job table", from the `scales.json` among the tables, if there is one, and from `more`."""
    scales: dict[str, Scale] = {}
    for path in [*(tables.glob("scales.json") if tables else ()), *filter(None, [more])]:
        try:
            listed = json.loads(path.read_bytes())
            scales |= {key: Scale(*map(Span.of, spans)) for key, spans in listed.items()}
        except (ValueError, TypeError, AttributeError) as error:
            raise ValueError(
                f'{path} must map each "job table" to [[best, median], [best, median]], for the '
                f"validation and the test loss: {error}. Without the file, scales are measured."
            ) from error
    return scales


def write_scales(path: Path, scales: Mapping[str, Scale]) -> None:
    lines = (f"  {json.dumps(key)}: {json.dumps(astuple(scale))}" for key, scale in scales.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


TRIALS = 60  # This is the budget without a pruner. Any other is counted in as many parts.
TRAININGS = 15  # A budget in steps is worth so many whole trainings.
MOST_TRIALS, _RANDOM_TRIALS = 400, 100

MODES = ("trials", *PRUNERS, "screening")


REAL_NAMES = [
    f"{name}-{mode}"
    for mode in MODES
    for name, job in JOBS.items()
    if mode == "trials" or job.steps > 1
]


@dataclass(frozen=True)
class OnTable(Problem):
    """A real job on a table, or on one of the job's own tasks. `mode` says what kind of study."""

    job: str
    mode: str
    table: TableFile
    trials: int = TRIALS

    def __post_init__(self) -> None:
        name, requires = f"{self.job}-{self.mode}:{self.table.name}", JOBS[self.job].requires
        vars(self).update(name=name, digest=self.table.digest, requires=requires)

    @property
    def row(self) -> tuple[str, ...]:
        return self.mode, self.job, self.table.name

    @property
    def key(self) -> str:
        """Its scale's."""
        return f"{self.job} {self.table.name}"

    @property
    def task(self) -> Any:
        return JOBS[self.job].own_tasks.get(self.table.name) or load_table(self.table)


def final_loss(job: str, task: Any, rng: np.random.Generator, trial: Any) -> float:
    *_, last = JOBS[job].train(trial, task, int(rng.integers(2**31)))
    return last.validation_loss


def tables_of(job: str, tables: Sequence[TableFile]) -> Sequence[TableFile]:
    return [TableFile(task, None, "") for task in JOBS[job].own_tasks] or tables


class RealStudy(OnTable):
    def measure(self, run: Run) -> Result:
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
        job, table = JOBS[self.job], self.task
        # With one seed on all tables, their studies would share their first trials and their luck.
        rng = np.random.default_rng([run.seed, zlib.crc32(self.key.encode())])
        seed, pruner = int(rng.integers(2**31)), PRUNERS.get(self.mode)
        study = optuna.create_study(
            sampler=optuna_sampler(run.sampler, self.name)(seed=seed),
            pruner=pruner and pruner(job.steps),
            study_name=str(seed),  # It decides Hyperband's brackets.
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

    def runs(self, samplers: Sequence[str], seeds: range) -> list[Run]:
        return super().runs(["random"], range(1))

    def measure(self, run: Run) -> Result:
        start = time.process_time()
        ends = (end for _, end in itertools.islice(self._trials(run), _RANDOM_TRIALS) if end)
        losses = [(end.validation_loss, end.measure_test_loss()) for end in ends]
        validation, test = np.median(np.nan_to_num(losses, nan=np.inf), axis=0).tolist()
        seconds = (time.process_time() - start) / _RANDOM_TRIALS
        return Result(run, [(0, validation)], tenths([seconds]), test)


def real_studies(name: str, tables: Sequence[TableFile]) -> list[RealStudy]:
    """On every table, or on the one whose name follows a colon."""
    problem, _, only = name.partition(":")
    job, _, mode = problem.partition("-")
    tables = tables_of(job, tables) if problem in REAL_NAMES else tables
    chosen = [table for table in tables if only in ("", table.name)]
    if problem not in REAL_NAMES or not chosen:
        raise ValueError(
            f"Unknown problem {name!r}; expected one of {', '.join(REAL_NAMES)}, perhaps with a "
            f"colon and one of the tables {', '.join(table.name for table in tables)}."
        )
    return [RealStudy(job, mode, table) for table in chosen]


def with_typical_losses(studies: Sequence[OnTable], scales: Mapping[str, Scale]) -> list[Problem]:
    """A scale that is not given takes a study of random trials to measure."""
    lacking = {
        s.key: TypicalLoss(s.job, "typical", s.table) for s in studies if s.key not in scales
    }
    return [*lacking.values(), *studies]


def measured_scales(results: Sequence[tuple[Problem, Result]]) -> dict[str, Scale]:
    """The best losses are the least that any run ended with."""
    scales = {}
    for typical, median in results:
        if isinstance(typical, TypicalLoss):
            own = [r for p, r in results if isinstance(p, OnTable) and p.key == typical.key]
            tests = [result.test_loss for result in own if result.test_loss is not None]
            validation = Span(min(result.curve()[-1] for result in own), median.curve()[-1])
            scales[typical.key] = Scale(validation, Span(min(tests), median.test_loss or 0))
    return scales
