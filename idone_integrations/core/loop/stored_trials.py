"""An engine's trials as plain data."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..forecast.curve import Curve, Report
from ..space.axes import Axis
from ..space.layout import Layout
from ..study.endings import Doubt
from ..study.observation import Ending, Observation, Origin
from ..study.study import Study
from .engine import Engine
from .options import Options
from .stored import Plain, params_from_plain, params_to_plain

RERUN = "rerun"  # An `Optimizer` has this in the place of a rerun's number.


def engine_to_plain(engine: Engine) -> Plain:
    axes, study = engine.layout.space.by_name, engine.study
    trials = study.trials
    return {
        "history": [
            (params_to_plain(axes, o.params), o.values, dict(o.constraints), o.failed, o.stopped)
            for o in trials
        ],
        "details": [(o.trial, o.cost, o.imported, o.curve and o.curve.to_plain()) for o in trials],
        "running": {trial: params_to_plain(axes, p) for trial, p in study.running.items()},
        "released": {trial: params_to_plain(axes, p) for trial, p in study.released.items()},
        "reports": {
            trial: {step: (list(report.values), report.seconds) for step, report in steps.items()}
            for trial, steps in study.reports.items()
        },
        "doubtful": {row: doubt.values for row, doubt in study.endings.doubts.items()},
        "doubtful endings": {row: doubt.ending.name for row, doubt in study.endings.doubts.items()},
        "said_exhausted": engine.said_exhausted,
    }


def engine_from_plain(options: Options, layout: Layout, plain: Plain) -> Engine:
    axes, study = layout.space.by_name, Study(layout)
    if "details" not in plain:
        plain = _from_format_1(plain)
    for row, (result, details) in enumerate(zip(plain["history"], plain["details"], strict=True)):
        ending = Ending[plain.get("doubtful endings", {}).get(row, "DONE")]
        doubt = Doubt(ending, plain["doubtful"][row]) if row in plain["doubtful"] else None
        study.add(_observation(axes, row, result, details), doubt)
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
