"""What a user does part of the way through a study."""

from dataclasses import dataclass, field
from enum import Enum, auto


class Restriction(Enum):
    """Three ways to keep the float `x` from its optimum."""

    RANGE = auto()
    FIXED_VALUE = auto()
    CONSTRAINT = auto()


@dataclass(frozen=True)
class Script:
    """What the user's program has beyond the plain landscape."""

    extra_floats: int = 0  # settings that are otherwise left at a poor default
    extra_categories: int = 0  # the same
    depths: int = 0  # the levels of an integer, whose best is the fifth
    extra_branch: bool = False  # it is better than the others
    restriction: Restriction | None = None
    has_size: bool = False  # a float that changes nothing but the cost
    uses_cost: bool = False
    restarted: bool = False  # it has a new sampler, which knows only the stored trials
    in_flight: int = 1


@dataclass(frozen=True)
class Change:
    before: Script = field(default_factory=Script)
    after: Script = field(default_factory=Script)


CHANGES = {
    "nothing": Change(),
    "adds-floats": Change(after=Script(extra_floats=4)),
    "adds-choices": Change(after=Script(extra_categories=3)),
    "adds-levels": Change(Script(depths=3), Script(depths=6)),
    "adds-branch": Change(after=Script(extra_branch=True)),
    "widens": Change(before=Script(restriction=Restriction.RANGE)),
    "narrows": Change(after=Script(restriction=Restriction.RANGE)),
    "fixes": Change(after=Script(restriction=Restriction.FIXED_VALUE)),
    "constrains": Change(after=Script(restriction=Restriction.CONSTRAINT)),
    "sets-cost": Change(
        Script(has_size=True), Script(has_size=True, uses_cost=True, restarted=True)
    ),
    "keeps-cost": Change(*[Script(has_size=True, uses_cost=True)] * 2),
    "resumes": Change(after=Script(restarted=True)),
    "eight-at-once": Change(after=Script(in_flight=8)),
}
