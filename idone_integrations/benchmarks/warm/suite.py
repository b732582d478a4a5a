"""Running each start on each job and table."""

import itertools
import math
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import optuna

from ...optuna_sampler.sampler import IDONESampler
from ..real.jobs import JOBS
from ..real.scales import Span, read_scales
from ..real.tables import Source, find_tables, load
from ..reporting.report import Summary, table, with_error
from ..running.libraries import installed
from ..running.results import Result, Run, records_of
from ..running.runner import NOTHING_TO_REPORT, Job, Runner
from ..running.samplers import quiet
from .starts import STARTS, Past, tune

_JOBS = tuple(name for name, job in JOBS.items() if not job.own_tasks)
_MARKS = (3, 15, 30, 60)


@dataclass(frozen=True)
class Started:
    """Its results hold plain losses."""

    start: str
    past: Past

    @property
    def key(self) -> str:
        return f"{self.past.job} {self.past.table.name}"

    @property
    def run(self) -> Run:
        past, start = self.past, STARTS[self.start]
        tables = [past.table, *past.other_tables * start.needs_other_tables]
        name = f"{past.job}-{self.start}:{past.table.name}"
        digest = "".join(each.digest for each in tables)
        return Run(name, "idone", past.seed, start.trials, data_digest=digest)

    def measure(self, run: Run) -> Result:
        past, start = self.past, STARTS[self.start]
        rng = np.random.default_rng([run.seed, zlib.crc32(self.key.encode())])
        with quiet(), JOBS[past.job].on_one_thread():
            sampler = IDONESampler(seed=int(rng.integers(2**31)), **start.options(past))
            study = optuna.create_study(sampler=sampler)
            for params in start.enqueued(past):
                study.enqueue_trial(params)
            tune(study, past.job, load(past.table), run.trials, rng)
        return Result(run, records_of([trial.value for trial in study.trials]), [])


def compare(names: Sequence[str] | None, folder: Path | None, seeds: range, runner: Runner) -> str:
    """`names` are those of jobs and of starts. If it has none of a kind, all of those run."""
    if unknown := [name for name in names or () if name not in (*_JOBS, *STARTS)]:
        expected = ", ".join([*_JOBS, *STARTS])
        raise ValueError(f"Unknown problem {unknown[0]!r}; expected one of {expected}.")
    jobs, starts = ([k for k in each if k in (names or ())] or [*each] for each in (_JOBS, STARTS))
    if not installed("the real jobs", "sklearn"):
        raise ValueError(NOTHING_TO_REPORT)
    jobs = [job for job in jobs if runner.report_only or installed(job, JOBS[job].requires)]
    tables = find_tables(folder)
    # The runs of one job and one seed share their sources.
    batches = [list(_studies(job, starts, tables, seed)) for seed in seeds for job in jobs]
    studies = {study.run: study for batch in batches for study in batch}
    work: list[list[Job]] = [[(study, study.run) for study in batch] for batch in batches]
    if not (results := runner.results(work)):
        raise ValueError(NOTHING_TO_REPORT)
    spans = {key: scale.validation for key, scale in read_scales(folder).items()}
    return f"{_report([(studies[r.run], r) for r in results], spans)}\n\nResults: {runner.output}"


def _studies(
    job: str, starts: Sequence[str], tables: Sequence[Source], seed: int
) -> Iterator[Started]:
    for own, start in itertools.product(tables, starts):
        others = tuple(each for each in tables if each != own)
        if others or not STARTS[start].needs_other_tables:
            yield Started(start, Past(job, own, others, seed))


def _report(runs: Sequence[tuple[Started, Result]], spans: dict[str, Span]) -> str:
    lines, by_key = [], dict[str, dict[str, list[Result]]]()
    for study, result in runs:
        by_key.setdefault(study.key, {}).setdefault(study.start, []).append(result)
    for key in by_key.keys() - spans.keys():
        spans[key] = _span_of([result for each in by_key[key].values() for result in each])
        lines = [
            "Some scales come from these very runs, so their scores compare only with each other."
        ]
    rows = []
    for start in dict.fromkeys(study.start for study, _ in runs):
        scores = [
            np.array([list(map(spans[key].score, result.curve())) for result in each[start]])
            for key, each in by_key.items()
            if start in each
        ]
        marks = (mark for mark in _MARKS if mark <= STARTS[start].trials)
        means = [Summary.over([Summary.of_curves(s[:, :mark]) for s in scores]) for mark in marks]
        cells = [with_error(each.mean, each.error) for each in means]
        rows.append([start, str(means[0].runs), *cells, *[""] * (len(_MARKS) - len(cells))])
    return "\n".join([table(["start", "runs", *(f"{n} trials" for n in _MARKS)], rows), *lines])


def _span_of(results: Sequence[Result]) -> Span:
    """From the least loss to the worst that a run began with."""
    losses = [loss for result in results for _, loss in result.improvements if math.isfinite(loss)]
    return Span(min(losses, default=0), max(losses, default=0))
