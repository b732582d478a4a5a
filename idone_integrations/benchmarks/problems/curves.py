"""Pruners on learning curves that other people recorded, replayed in a random order."""

import gzip
import hashlib
import json
import math
import time
import zlib
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import optuna

from ...core.arrays import Floats
from ..runner import Problem, Result, Run, tenths
from ..samplers import PRUNERS, until_pruned
from .real import MOST_TRIALS, TRAININGS, TRIALS, Span

_SUFFIXES = (".json", ".json.gz")


@dataclass(frozen=True)
class Recording:
    name: str
    path: Path
    digest: str

    @property
    def family(self) -> str:
        return self.name.split("-")[0]


def find_recordings(folder: Path | None) -> list[Recording]:
    """Each is read and checked here, so that a bad one is refused before anything runs."""
    if folder is None or not folder.is_dir():
        raise ValueError(f"--curves must name a folder of recorded curves, got {folder}.")
    found = []
    for path in sorted(folder.iterdir()):
        if path.name.lower().endswith(_SUFFIXES) and not path.name.startswith("."):
            name = path.name[: path.name.lower().rindex(".json")]
            digest = hashlib.sha256(read_curves(path).tobytes()).hexdigest()[:12]
            found.append(Recording(name, path, digest))
    if not found:
        raise ValueError(f"{folder} has no .json or .json.gz file.")
    return found


# These come from a file that is damaged, or whose JSON has another shape.
BAD_JSON = (ValueError, TypeError, KeyError, EOFError, gzip.BadGzipFile, zlib.error)


def read_json(path: Path) -> Any:
    data = path.read_bytes()
    return json.loads(gzip.decompress(data) if path.suffix.lower() == ".gz" else data)


@cache
def read_curves(path: Path) -> Floats:
    try:
        curves = np.array([row["curve"] for row in read_json(path)], float)
        if curves.ndim != 2 or min(curves.shape) < 2 or not np.isfinite(curves).any():
            raise ValueError("it has under two curves, or under two steps, or no number")
    except BAD_JSON as error:
        raise ValueError(
            f'{path} must be a list of {{"curve": [losses]}}, all of one length: {error!r}.'
        ) from error
    return curves


@dataclass(frozen=True)
class Replay(Problem):
    """A trial's result is its best report. The scale is the file's best and median result."""

    recording: Recording
    pruner: str
    trials: int = TRIALS

    def __post_init__(self) -> None:
        name = f"curves-{self.pruner}:{self.recording.name}"
        vars(self).update(name=name, digest=self.recording.digest)

    @property
    def row(self) -> tuple[str, ...]:
        return self.pruner, self.recording.family, self.recording.name

    def measure(self, run: Run) -> Result:
        curves, start = read_curves(self.recording.path), time.process_time()
        results, length = np.fmin.reduce(curves, axis=1, initial=np.inf), curves.shape[1]
        span = Span(results.min(), float(np.median(results)))
        rng = np.random.default_rng([run.seed, zlib.crc32(self.recording.name.encode())])
        study = optuna.create_study(
            sampler=optuna.samplers.RandomSampler(0), pruner=PRUNERS[self.pruner](length)
        )
        improvements, spent, budget = [(0, 0.0)], 0, TRAININGS * length
        for row in rng.permutation(len(curves))[:MOST_TRIALS]:
            steps = len(until_pruned(trial := study.ask(), curves[row], length, float))
            if (spent := spent + steps) > budget:
                break
            if steps == length:
                study.tell(trial, results[row] if results[row] < math.inf else math.nan)
                if (score := span.score(results[row])) < improvements[-1][1]:
                    improvements.append(((spent * TRIALS - 1) // budget, score))
        seconds = (time.process_time() - start) / (trial.number + 1)
        return Result(run, improvements, tenths([seconds]))
