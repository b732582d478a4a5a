"""A study's trials as arrays, seen through one objective."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .. import checks
from ..arrays import Bools, Floats
from ..gp.targets import clip_infinities, draw_in_penalties, in_units, unit_of
from ..space.encoding import Space
from ..study.observation import Observation, Origin
from ..study.study import Study

START_TRIALS = 10  # Samplers spread about so many first trials over the space.


def index_of(study: Study, objective: int | str | None) -> int:
    count, names = len(study.signs), list(study.names)
    if objective is None and count == 1:
        return 0
    if isinstance(objective, str):
        if objective in names:
            return names.index(objective)
    elif objective is not None and checks.integer("objective", objective, minimum=0) < count:
        return int(objective)
    named = f", or one of the names {names}" if names else ", since they have no names"
    raise ValueError(
        f"objective is {objective!r}; expected the index of one of the {count} objectives, from 0 "
        f"to {count - 1}{named}."
    )


class TrialTable:
    """Arrays with an entry for each trial. In `values` lower is better, and NaN means none."""

    def __init__(self, study: Study, objective: int | str | None) -> None:
        count, index = len(study.signs), index_of(study, objective)
        self.study, self.objective = study, index
        self.trials = [trial for trial in study.trials if trial.row not in study.left_out]
        self.space: Space = study.layout.space
        self.complete: Bools = np.array([trial.complete for trial in self.trials], dtype=bool)
        self.stopped: Bools = np.array([trial.stopped for trial in self.trials], dtype=bool)
        self.failed: Bools = ~(self.complete | self.stopped)
        self.has_value: Bools = np.array([bool(trial.values) for trial in self.trials], dtype=bool)
        self.estimated: Bools = self.stopped & self.has_value
        self.is_rerun: Bools = np.array([t.origin is Origin.RERUN for t in self.trials], dtype=bool)
        if not self.complete.any():
            raise ValueError(self._none_is_complete())
        values = np.array([t.values[index] if t.values else np.nan for t in self.trials])
        unit = unit_of(values[self.complete])
        self.values: Floats = in_units(values, unit)
        self.factor = study.signs[index] * unit  # It turns `values` into the user's own.
        unnamed = "objective" if count == 1 else f"objective {index}"
        self.label = study.names[index] if study.names else unnamed
        self.eligible: Bools = np.array(list(map(study.is_eligible, self.trials)))

    @cached_property
    def points(self) -> Floats:
        return self.space.encode([trial.params for trial in self.trials])

    @cached_property
    def keys(self) -> NDArray[np.uint64]:
        """They are equal for the runs of one point."""
        return np.array(self.space.fingerprints(self.points), dtype=np.uint64)

    def key_of(self, trial: Observation) -> int:
        return self.space.fingerprints(self.space.encode([trial.params]))[0]

    def runs_of(self, trial: Observation) -> list[Observation]:
        """The complete trials that have its point."""
        rows = np.flatnonzero(self.complete & (self.keys == np.uint64(self.key_of(trial))))
        return [self.trials[row] for row in rows]

    @property
    def floor(self) -> float:
        """A value that no trial will pass: 0 for what looks like a loss, and 1 for a score."""
        values = self.values[self.complete]
        is_score = self.factor == -1 and values.min() >= -1 and values.max() <= 0
        return 0.0 if values.min() >= 0 else -1.0 if is_score else -np.inf

    def require_an_eligible_trial(self) -> None:
        if not self.eligible.any():
            raise ValueError(
                f"None of the {self.complete.sum()} complete trials is feasible, allowed and in "
                "the space, so there is nothing to recommend. Run more trials, or loosen the "
                "constraints."
            )

    def _none_is_complete(self) -> str:
        failed, stopped = self.failed.sum() + self.study.count_unseen_failures, self.stopped.sum()
        if not failed + stopped:
            return "No trial with parameters is complete yet; run some first."
        return f"No trial with parameters is complete: {failed} failed, and {stopped} were stopped."


def without_penalties(table: TrialTable) -> tuple[Floats, Bools]:
    """The values with penalties drawn in, and which those are. No forecast may be the best."""
    values = table.values.copy()
    values[table.has_value] = clip_infinities(values[table.has_value])
    best = values[table.complete].min()
    excess = np.maximum(values - best, 0)[table.has_value]
    # The first trials show what is usual, even when all the later ones crowd round an optimum.
    # Equal values count once, so that a penalty is unusual however many trials have it.
    first = np.unique(excess[excess > 0][:START_TRIALS])
    usual = first[(len(first) - 1) // 2] if len(first) else 0
    # The best feasible trial may lie far behind infeasible ones.
    usual = max(usual, values[table.eligible].min() - best if table.eligible.any() else 0)
    is_penalty = table.values > values  # It has been clipped.
    is_penalty[table.has_value] |= draw_in_penalties(excess, usual) < excess
    worst = np.max(values - best, where=table.has_value & ~is_penalty, initial=0) or abs(best) or 1
    return np.where(is_penalty, best + 1.5 * worst, np.maximum(values, best)), is_penalty
