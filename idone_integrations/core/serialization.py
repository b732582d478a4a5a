"""What pickles and checkpoints hold: plain data with a version, and a cache that may be dropped.

The plain data alone restores a search, in this release and in every later one. The cache holds the
fitted models, so that a seeded study takes the same trials with or without a break. Only the code
that wrote it opens it.
"""

import hashlib
import io
import itertools
import pickle
import pickletools
import warnings
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from .engine import Engine
from .forecast.curves import Curve, Report
from .forecast.folds import Folds
from .options import Options
from .space.axes import Axis, Choice, Float, Int, choice_index
from .space.conditions import Layout
from .space.encoding import Params
from .study.endings import OpenEnding
from .study.observation import RERUN, Ending, Observation, Origin
from .study.study import Study

FORMAT = 5
# A pickled state begins with the protocol, a frame's size, "format" and its value.
_HEAD_ARGUMENTS = 4
Plain = dict[str, Any]


def _digest_of_the_code() -> str:
    digest = hashlib.sha256(f"{np.__version__} {scipy.__version__}".encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()


# It is taken on import, for the package may be upgraded on disk while this code runs.
_CODE_DIGEST = _digest_of_the_code()


def pack(plain: Plain, models: object = None, framework: str = "") -> Plain:
    """`framework` is the version of a library whose objects the `models` hold."""
    try:
        cached = (_CODE_DIGEST + framework, pickle.dumps(models))
    except (pickle.PicklingError, AttributeError, TypeError):  # Some choices need cloudpickle.
        cached = None
    return {"format": FORMAT, **plain, "cache": cached}


def unpack(state: object, what: str, framework: str = "") -> Any:
    """Check the format, and return the cached models if this very code wrote them."""
    if not isinstance(state, dict) or "format" not in state:
        raise ValueError(f"{what} was not written by idone-integrations.")
    _check_format(state["format"], what)
    digest, models = state["cache"] or ("", b"")
    return pickle.loads(models) if digest == _CODE_DIGEST + framework else None


def load(payload: bytes, what: str) -> Any:
    """Unpickle a state, but not one of a later format, which may name classes that we lack."""
    arguments = (argument for _, argument, _ in pickletools.genops(payload) if argument is not None)
    for key, value in itertools.pairwise(itertools.islice(arguments, _HEAD_ARGUMENTS)):
        if key == "format":
            _check_format(value, what)
    return pickle.loads(payload)


def _check_format(number: object, what: str) -> None:
    if number not in range(1, FORMAT + 1):
        raise ValueError(
            f"{what} has format {number!r}, and this release reads up to {FORMAT}. "
            "It comes from a newer release: upgrade idone-integrations."
        )


def added_attributes(
    instance: object, blank: object, pickler: type[pickle.Pickler] = pickle.Pickler
) -> Plain:
    """What a subclass or a user has put on the instance, beyond what a `blank` one has."""

    class Probe(pickler):  # type: ignore[valid-type,misc]
        def persistent_id(self, value: object) -> str | None:
            return "self" if value is instance else None

    added = {}
    for name, value in vars(instance).items():
        if name not in vars(blank) and name not in vars(type(blank)):
            try:
                Probe(io.BytesIO()).dump(value)
                added[name] = value
            except Exception as error:
                message = f"The attribute {name!r} cannot be pickled, and is left out: {error}"
                warnings.warn(message, stacklevel=3)
    return {"attributes": added} if added else {}


def restore_attributes(instance: object, state: Plain) -> None:
    vars(instance).update(state.get("attributes", {}))


def has_empty_cache(state: Plain) -> bool:
    """Format 1 has no other sign that a sampler was never used, and has yet to draw its seed."""
    empty = [pickle.dumps([], protocol) for protocol in (4, 5)]
    return state["cache"] is not None and state["cache"][1] in empty


def axis_to_plain(axis: Axis) -> tuple[str, Plain]:
    if isinstance(axis, Choice):
        return "choice", {"choices": axis.choices}
    return "int" if isinstance(axis, Int) else "float", asdict(axis)


def axis_from_plain(kind: str, fields: Plain) -> Axis:
    if kind == "choice":
        return Choice(**fields)
    # Earlier releases took any value for `log`.
    return (Int if kind == "int" else Float)(**fields | {"log": bool(fields["log"])})


def params_to_plain(axes: Mapping[str, Axis], params: Mapping[str, Any]) -> Params:
    """A choice is stored as its index."""
    return {
        name: choice_index(axis, value) if isinstance(axis := axes[name], Choice) else value
        for name, value in params.items()
    }


def params_from_plain(axes: Mapping[str, Axis], plain: Params) -> Params:
    return {
        name: axis.choices[value] if isinstance(axis := axes[name], Choice) else value
        for name, value in plain.items()
    }


def engine_to_plain(engine: Engine) -> Plain:
    axes, study = engine.layout.space.by_name, engine.study
    trials = study.trials
    return {
        "history": [
            (params_to_plain(axes, o.params), o.values, dict(o.constraints), o.failed, o.stopped)
            for o in trials
        ],
        "details": [(o.trial, o.cost, o.imported, o.curve and o.curve.to_plain()) for o in trials],
        "folds": {o.row: o.folds.to_plain() for o in trials if o.folds},
        "seconds": {o.row: o.seconds for o in trials if o.seconds is not None},
        "baseline": study.baseline,
        "running": {trial: params_to_plain(axes, p) for trial, p in study.running.items()},
        "released": {trial: params_to_plain(axes, p) for trial, p in study.released.items()},
        "reports": {
            trial: {step: (list(report.values), report.seconds) for step, report in steps.items()}
            for trial, steps in study.reports.items()
        },
        "doubtful": {
            row: open_ending.values for row, open_ending in study.endings.undecided.items()
        },
        "doubtful endings": {
            row: open_ending.ending.name for row, open_ending in study.endings.undecided.items()
        },
        "said_exhausted": engine.said_exhausted,
    }


def engine_from_plain(options: Options, layout: Layout, plain: Plain) -> Engine:
    axes, study = layout.space.by_name, Study(layout)
    if "details" not in plain:
        plain = _from_format_1(plain)
    for row, (result, details) in enumerate(zip(plain["history"], plain["details"], strict=True)):
        ending = Ending[plain.get("doubtful endings", {}).get(row, "DONE")]
        open_ending = (
            OpenEnding(ending, plain["doubtful"][row]) if row in plain["doubtful"] else None
        )
        folds, seconds = (plain.get(key, {}).get(row) for key in ("folds", "seconds"))
        observation = replace(_observation(axes, row, result, details), seconds=seconds)
        study.add(replace(observation, folds=folds and Folds.from_plain(folds)), open_ending)
    study.baseline = plain.get("baseline")
    study.running = {trial: params_from_plain(axes, p) for trial, p in plain["running"].items()}
    study.released = {trial: params_from_plain(axes, p) for trial, p in plain["released"].items()}
    study.reports = {
        trial: {step: Report(*report) for step, report in steps.items()}
        for trial, steps in plain["reports"].items()
    }
    return Engine(options, study, plain["said_exhausted"])


def _observation(axes: Mapping[str, Axis], row: int, result: Any, details: Any) -> Observation:
    params, values, constraints, _, stopped = result
    trial, cost, imported, curve = details
    origin = Origin.RERUN if trial == RERUN else Origin.OTHER_SAMPLER
    return Observation(
        params_from_plain(axes, params),
        values=values,
        constraints=constraints,
        stopped=stopped,
        trial=trial,
        cost=cost,
        curve=curve and Curve.from_plain(curve),
        origin=origin if imported else Origin.OWN,
        row=row,
    )


def _from_format_1(plain: Plain) -> Plain:
    """It kept a searcher's ids and its latest complete curves apart from the history."""
    curves = {
        (final,): [steps, [[value] for value in values], [np.nan] * len(steps)]
        for steps, values, final in plain.get("curves", ())
    }
    done, failed, details = list(plain.get("done", ())), dict(plain.get("failed", {})), []
    for params, values, _, has_failed, estimated in plain["history"]:
        # A failed trial may be resumed with its point. Of the others only the ids matter.
        trial = next((key for key, point in failed.items() if has_failed and point == params), None)
        failed.pop(trial, None)
        trial = done.pop() if done and not has_failed else trial
        curve = None if estimated else curves.get(tuple(values))
        # It counts as imported, since no CMA-ES run chose it.
        details.append((trial, None, True, curve))
    tickets = plain.get("tickets", {ticket: ticket for ticket in plain["running"]})
    return plain | {
        "details": details,
        "running": {trial: plain["running"][ticket] for trial, ticket in tickets.items()},
        "released": {},
        "reports": {
            trial: {step: (values,) for step, values in steps.items()}
            for trial, steps in plain.get("reports", {}).items()
        },
        "doubtful": {},
    }
