"""An engine's trials as plain data."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..forecast.curve import Curve, Report
from ..space.axes import Axis
from ..space.layout import Layout
from ..trials.ledger import Ledger
from ..trials.observation import Observation
from .engine import Engine
from .options import Options
from .stored import Plain, params_from_plain, params_to_plain


def engine_to_plain(engine: Engine) -> Plain:
    axes, ledger = engine.layout.space.by_name, engine.snapshot()
    return {
        "history": [
            (params_to_plain(axes, o.params), o.values, dict(o.constraints), o.failed, o.estimated)
            for o in ledger.history
        ],
        "details": [
            (o.trial, o.cost, o.imported, o.curve and o.curve.to_plain()) for o in ledger.history
        ],
        "running": {trial: params_to_plain(axes, p) for trial, p in ledger.running.items()},
        "released": {trial: params_to_plain(axes, p) for trial, p in ledger.released.items()},
        "reports": {
            trial: {step: (list(report.values), report.seconds) for step, report in steps.items()}
            for trial, steps in ledger.reports.items()
        },
        "doubtful": dict(engine.interruptions.doubtful),
        "said_exhausted": engine.said_exhausted,
    }


def engine_from_plain(options: Options, layout: Layout, plain: Plain) -> Engine:
    axes = layout.space.by_name
    if "details" not in plain:
        plain = _from_format_1(plain)
    rows = enumerate(zip(plain["history"], plain["details"], strict=True))
    history = [_observation(axes, row, result, details) for row, (result, details) in rows]
    reports = {
        trial: {step: Report(*report) for step, report in steps.items()}
        for trial, steps in plain["reports"].items()
    }
    running = {trial: params_from_plain(axes, p) for trial, p in plain["running"].items()}
    released = {trial: params_from_plain(axes, p) for trial, p in plain["released"].items()}
    ledger = Ledger(history, running, released, reports)
    return Engine(options, layout, ledger, dict(plain["doubtful"]), plain["said_exhausted"])


def _observation(axes: Mapping[str, Axis], row: int, result: Any, details: Any) -> Observation:
    params, values, constraints, failed, estimated = result
    trial, cost, imported, curve = details
    return Observation(
        params_from_plain(axes, params),
        values=values,
        constraints=constraints,
        failed=failed,
        estimated=estimated,
        trial=trial,
        cost=cost,
        curve=curve and Curve.from_plain(curve),
        imported=imported,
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
        details.append((trial, None, True, curve))  # as imported, for no descent chose it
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
