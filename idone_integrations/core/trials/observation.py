"""How a trial ended, and what that tells the optimiser."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

from ..forecast.curve import Curve

TrialId = int | str  # whatever a front end calls its trial
Merit = tuple[float, float]


class Ending(Enum):
    COMPLETE = auto()  # it ran to its end; or, if it has no values, it failed
    STOPPED = auto()  # early: its learning curve is all that there is to judge it by
    INTERRUPTED = auto()  # from outside, and only the other curves can show whether that was early


@dataclass(frozen=True)
class Outcome:
    """As a front end saw it. `values` are all minimised, and a NaN among them is a failure."""

    params: Mapping[str, Any]
    values: Sequence[float] = ()
    ending: Ending = Ending.COMPLETE
    constraints: Mapping[str, float] = field(default_factory=dict)
    cost: float | None = None  # positive: what was spent on it
    imported: bool = False  # its point was chosen by another search, or with other aims
    curve: Curve | None = None  # all of it, where the reports did not come one by one


@dataclass(frozen=True, slots=True)
class Observation:
    """`values` are all minimised and never NaN; there are none if the trial gave no result."""

    params: Mapping[str, Any]
    values: tuple[float, ...] = ()
    constraints: Mapping[str, float] = field(default_factory=dict)  # feasible at 0 or below
    failed: bool = False  # no result, and the parameters may be to blame
    estimated: bool = False  # stopped early: the values are a guess from its learning curve
    trial: TrialId | None = None
    cost: float | None = None
    curve: Curve | None = None
    imported: bool = False
    row: int = 0  # in the history, where a newer estimate may stand
    share: float = 1.0  # of a whole trial, if it was stopped
    is_ahead: bool = False  # stopped, but past the end of the best complete trial's curve
    is_freak: bool = False  # complete, but its curve shows that training did not earn its result

    @property
    def violation(self) -> float:
        if not self.constraints:
            return 0.0
        return sum((value for value in self.constraints.values() if value > 0), 0.0)

    @property
    def merit(self) -> Merit:
        """Lower is better, and feasibility comes before the first objective's value."""
        return self.violation, self.values[0]

    @property
    def complete(self) -> bool:
        return bool(self.values) and not self.estimated

    @property
    def sets_standard(self) -> bool:
        return self.complete and not self.is_freak
