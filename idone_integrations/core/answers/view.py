"""One view of a study, whoever ran it: every trial that has ended, seen through one objective."""

from functools import cached_property

import numpy as np

from .. import checks
from ..arrays import Bools, Floats
from ..space.encoding import Space
from ..study.observation import Origin
from ..study.study import Study
from ..study.targets import in_units, unit_of

START_TRIALS = 10  # samplers spread about so many over the space


class StudyView:
    """Arrays with an entry for each trial. In `values` lower is better, and NaN means none."""

    def __init__(self, study: Study, objective: int | None) -> None:
        count = len(study.signs)
        index = 0 if objective is None else checks.integer("objective", objective, minimum=0)
        if index >= count or (objective is None and count > 1):
            raise ValueError(
                f"objective is {objective}; expected the index of one of the {count} "
                f"objectives, from 0 to {count - 1}."
            )
        self.study = study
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
        self.factor = study.signs[index] * unit  # times `values` gives the user's own
        unnamed = "objective" if count == 1 else f"objective {index}"
        self.label = study.names[index] if study.names else unnamed
        self.stands: Bools = np.array(list(map(study.is_eligible, self.trials)))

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
        failed, stopped = self.failed.sum() + self.study.count_unseen_failures, self.stopped.sum()
        if not failed + stopped:
            return "No trial with parameters is complete yet; run some first."
        return f"No trial with parameters is complete: {failed} failed, and {stopped} were stopped."
