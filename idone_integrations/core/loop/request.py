"""What a front end asks of the engine, and what it gets."""

from collections.abc import Mapping, Set
from dataclasses import dataclass, field

from ..candidates.rules import Rule
from ..space.axes import Axis
from ..space.encoding import Params


@dataclass(frozen=True)
class Request:
    number: int  # the trial's; with the seed and `attempt` it decides all that is random
    rule: Rule | None = None
    fixed: Params = field(default_factory=dict)  # values that hold if the trial has the parameter
    present: Set[str] = frozenset()  # parameters that it is known to have
    ranges: Mapping[str, Axis] = field(default_factory=dict)  # and ranges that they do have
    space_known: bool = True  # if not, a dead end may be none: no error and no warning
    attempt: int = 0
    opening: int | None = None  # that the trial has been given


@dataclass(frozen=True)
class Proposal:
    params: Params
    must_be_unique: bool  # false if nothing untried was left, or if the model allows repeats
    opening: int | None
