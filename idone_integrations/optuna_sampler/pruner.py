"""An Optuna pruner that goes by a forecast of each trial's result."""

import math
import threading
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, Literal

from optuna.pruners import BasePruner
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState

from ..core import checks
from ..core.forecast.curve import Curve
from ..core.forecast.race import Race
from ..core.loop import stored
from .reading import Bookmark
from .standards import Standards, breaks
from .storage import all_trials, comes_from_elsewhere, constraints_of

_GROWTH = 1.15  # of a curve, from one forecast to the next; in between, a call is quick


class IDONEPruner(BasePruner):
    """Stops a trial once it is expected to add less to the study than a new trial would.

    Args:
        max_resource: No trial reports a later step. The complete trials tell the usual length.
        n_warmup_steps: No trial is stopped at an earlier step.
    """

    def __init__(
        self, *, max_resource: int | Literal["auto"] = "auto", n_warmup_steps: int = 0
    ) -> None:
        if isinstance(max_resource, str) and max_resource != "auto":
            raise ValueError(f"max_resource must be 'auto' or an integer, got {max_resource!r}.")
        auto = isinstance(max_resource, str)
        self._last_step = None if auto else checks.integer("max_resource", max_resource, 1)
        self._warmup_steps = checks.integer("n_warmup_steps", n_warmup_steps, 0)
        if self._last_step is not None and self._warmup_steps > self._last_step:
            raise ValueError(
                f"n_warmup_steps is {n_warmup_steps}, past max_resource={max_resource}, so no "
                "trial could be stopped. Shorten the warm-up, or use optuna.pruners.NopPruner."
            )
        self._reading: _Reading | None = None
        self._lock = threading.Lock()

    def prune(self, study: Study, trial: FrozenTrial) -> bool:
        if next(reversed(trial.intermediate_values), 0) < self._warmup_steps:
            return False
        with self._lock:
            # An interrupted update must not be continued.
            reading, self._reading = self._reading, None
            trials = all_trials(study)
            if reading is None or not reading.follows(study, trials):
                reading = _Reading(study)
            reading.update(trials)
            self._reading = reading
            return reading.should_stop(study, trial, self._last_step)

    def __getstate__(self) -> stored.Plain:
        plain = {"last_step": self._last_step, "warmup_steps": self._warmup_steps}
        return stored.pack(plain | stored.added_attributes(self, IDONEPruner()), None)

    def __setstate__(self, state: stored.Plain) -> None:
        stored.unpack(state, "The pickled IDONEPruner")
        IDONEPruner.__init__(self)
        self._last_step, self._warmup_steps = state["last_step"], state["warmup_steps"]
        stored.restore_attributes(self, state)


class _Reading:
    """One study as a race, kept up to date from the study's own trials."""

    def __init__(self, study: Study) -> None:
        self._name, self._direction = study.study_name, study.direction
        self._sign = -1 if study.direction == StudyDirection.MAXIMIZE else 1
        self._bookmark, self._race, self._standards = Bookmark(), Race(), Standards()
        self._complete: dict[int, FrozenTrial] = {}
        self._stands: dict[int, Callable[[Any], bool]] = {}  # as each running trial sees it
        self._spared_at: dict[int, int] = {}  # its count of reports when it last had a forecast
        self._running: dict[int, FrozenTrial] = {}

    def follows(self, study: Study, trials: Sequence[FrozenTrial]) -> bool:
        same = (study.study_name, study.direction) == (self._name, self._direction)
        return same and self._bookmark.fits(trials)

    def update(self, trials: Sequence[FrozenTrial]) -> None:
        unread = self._bookmark.advance(trials)
        self._running = {t.number: t for t in unread if t.state == TrialState.RUNNING}
        if not (ended := [trial for trial in unread if trial.state.is_finished()]):
            return
        imported = comes_from_elsewhere(ended, self._name)
        for trial in ended:
            self._stands.pop(trial.number, None)
            self._spared_at.pop(trial.number, None)
            if trial.number not in imported:
                self._read(trial)

    def should_stop(self, study: Study, trial: FrozenTrial, cap: int | None) -> bool:
        # The attributes of the trial that Optuna hands over would cost further queries.
        number, reports = trial.number, trial.intermediate_values
        today = self._running.get(number, trial)
        if number not in self._stands:
            self._standards.note(today)
            are_met, complete, sampler = self._standards.are_met, self._complete, study.sampler
            self._stands[number] = cache(lambda earlier: are_met(complete[earlier], today, sampler))
        if breaks(constraints_of(today)):
            return any(map(self._stands[number], self._complete))
        has_hardly_grown = len(reports) < _GROWTH * self._spared_at.get(number, 0)
        if not reports or (has_hardly_grown and math.isfinite(next(reversed(reports.values())))):
            return False
        if list(reports) != sorted(reports):  # such steps name instances, and are no progress
            return False

        def rivals() -> list[Curve]:
            others = (other for other in self._running.values() if other is not today)
            return [self._curve(other) for other in others if _competes(other)]

        stops = self._race.should_stop(self._curve(trial), rivals, cap, self._stands[number])
        self._spared_at[number] = 0 if stops else len(reports)
        return stops

    def _read(self, trial: FrozenTrial) -> None:
        self._standards.note(trial)
        if trial.state == TrialState.COMPLETE:
            self._complete[trial.number] = trial
            if trial.intermediate_values:
                result = self._sign * trial.values[0]
                self._race.add_complete(trial.number, self._curve(trial), result)
        elif trial.state == TrialState.PRUNED and _competes(trial):
            self._race.add_stopped(self._curve(trial))

    def _curve(self, trial: FrozenTrial) -> Curve:
        return Curve.of_numbers(trial.intermediate_values, self._sign)


def _competes(trial: FrozenTrial) -> bool:
    return bool(trial.intermediate_values) and not breaks(constraints_of(trial))
