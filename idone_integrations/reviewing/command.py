"""The command that prints a stored study's summary."""

import argparse
import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

from ..core.summary.report import Summary, summary_of
from .readonly import read_stored_study

_GAIN_TRIALS = (10, 50, 100)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="python -m idone_integrations",
        description="Say what a study has shown, whichever sampler ran it. It is only read.",
    )
    add = parser.add_argument
    add("place", metavar="STORAGE_URL_OR_TUNE_FOLDER", help="such as sqlite:///study.db")
    add("--study-name", metavar="NAME", help="needed if there are several")
    add("--metric", metavar="NAME", help="of a Tune job, in place of its own")
    add("--mode", choices=["min", "max"], help="whether that metric is best low or high")
    add("--baseline", metavar="TRIAL", help="the number or id of a trial to compare with")
    add("--json", action="store_true", help="print numbers in the place of sentences")
    args = parser.parse_args(arguments)
    try:
        study = read_stored_study(args.place, args.study_name, args.metric, args.mode)
        objectives = range(len(study.signs)) if args.json else [None]
        summaries = [summary_of(study, objective, args.baseline) for objective in objectives]
    except (ValueError, OSError) as error:
        parser.exit(2, f"error: {' '.join(str(error).split())}\n")
    if args.json:
        plain = list(map(_as_json, summaries))
        print(json.dumps(plain if len(plain) > 1 else plain[0], indent=2))
    else:
        print(*summaries)
    return 0


def _as_json(summary: Summary) -> Any:
    fields = {
        "contenders": list(map(vars, summary.contenders)),
        "baseline": summary.baseline and vars(summary.baseline),
        "front": list(map(vars, summary.front)),
        "noise": summary.noise,
        "widen": summary.widen,
        "importances": summary.importances,
        "expected_gain": {trials: summary.expected_gain(trials) for trials in _GAIN_TRIALS},
    }
    return _plain(fields)


def _plain(value: Any) -> Any:
    """JSON has no infinity, and a config may hold any object."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if value is None or isinstance(value, int | float | str) else repr(value)
