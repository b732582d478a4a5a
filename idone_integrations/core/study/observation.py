"""A trial that has ended: as a front end reports it, and as the study keeps it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

from ..forecast.curve import Curve

TrialId = int | str  # whatever a front end calls its trial
Merit = tuple[float, float]


class Ending(Enum):
    """What a front end knows of how a trial ended. `endings` decides the last three by curves."""

    COMPLETE = auto()  # It ran to its end or, if it has no values, it failed.
    STOPPED = auto()  # A pruner, a scheduler or the objective stopped it early.
    DONE = auto()  # Tune marked it as done, and it is not known whether the job has a scheduler.
    DONE_UNDER_SCHEDULER = auto()  # The same, in a job that is known to have one.
    CUT_OFF = auto()  # Tune ended it without that mark: it was paused, or the job itself ended.


class Origin(Enum):
    """Who chose a trial's point."""

    OWN = auto()  # this search, with the aims that it has now
    OTHER_SAMPLER = auto()  # another sampler or the user, within this study
    RERUN = auto()  # `confirm`, which repeats a point on purpose
    ADDED = auto()  # nobody here: the user added it with a result, and no sign that it ran
    OTHER_STUDY = auto()  # a search in another study, whose task may have been another


@dataclass(frozen=True)
class Outcome:
    """As a front end saw it. `values` are all minimised, and a NaN among them is a failure."""

    params: Mapping[str, Any]
    values: Sequence[float] = ()
    ending: Ending = Ending.COMPLETE
    constraints: Mapping[str, float] = field(default_factory=dict)
    cost: float | None = None  # positive: what was spent on it
    origin: Origin = Origin.OWN
    curve: Curve | None = None  # all of it, where the reports did not come one by one


@dataclass(frozen=True, slots=True)
class Observation:
    """`values` are all minimised and never NaN; there are none if the trial gave no result.

    Those of a stopped trial are a forecast from its learning curve.
    """

    params: Mapping[str, Any]
    values: tuple[float, ...] = ()
    constraints: Mapping[str, float] = field(default_factory=dict)  # feasible at 0 or below
    stopped: bool = False
    trial: TrialId | None = None
    cost: float | None = None
    curve: Curve | None = None
    origin: Origin = Origin.OWN
    row: int = 0  # in the study's trials, where a newer forecast may stand
    share: float = 1.0  # of a whole trial, if it was stopped
    is_ahead: bool = False  # stopped, but past the end of the best complete trial's curve
    is_freak: bool = False  # complete, but its curve shows that training did not earn its result

    @property
    def complete(self) -> bool:
        return bool(self.values) and not self.stopped

    @property
    def estimated(self) -> bool:
        return bool(self.values) and self.stopped

    @property
    def failed(self) -> bool:
        return not self.values and not self.stopped

    @property
    def imported(self) -> bool:
        return self.origin is not Origin.OWN

    @property
    def violation(self) -> float:
        return sum((value for value in self.constraints.values() if value > 0), 0.0)

    @property
    def merit(self) -> Merit:
        """Lower is better, and feasibility comes before the first objective's value."""
        return self.violation, self.values[0]

    @property
    def sets_standard(self) -> bool:
        return self.complete and not self.is_freak

    def was_checked(self, constraint: str, first_row: int) -> bool:
        """Whether it was held to a constraint that the trial in `first_row` was the first to have.

        An objective need not set a constraint that it meets, so a trial that ran to its end since
        then has met one that it lacks. Any other may never have come to the check.
        """
        could_have_set_it = self.complete and self.origin is not Origin.ADDED
        return constraint in self.constraints or (could_have_set_it and self.row >= first_row)
