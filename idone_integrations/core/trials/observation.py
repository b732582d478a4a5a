"""What a finished trial tells the optimiser."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any


class Ending(Enum):
    COMPLETE = auto()  # it ran to its end; or, if it has no values, it failed
    STOPPED = auto()  # early: its learning curve is all that there is to judge it by
    INTERRUPTED = auto()  # from outside, and only the other curves can show whether that was early


@dataclass(frozen=True)
class Outcome:
    """How a trial ended, as a front end saw it. `values` are all minimised."""

    params: Mapping[str, Any]
    values: Sequence[float] = ()
    ending: Ending = Ending.COMPLETE
    constraints: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Observation:
    """`values` are all minimised and never NaN; there are none if the trial gave no result."""

    params: Mapping[str, Any]
    values: tuple[float, ...] = ()
    constraints: Mapping[str, float] = field(default_factory=dict)  # feasible at 0 or below
    failed: bool = False  # no result, and the parameters may be to blame
    estimated: bool = False  # stopped early: the values are a guess from its learning curve

    @classmethod
    def of(
        cls,
        params: Mapping[str, Any],
        values: Sequence[float],
        constraints: Mapping[str, float] | None = None,
        *,
        estimated: bool = False,
    ) -> "Observation":
        """No values, or a NaN among them, make a failure. A NaN constraint is broken."""
        limits = {k: math.inf if math.isnan(v) else v for k, v in (constraints or {}).items()}
        if not values or any(map(math.isnan, values)):
            return cls(params, (), limits, failed=True)
        return cls(params, tuple(values), limits, estimated=estimated)

    @property
    def violation(self) -> float:
        return sum((value for value in self.constraints.values() if value > 0), 0.0)

    @property
    def complete(self) -> bool:
        return bool(self.values) and not self.estimated
