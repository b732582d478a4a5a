"""The results file: JSON Lines, one finished run a line."""

import json
import warnings
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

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
    run: Run
    improvements: list[tuple[int, float]]  # (trial from 0, score) whenever the best score fell
    seconds: list[float]  # the sampler's processor time a trial, over equal stretches of the run
    test_loss: float | None = None  # of the best trial, in real training
    figures: dict[str, float] | None = None  # whatever else a suite measures

    def curve(self) -> NDArray[np.float64]:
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
