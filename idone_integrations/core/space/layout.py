"""A search space's axes, and the conditions between them."""

from collections.abc import Mapping, Sequence
from typing import Protocol

from .axes import Axis
from .conditions import Condition, declared_condition
from .encoding import Space


class Layout(Protocol):
    @property
    def space(self) -> Space:
        """The same object for as long as the axes stay the same."""

    @property
    def conditions(self) -> Sequence[Condition]:
        """Parents first."""

    @property
    def version(self) -> int:
        """Changes whenever the other two do."""

    @property
    def extensions(self) -> int:
        """How often a new parameter or a much wider range has come to light."""


class DeclaredLayout:
    """A space that is known in advance. `parents` names the choice and index that each needs."""

    version = extensions = 0

    def __init__(
        self, axes: Mapping[str, Axis], parents: Mapping[str, tuple[str, int]] | None = None
    ) -> None:
        self.space = Space(axes)
        children: dict[str, dict[str, int]] = {}
        for name, (parent, index) in (parents or {}).items():
            children.setdefault(parent, {})[name] = index
        self.conditions = [declared_condition(self.space, *group) for group in children.items()]
