"""Summaries of Optuna studies that other people published, checked against their own trials."""

import hashlib
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import optuna
from optuna.distributions import json_to_distribution
from optuna.trial import TrialState, create_trial

from ... import summarize
from ..report import table
from ..runner import Problem, Result, Run
from .curves import BAD_JSON, read_json

_FEWEST_IN_HALF = 10


def load_published(path: Path, count: int | None = None) -> optuna.Study:
    """With its first `count` trials."""
    try:
        plain = read_json(path)
        study = optuna.create_study(directions=[each.lower() for each in plain["directions"]])
        study.add_trials(
            create_trial(
                state=TrialState[trial["state"]],
                values=trial["values"] if trial["state"] == "COMPLETE" else None,
                params=trial["params"],
                distributions={
                    k: json_to_distribution(v) for k, v in trial["distributions"].items()
                },
                intermediate_values={int(k): v for k, v in trial["intermediate_values"].items()},
            )
            for trial in plain["trials"][:count]
        )
    except BAD_JSON as error:
        raise ValueError(
            f'{path} must be {{"directions": [...], "trials": [...]}}, as JSON: {error!r}.'
        ) from error
    return study


@dataclass(frozen=True)
class Published(Problem):
    """Of its first objective. Gains are shares of the way from the median trial to the best."""

    path: Path

    def __post_init__(self) -> None:
        name, digest = self.path.name.partition(".json")[0], hashlib.sha256(self.path.read_bytes())
        vars(self).update(name=f"published:{name}", digest=digest.hexdigest()[:12], trials=1)

    def runs(self, samplers: Sequence[str], seeds: range) -> list[Run]:
        return super().runs(["random"], range(1))

    def measure(self, run: Run) -> Result:
        study, start = load_published(self.path), time.process_time()
        best = summarize(study, objective=0).contenders[0]
        seconds, sign = (
            time.process_time() - start,
            1 if study.directions[0].name == "MINIMIZE" else -1,
        )
        values = np.array([sign * t.values[0] if t.values else np.nan for t in study.trials])
        levels, half = np.unique(values[~np.isnan(values)]), len(values) // 2
        scale = float(np.median(levels) - levels[0]) or 1
        figures = {
            "trials": len(values),
            "rank of the advice": 1 + int((values < values[int(best.trial)]).sum()),
            "luck taken out": (sign * best.value - levels[0]) / scale,
            "seconds": seconds,
        }
        if np.isfinite(values[:half]).sum() >= _FEWEST_IN_HALF:
            early = summarize(load_published(self.path, half), objective=0)
            figures["second half: gain said"] = early.expected_gain(len(values) - half) / scale
            figures["gain made"] = (np.nanmin(values[:half]) - levels[0]) / scale
        return Result(run, [], [], figures={k: float(v) for k, v in figures.items()})


def find_published(folder: Path | None) -> list[Published]:
    paths = sorted(folder.glob("[!.]*.json*")) if folder else []
    if folder and not paths:
        raise ValueError(f"--studies must name a folder of .json or .json.gz files, got {folder}.")
    return list(map(Published, paths))


def published_report(results: Sequence[tuple[Problem, Result]]) -> str:
    rows = {p.name: r.figures or {} for p, r in results if isinstance(p, Published)}
    names = list(dict.fromkeys(name for figures in rows.values() for name in figures))
    rows["mean"] = {k: float(np.mean([f[k] for f in rows.values() if k in f])) for k in names}
    lines = ([name, *(f"{f[k]:.4g}" if k in f else "" for k in names)] for name, f in rows.items())
    return table(["study", *names], lines) if names else ""
