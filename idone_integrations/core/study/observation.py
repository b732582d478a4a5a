"""A trial that has ended: as a front end reports it, and as the study keeps it."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, Literal

from .. import checks
from ..forecast.curves import Curve
from ..forecast.folds import Folds

TrialId = int | str  # It is whatever a front end calls its trial.
Merit = tuple[float, float]
RERUN = "rerun"  # An `Optimizer` has this in the place of a rerun's number.


class Ending(Enum):
    """What a front end knows of how a trial ended. `endings` decides the last three by curves."""

    COMPLETE = auto()  # It ran to its end or, if it has no values, it failed.
    STOPPED = auto()  # A pruner, a scheduler or the objective stopped it early.
    DONE = auto()  # Tune marked it as done, and it is not known whether the job has a scheduler.
    DONE_UNDER_SCHEDULER = auto()  # The same, in a job that is known to have one.
    CUT_OFF = auto()  # Tune ended it without that mark: it was paused, or the job itself ended.


class Origin(Enum):
    """Who chose a trial's point."""

    OWN = auto()  # This search did, with the aims that it has now.
    OTHER_SAMPLER = auto()  # Another sampler or the user did, within this study.
    RERUN = auto()  # `confirm` did, which repeats a point on purpose.
    ADDED = auto()  # The user added it with a result, and there is no sign that it ran.
    OTHER_STUDY = auto()  # A search in another study did, perhaps on another task.


@dataclass(frozen=True)
class Outcome:
    """As a front end saw it. `values` are all minimised, and a NaN among them is a failure."""

    params: Mapping[str, Any]
    values: Sequence[float] = ()
    ending: Ending = Ending.COMPLETE
    constraints: Mapping[str, float] = field(default_factory=dict)
    cost: float | None = None
    origin: Origin = Origin.OWN
    curve: Curve | None = None  # It is given here if the reports did not come one by one.
    folds: Folds | None = None  # These are those reports in full, or fold scores from elsewhere.
    has_folds: bool | None = None  # If it is None, the results tell whether reports are folds.
    seconds: float | None = None
    ends_on_result: bool = False  # Its result is simply its last report, as under Tune.


@dataclass(frozen=True, slots=True)
class Observation:
    """A trial that has ended, as the study keeps it.

    Attributes:
        values: They are all minimised, and never NaN. A failed trial has none, and those of a
            stopped trial are a forecast from its learning curve or its folds.
        constraints: Each is met at 0 or below.
        seconds: How long it ran, which shows whether a repeat came from a cache.
        row: Its index in the study's trials.
        share: The part of a whole training that it ran.
        deviation: That of a forecast from folds.
        is_ahead: It was stopped, but had already passed the best complete trial's last report.
        is_anomalous: It is complete, but its curve shows that training did not earn its result.
    """

    params: Mapping[str, Any]
    values: tuple[float, ...] = ()
    constraints: Mapping[str, float] = field(default_factory=dict)
    stopped: bool = False
    trial: TrialId | None = None
    cost: float | None = None
    curve: Curve | None = None
    folds: Folds | None = None
    seconds: float | None = None
    origin: Origin = Origin.OWN
    row: int = 0
    share: float = 1.0
    deviation: float = 0.0
    is_ahead: bool = False
    is_anomalous: bool = False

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
    def reported_folds(self) -> Folds | None:
        """Its folds, if they were its steps."""
        return self.folds if self.folds and self.folds.were_reported else None

    @property
    def imported(self) -> bool:
        return self.origin is not Origin.OWN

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
    def is_reliable(self) -> bool:
        return self.complete and not self.is_anomalous

    def was_checked(self, constraint: str, first_row: int) -> bool:
        """Whether it was held to a constraint that the trial in `first_row` was the first to have.

        An objective need not set a constraint that it meets, so a trial that ran to its end since
        then has met one that it lacks. Any other may never have come to the check.
        """
        could_have_set_it = self.complete and self.origin is not Origin.ADDED
        return constraint in self.constraints or (could_have_set_it and self.row >= first_row)


Cost = Literal["duration"] | Callable[[Any], float | None] | None


def check_cost(cost: Cost, of: str) -> Cost:
    if not (cost is None or callable(cost) or (isinstance(cost, str) and cost == "duration")):
        raise ValueError(f"cost must be 'duration' or a function of {of}, got {cost!r}.")
    return cost


class CostReader:
    """Warns about the first cost that it cannot use."""

    _warned = False

    def read(
        self, measure: Callable[[], Any], trial: str, *, quietly: bool = False
    ) -> float | None:
        try:
            if (measured := measure()) is None:
                return None
            if 0 < (cost := checks.number("cost", measured)) < math.inf:
                return cost
            problem = f"is {measured!r}, and not a positive, finite number"
        except Exception as error:  # Imported trials lack whatever the function looks for.
            problem = f"could not be had: {error!r}"
        if not (quietly or self._warned):
            self._warned = True
            warnings.warn(
                f"The cost of {trial} {problem}. Its result counts, without a cost.", stacklevel=3
            )
        return None
