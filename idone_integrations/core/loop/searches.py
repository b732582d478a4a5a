"""What the loop asks of a model's search, and which search each model has."""

from collections.abc import Sequence
from typing import Protocol

from ..arrays import Floats
from ..chain.search import ChainSearch
from ..demands.demands import Demands
from ..models import Pairwise
from ..paper.literal import LiteralSearch
from ..space.encoding import Space
from ..study.observation import Observation
from .default_search import DefaultSearch
from .options import Options


class Search(Protocol):
    def observe(self, points: Floats, observations: Sequence[Observation], /) -> None:
        """Take in observations that have values."""

    def propose(self, demands: Demands, history: Sequence[Observation], /) -> Floats | None:
        """An admitted point, or None if there is none. `history` has the latest estimates."""

    def move_to(self, space: Space, grown_at: int, /) -> bool:
        """Go on in a changed space, or say that it takes a new search that reads every trial."""

    def remembers(self, name: str, /) -> bool:
        """Whether a trial with this parameter may still count."""


def search_for(options: Options, space: Space, grown_at: int) -> Search:
    """`grown_at` is the row of the history in which the space last grew."""
    if isinstance(model := options.model, Pairwise):
        return DefaultSearch(space, model.memory, grown_at, options.knowledge)
    return LiteralSearch(space, model) if model.paper else ChainSearch(space, model, grown_at)
