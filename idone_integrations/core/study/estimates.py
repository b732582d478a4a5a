"""The values that stopped trials count with: forecasts from curves or folds, kept up to date.

An early report itself would blame the parameters for the training that they never got.
"""

import heapq
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ..forecast.curves import Curve, TimeScale
from ..forecast.folds import Race, Scored
from ..forecast.incumbents import Incumbents, Peers
from ..forecast.network import Features, fitted_network
from ..forecast.results import CANDIDATES, INCUMBENTS, Finished, count_anomalies
from ..space.axes import Choice, bucket
from ..space.encoding import Space
from .observation import Observation

LATEST_STOPPED = 128  # So many stopped trials' curves are compared with a new one.
_MOST_PEERS = 64  # Forecasts go by so many complete curves, from all over the study.
_REESTIMATED_TRIALS = 256  # The latest stopped ones get new forecasts when a curve is completed.
_LATEST_RACED = 32  # So many stopped trials' folds may show the noise.
_MOST_GROUPS = 8  # A parameter with more choices would leave too few trials to compare.


class Group(NamedTuple):
    """The trials that have one choice of one parameter; by default, all trials."""

    name: str | None = None
    choice: Hashable = None

    def has(self, trial: Observation) -> bool:
        params = trial.params
        return self.name is None or (
            self.name in params and bucket(params[self.name]) == self.choice
        )


class Forecasts:
    """Keeps the values of the stopped trials up to date with the complete trials' curves."""

    def __init__(self) -> None:
        self._complete: set[int] = set()  # These rows, and those below, have curves.
        self._best: list[int] = []
        self._anomalies: set[int] = set()
        self._stopped: dict[int, None] = {}  # It serves as an ordered set.
        self._outdated: set[int] = set()
        # These are the worst values of the complete trials that have no curve.
        self._worst_unreported: tuple[float, ...] = ()
        self._has_new_curves = False
        self._best_by_group: dict[Group, tuple[Finished, int]] = {}
        self._count_groups: Counter[str | None] = Counter()
        self._updated_at: tuple[int, tuple[float, ...]] = 0, ()

    def index(self, trial: Observation, trials: Sequence[Observation]) -> None:
        if trial.curve and trial.complete:
            self._stopped.pop(trial.row, None)
            self._complete.add(trial.row)
            self._note_groups(trial)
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

    def group_of(self, params: Mapping[str, Any], space: Space) -> Group:
        """The trials whose reports can be compared with those of a trial with these parameters.

        If the results are not the reports, a choice such as that of the loss may set their scale.
        So a trial is compared within whichever of its choices has the best trial that reported
        worst, and with nothing if one of its choices has no complete trial yet.
        """
        best = self._best_by_group
        if Group() not in best or best[Group()][0].has_a_report_as_result:
            return Group()
        axes = ((name, space.by_name.get(name)) for name in params)
        names = (k for k, a in axes if isinstance(a, Choice) and len(a.choices) <= _MOST_GROUPS)
        groups = [Group(), *(Group(name, bucket(params[name])) for name in names)]
        return max(groups, key=lambda g: best[g][0].numbers[-1] if g in best else np.inf)

    def _note_groups(self, trial: Observation) -> None:
        if (finished := _as_finished(trial)) is None:
            return
        for group in [
            Group(),
            *(Group(name, bucket(value)) for name, value in trial.params.items()),
        ]:
            if group in self._best_by_group:
                best, row = self._best_by_group[group]
                if finished.result <= best.result or row == trial.row:
                    self._best_by_group[group] = finished, trial.row
            elif self._count_groups[group.name] < _MOST_GROUPS:
                self._count_groups[group.name] += 1
                self._best_by_group[group] = finished, trial.row

    def race(self, trials: Sequence[Observation]) -> Race | None:
        latest = (trials[row] for row in reversed(self._stopped))
        return race_of((trials[row] for row in self._best), latest)

    def most_folds(self, trials: Sequence[Observation]) -> int:
        return max((len(trials[row].folds or ()) for row in self._best[:INCUMBENTS]), default=0)

    def mark_anomalies(self, trials: list[Observation]) -> None:
        if not self._has_new_curves:
            return
        rows = _best_of({*self._best, *self._anomalies}, trials, len(self._anomalies) + CANDIDATES)
        ranked = {row: finished for row in rows if (finished := _as_finished(trials[row]))}
        anomalies = set(list(ranked)[: count_anomalies(list(ranked.values()))])
        for row in anomalies ^ self._anomalies:
            trials[row] = replace(trials[row], is_anomalous=row in anomalies)
        self._anomalies, self._best = anomalies, _best_of(set(rows) - anomalies, trials)
        self._has_new_curves = False

    def update(self, trials: list[Observation], space: Space) -> None:
        state = len(self._complete), self._worst_unreported
        if state == self._updated_at and not self._outdated:
            return
        in_order = list(self._stopped)
        if state != self._updated_at:
            had_peers = self._updated_at[0] > 0  # If not, all values so far are raw reports.
            self._outdated.update(in_order[-_REESTIMATED_TRIALS * had_peers :])
        by_group: dict[Group, list[Observation]] = defaultdict(list)
        race = self.race(trials)
        for trial in (trials[row] for row in self._outdated if trials[row].estimated):
            if race and trial.folds and (forecast := race.forecast(trial.folds)):
                trials[trial.row] = replace(
                    trial,
                    values=(forecast.result,),
                    share=min(len(trial.folds) / race.length, 1),
                    deviation=forecast.deviation,
                )
                continue
            group = self.group_of(trial.params, space)
            by_group[group if group in self._best_by_group else Group()].append(trial)
        for group, stopped in by_group.items():
            rows = sorted(self._complete)[:: 1 + len(self._complete) // _MOST_PEERS]
            own_best = [self._best_by_group[group][1]] if group.name else []
            sound = {*rows, *self._best, *own_best} - self._anomalies
            peers = [trials[row] for row in sorted(sound or rows) if group.has(trials[row])]
            latest = (trials[row] for row in in_order[-LATEST_STOPPED:])
            curves = [trial.curve for trial in latest if trial.curve and group.has(trial)]
            curves = curves or [trial.curve for trial in stopped if trial.curve]
            context = _Context(peers, curves, len(trials), self._worst_unreported)
            for trial in _with_estimates(stopped, context):
                trials[trial.row] = trial
        self._outdated, self._updated_at = set(), state


def race_of(ranked: Iterable[Observation], stopped: Iterable[Observation]) -> Race | None:
    """From complete trials with the best first, and stopped ones with the latest first."""
    scored = (Scored(t.reported_folds, t.values[0]) for t in ranked if t.reported_folds)
    latest = [trial.folds for trial in islice(stopped, _LATEST_RACED) if trial.folds]
    return Race.of([trial for trial in scored if trial.is_usable], latest)


def _best_of(
    rows: Iterable[int], trials: Sequence[Observation], count: int = CANDIDATES
) -> list[int]:
    merits = ((trials[row].violation, trials[row].values, row) for row in rows)
    return [row for *_, row in heapq.nsmallest(count, merits)]


def _as_finished(trial: Observation) -> Finished | None:
    if not (trial.curve and trial.complete and len(trial.values) == 1):
        return None
    if trial.violation or trial.reported_folds:
        return None
    return finished if (finished := Finished(trial.curve, trial.values[0])).is_usable else None


class _Context(NamedTuple):
    """What the rest of the study shows.

    Attributes:
        peers: Complete trials that have curves.
        stopped: The curves of the latest stopped trials.
        worst_unreported: The worst values of the complete trials without curves, if there are any.
    """

    peers: Sequence[Observation]
    stopped: Sequence[Curve]
    trials: int
    worst_unreported: tuple[float, ...]


def _with_estimates(stopped: Sequence[Observation], study: _Context) -> Iterator[Observation]:
    """The stopped trials, which all have curves, with forecasts for their values."""
    all_peers = [_peers_of(study, objective) for objective in range(len(stopped[0].values))]
    whole = [peer.curve for peer in study.peers if peer.curve] or study.stopped
    time_scale = TimeScale.of(whole, complete=bool(study.peers))
    length = max(sorted(map(time_scale.age, whole))[len(whole) // 2 if study.peers else -1], 1)
    for trial in stopped:
        if (curve := trial.curve) is not None:
            ends = [_estimate(peers, curve, objective) for objective, peers in enumerate(all_peers)]
            values = np.where(np.isnan(ends), trial.values, ends)
            if study.worst_unreported and not study.peers:  # Reports may be in any units.
                values = np.maximum(values, study.worst_unreported)
            yield replace(
                trial,
                values=tuple(values.tolist()),
                share=min(max(time_scale.age(curve) / length, 1e-6), 1),
                is_ahead=all(_is_ahead(peers, curve) for peers in all_peers),
            )


def _peers_of(study: _Context, objective: int) -> Peers | None:
    by_merit = sorted(study.peers, key=lambda peer: peer.values[objective])
    finished = (Finished(p.curve, p.values[objective], objective) for p in by_merit if p.curve)
    ranked = [trial for trial in finished if trial.is_usable]
    return Peers(Incumbents(ranked), study.stopped, study.trials) if ranked else None


def _estimate(peers: Peers | None, curve: Curve, objective: int) -> float:
    last_report = float(curve.values[-1, objective])
    if peers is None or not np.isfinite(last_report):
        return last_report
    incumbents = peers.incumbents
    row = incumbents.aligned_row(curve)
    if not (len(row) and incumbents.link.reports_are_progress and incumbents.link.curves_improve):
        return incumbents.result_by_rank(row if len(row) else np.array([last_report]))
    inputs = Features(
        peers, row, len(curve.steps), incumbents.length(incumbents.time_scale.age(curve))
    )
    return incumbents.link.to_result(fitted_network()(inputs).likely_finish)


def _is_ahead(peers: Peers | None, curve: Curve) -> bool:
    """Whether it had already got further than the best complete trial did."""
    if peers is None or not peers.incumbents.link.reports_are_progress:
        return False
    return bool(curve.values[-1, peers.incumbents.objective] < peers.incumbents.finishes[0])
