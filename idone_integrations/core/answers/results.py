"""The finished trials, as recommendations and plots read them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import singledispatch

import numpy as np

from .. import checks
from ..arrays import Bools, Floats
from ..space.layout import Layout
from ..trials.observation import Observation
from ..trials.targets import in_units, unit_of


@dataclass(frozen=True)
class Results:
    """The trials that ran to their end, seen through one objective."""

    layout: Layout
    observations: list[Observation]
    values: Floats  # lower is better
    factor: float  # times `values` gives the user's own
    feasible: Bools
    label: str

    @classmethod
    def of(
        cls,
        layout: Layout,
        history: Sequence[Observation],
        signs: Sequence[int],
        objective: int | None,
        usable: Callable[[Observation], bool],
        names: Sequence[str] = (),
    ) -> "Results":
        index = 0 if objective is None else checks.integer("objective", objective, minimum=0)
        if index >= len(signs) or (objective is None and len(signs) > 1):
            raise ValueError(
                f"objective is {objective}; expected the index of one of the {len(signs)} "
                f"objectives, from 0 to {len(signs) - 1}."
            )
        complete = [observation for observation in history if observation.complete]
        if not complete:
            raise ValueError("No trial with parameters is complete yet; run some first.")
        values = np.array([observation.values[index] for observation in complete])
        feasible = np.array([o.violation == 0 and usable(o) for o in complete])
        label, unit = names[index] if names else "objective", unit_of(values)
        return cls(layout, complete, in_units(values, unit), signs[index] * unit, feasible, label)


@singledispatch
def results_of(source: object, objective: int | None) -> Results:
    """Each front end registers how to read the object that holds its trials."""
    raise ValueError(f"source must be a Study, an IDONESearch or an Optimizer, got {source!r}.")
