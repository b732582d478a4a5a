"""Running samplers on problems, resumably, and the file of results.

The file is JSON Lines, with one finished run on each line. Every suite uses this one format.
"""

import json
import multiprocessing
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import optuna
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ..core.arrays import Floats

FORMAT = 1


@dataclass(frozen=True)
class Run:
    """What was run. Two equal runs are done once."""

    problem: str
    sampler: str
    seed: int
    trials: int
    in_flight: int = 1
    data_digest: str = ""


@dataclass(frozen=True)
class Result:
    """What a run gave. Lower is better.

    Attributes:
        improvements: The trial, counted from 0, and the score, whenever the best score fell.
        seconds: The processor time of a trial, in each tenth of the run.
        test_loss: That of the best trial, in real training.
        figures: Whatever else a suite measures.
    """

    run: Run
    improvements: list[tuple[int, float]]
    seconds: list[float]
    test_loss: float | None = None
    figures: dict[str, float] | None = None

    def curve(self) -> Floats:
        """The best score so far, after each trial."""
        best = np.full(self.run.trials, np.inf)
        for trial, score in self.improvements:
            best[trial:] = score
        return best


def records_of(losses: Sequence[float | None]) -> list[tuple[int, float]]:
    """A result's improvements, from each trial's loss. A failed trial has none."""
    best = np.minimum.accumulate([np.inf if loss is None else loss for loss in losses])
    trials = np.flatnonzero(best < np.append(np.inf, best[:-1]))
    return list(zip(trials.tolist(), best[trials].tolist(), strict=True))


def tenths(seconds: Sequence[float]) -> list[float]:
    """The mean of each tenth of a run's trials."""
    stretches = np.array_split(np.repeat(seconds, 1 if len(seconds) >= 10 else 10), 10)
    return [round(float(part.mean()), 7) for part in stretches]


def append_result(path: Path, result: Result) -> None:
    record = {"format": FORMAT, **{k: v for k, v in asdict(result).items() if v is not None}}
    with path.open("ab+") as file:
        file.seek(max(file.tell() - 1, 0))
        cut_short = file.read(1) not in (b"", b"\n")
        file.write(b"\n" * cut_short + json.dumps(record).encode() + b"\n")


def read_results(path: Path) -> dict[Run, Result]:
    results: dict[Run, Result] = {}
    lines = path.read_text("utf-8-sig", "replace").splitlines() if path.exists() else []
    for number, line in enumerate(lines, start=1):
        if not line.strip():
            continue
        try:
            record = json.loads(line)
        except json.JSONDecodeError:
            warnings.warn(f"{path}, line {number} is cut short; its run is redone.", stacklevel=2)
            continue
        version = record.get("format") if isinstance(record, dict) else None
        if version != FORMAT:
            raise ValueError(
                f"{path}, line {number} has format {version!r}, and this release reads format "
                f"{FORMAT}. Upgrade idone-integrations, or give another --output."
            )
        try:
            run = Run(**record["run"])
            improvements = [(trial, score) for trial, score in record["improvements"]]
            extras = record.get("test_loss"), record.get("figures")
            results[run] = Result(run, improvements, record["seconds"], *extras)
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(f"{path}, line {number} is not a result: {error!r}.") from error
    return results


def installed(what: str, module: str | None) -> bool:
    if module is None or find_spec(module) is not None:
        return True
    remedy = "pip install torch" if module == "torch" else "it comes with the `benchmarks` extra"
    print(f"Skipping {what}: {module} is not installed ({remedy}).", file=sys.stderr)
    return False


class Problem:
    """Something to run samplers on. A subclass is a frozen dataclass, since workers get a copy.

    Attributes:
        name: Its name in the results file.
        trials: Its budget. One in steps or seconds is counted in as many equal parts.
        digest: Tells apart two data files of one name.
        requires: A module that it needs, and that may be missing.
    """

    name: str
    trials: int
    digest: str = ""
    requires: str | None = None

    @property
    def row(self) -> tuple[str, ...]:
        """Where it stands in the report. Rows that begin alike are also shown together."""
        return (self.name,)

    def runs(self, samplers: Sequence[str], seeds: range) -> list[Run]:
        """`samplers` are those that the user or the suite has chosen."""
        pairs = ((sampler, seed) for seed in seeds for sampler in samplers)
        return [Run(self.name, *pair, self.trials, data_digest=self.digest) for pair in pairs]

    def measure(self, run: Run) -> Result:
        raise NotImplementedError


Job = tuple[Problem, Run]


def run_all(
    jobs: Sequence[Job], output: Path, workers: int, *, report_only: bool
) -> list[tuple[Problem, Result]]:
    """Runs those that the file lacks, and appends each result as it comes."""
    results = read_results(output)
    missing = [] if report_only else [job for job in jobs if job[1] not in results]
    if missing:
        output.parent.mkdir(parents=True, exist_ok=True)
    done = len(jobs) - len(missing)
    for result in tqdm(_run_each(missing, workers), total=len(jobs), initial=done, unit="run"):
        append_result(output, result)
        results[result.run] = result
    return [(problem, results[run]) for problem, run in jobs if run in results]


def run_one(job: Job) -> Result:
    problem, run = job
    # Two workers whose threads compete for the cores can be fifty times slower. The limit reaches
    # only the libraries that are loaded.
    import_module(problem.requires or "numpy")
    with quiet(), threadpool_limits(1):
        return problem.measure(run)


@contextmanager
def quiet() -> Iterator[None]:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def _run_each(jobs: Sequence[Job], workers: int) -> Iterator[Result]:
    if workers == 1 or len(jobs) <= 1:
        yield from map(run_one, jobs)
        return
    # Ctrl-C is for the parent, which ends the workers as it leaves the block.
    context = multiprocessing.get_context("spawn")
    with context.Pool(workers, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        yield from pool.imap_unordered(run_one, jobs)
