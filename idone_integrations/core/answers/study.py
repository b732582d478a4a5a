"""One view of a study, whoever ran it: every trial that has ended, seen through one objective."""

from collections.abc import Callable, Sequence, Set
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import checks
from ..arrays import Bools, Floats
from ..space.encoding import Params, Space
from ..space.layout import Layout
from ..trials.observation import Observation, TrialId
from ..trials.targets import in_units, unit_of

START_TRIALS = 10  # samplers spread about so many over the space


@dataclass(frozen=True)
class Record:
    """What a front end knows of a study."""

    layout: Layout
    trials: Sequence[Observation]  # in the order in which they ended
    signs: Sequence[int]  # -1 for an objective that the user maximises
    is_usable: Callable[[Observation], bool]  # a complete trial could run today as it did
    names: Sequence[str] = ()  # of the objectives
    id_of: Callable[[Observation], TrialId] = lambda trial: trial.row
    params_of: Callable[[Observation], Params] = lambda trial: dict(trial.params)
    reruns: Set[int] = frozenset()  # the rows of the trials that repeated a point on purpose
    count_unseen_failures: int = 0  # they ended before they had a parameter


class StudyView:
    """Arrays with an entry for each trial. In `values` lower is better, and a failure is NaN."""

    def __init__(self, record: Record, objective: int | None) -> None:
        count = len(record.signs)
        index = 0 if objective is None else checks.integer("objective", objective, minimum=0)
        if index >= count or (objective is None and count > 1):
            raise ValueError(
                f"objective is {objective}; expected the index of one of the {count} "
                f"objectives, from 0 to {count - 1}."
            )
        self.record, self.trials = record, record.trials
        self.space: Space = record.layout.space
        self.complete: Bools = np.array([trial.complete for trial in self.trials], dtype=bool)
        self.stopped: Bools = np.array([trial.estimated for trial in self.trials], dtype=bool)
        self.failed: Bools = ~(self.complete | self.stopped)
        if not self.complete.any():
            raise ValueError(self._none_is_complete())
        values = np.array([t.values[index] if t.values else np.nan for t in self.trials])
        unit = unit_of(values[self.complete])
        self.values: Floats = in_units(values, unit)
        self.factor = record.signs[index] * unit  # times `values` gives the user's own
        unnamed = "objective" if count == 1 else f"objective {index}"
        self.label = record.names[index] if record.names else unnamed
        self.stands: Bools = np.array(
            [t.complete and t.violation == 0 and record.is_usable(t) for t in self.trials]
        )

    @cached_property
    def points(self) -> Floats:
        return self.space.encode([trial.params for trial in self.trials])

    def require_a_standing_trial(self) -> None:
        if not self.stands.any():
            raise ValueError(
                f"None of the {self.complete.sum()} complete trials is feasible, allowed and in "
                "the space, so there is nothing to recommend. Run more trials, or loosen the "
                "constraints."
            )

    def _none_is_complete(self) -> str:
        failed, stopped = self.failed.sum() + self.record.count_unseen_failures, self.stopped.sum()
        if not failed + stopped:
            return "No trial with parameters is complete yet; run some first."
        return f"No trial with parameters is complete: {failed} failed, and {stopped} were stopped."
