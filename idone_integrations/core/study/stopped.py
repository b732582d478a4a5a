"""What trials that were stopped early would probably have ended with."""

import heapq
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..forecast.clock import Clock
from ..forecast.curve import Curve
from ..forecast.field import Field
from ..forecast.leaders import Leaders
from ..forecast.network import fitted_network
from ..forecast.results import CANDIDATES, Finished, count_freaks
from ..forecast.view import View
from .observation import Observation

LATEST_STOPPED = 128  # So many stopped trials' curves are compared with a new one.
_MOST_PEERS = 64  # complete curves that forecasts go by, taken from all over the study
_REESTIMATED_TRIALS = 256  # The latest stopped ones get new forecasts when a curve is completed.


class Forecasts:
    """Keeps the values of the stopped trials up to date with the complete trials' curves."""

    def __init__(self) -> None:
        self._complete: set[int] = set()  # These rows, and those below, have curves.
        self._best: list[int] = []
        self._freaks: set[int] = set()
        self._stopped: dict[int, None] = {}  # in order
        self._outdated: set[int] = set()
        self._worst_unreported: tuple[float, ...] = ()  # of the complete trials that have none
        self._has_new_curves = False
        self._updated_at: tuple[int, tuple[float, ...]] = 0, ()

    def index(self, trial: Observation, trials: Sequence[Observation]) -> None:
        if trial.curve and trial.complete:
            self._stopped.pop(trial.row, None)
            self._complete.add(trial.row)
            self._best, self._has_new_curves = _best_of({*self._best, trial.row}, trials), True
        elif trial.curve and trial.estimated:
            self._complete.discard(trial.row)
            if trial.row in self._best:
                self._best, self._has_new_curves = _best_of(self._complete, trials), True
            self._stopped[trial.row] = None
            self._outdated.add(trial.row)
        elif trial.complete and np.isfinite(trial.values).all():
            worst = self._worst_unreported or trial.values
            self._worst_unreported = tuple(map(max, worst, trial.values))

    def mark_freaks(self, trials: list[Observation]) -> None:
        if not self._has_new_curves:
            return
        rows = _best_of({*self._best, *self._freaks}, trials, len(self._freaks) + CANDIDATES)
        ranked = {row: finished for row in rows if (finished := _as_finished(trials[row]))}
        freaks = set(list(ranked)[: count_freaks(list(ranked.values()))])
        for row in freaks ^ self._freaks:
            trials[row] = replace(trials[row], is_freak=row in freaks)
        self._freaks, self._best = freaks, _best_of(set(rows) - freaks, trials)
        self._has_new_curves = False

    def update(self, trials: list[Observation]) -> None:
        state = len(self._complete), self._worst_unreported
        if state == self._updated_at and not self._outdated:
            return
        in_order = list(self._stopped)
        if state != self._updated_at:
            had_peers = self._updated_at[0] > 0  # If not, all values so far are raw reports.
            self._outdated.update(in_order[-_REESTIMATED_TRIALS * had_peers :])
        if stopped := [trials[row] for row in self._outdated if trials[row].estimated]:
            rows = sorted(self._complete)[:: 1 + len(self._complete) // _MOST_PEERS]
            sound = {*rows, *self._best} - self._freaks
            peers = [trials[row] for row in sorted(sound or rows)]
            latest = filter(None, (trials[row].curve for row in in_order[-LATEST_STOPPED:]))
            for trial in _with_estimates(
                stopped, _Context(peers, [*latest], len(trials), state[1])
            ):
                trials[trial.row] = trial
        self._outdated, self._updated_at = set(), state


def _best_of(
    rows: Iterable[int], trials: Sequence[Observation], count: int = CANDIDATES
) -> list[int]:
    merits = ((trials[row].violation, trials[row].values, row) for row in rows)
    return [row for *_, row in heapq.nsmallest(count, merits)]


def _as_finished(trial: Observation) -> Finished | None:
    if not (trial.curve and trial.complete and len(trial.values) == 1 and not trial.violation):
        return None
    return finished if (finished := Finished(trial.curve, trial.values[0])).is_usable else None


class _Context(NamedTuple):
    """What the rest of the study shows."""

    peers: Sequence[Observation]  # complete, and with curves
    stopped: Sequence[Curve]  # the latest
    trials: int
    worst_unreported: tuple[float, ...]  # of the complete trials without curves, if there are any


def _with_estimates(stopped: Sequence[Observation], study: _Context) -> Iterator[Observation]:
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


def _field(study: _Context, objective: int) -> Field | None:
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
