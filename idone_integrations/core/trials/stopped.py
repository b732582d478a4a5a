"""What trials that were stopped early would probably have ended with."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..forecast.clock import Clock
from ..forecast.curve import Curve
from ..forecast.field import Field
from ..forecast.leaders import Leaders
from ..forecast.network import fitted_network
from ..forecast.results import Finished
from ..forecast.view import View
from .observation import Observation


class Context(NamedTuple):
    """What the rest of the study shows."""

    peers: Sequence[Observation]  # complete, and with curves
    stopped: Sequence[Curve]  # the latest
    trials: int
    worst_unreported: tuple[float, ...]  # of the complete trials without curves, if there are any


def with_estimates(stopped: Sequence[Observation], study: Context) -> Iterator[Observation]:
    """The stopped trials, which all have curves, with forecasts for values.

    An early report itself would blame the parameters for the training that they never got.
    """
    fields = [_field(study, objective) for objective in range(len(stopped[0].values))]
    whole = [peer.curve for peer in study.peers if peer.curve] or study.stopped
    clock = Clock.of(whole, complete=bool(study.peers))
    length = max(sorted(map(clock.age, whole))[len(whole) // 2 if study.peers else -1], 1)
    for trial in stopped:
        if (curve := trial.curve) is not None:
            ends = [_estimate(field, curve, objective) for objective, field in enumerate(fields)]
            values = np.where(np.isnan(ends), trial.values, ends)
            if study.worst_unreported and not study.peers:  # reports may be in any units
                values = np.maximum(values, study.worst_unreported)
            yield replace(
                trial,
                values=tuple(values.tolist()),
                share=min(max(clock.age(curve) / length, 1e-6), 1),
                is_ahead=all(_is_ahead(field, curve) for field in fields),
            )


def _field(study: Context, objective: int) -> Field | None:
    by_merit = sorted(study.peers, key=lambda peer: peer.values[objective])
    finished = (Finished(p.curve, p.values[objective], objective) for p in by_merit if p.curve)
    ranked = [trial for trial in finished if trial.is_usable]
    return Field(Leaders(ranked), study.stopped, study.trials) if ranked else None


def _estimate(field: Field | None, curve: Curve, objective: int) -> float:
    last_report = float(curve.values[-1, objective])
    if field is None or not np.isfinite(last_report):
        return last_report
    leaders = field.leaders
    row = leaders.clock.row(curve, objective)
    if not (len(row) and leaders.exchange.reports_are_progress and leaders.exchange.curves_improve):
        return leaders.result_by_rank(row if len(row) else np.array([last_report]))
    view = View(field, row, len(curve.steps), leaders.length(leaders.clock.age(curve)))
    return leaders.exchange.to_result(fitted_network()(view).likely_finish)


def _is_ahead(field: Field | None, curve: Curve) -> bool:
    """Whether it had already got further than the best complete trial did."""
    if field is None or not field.leaders.exchange.reports_are_progress:
        return False
    return bool(curve.values[-1, field.leaders.objective] < field.leaders.finishes[0])
