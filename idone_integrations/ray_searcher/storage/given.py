"""Telling an argument that was given from one that was left at its default."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

_Init = TypeVar("_Init", bound=Callable[..., None])


def notes_given(init: _Init) -> _Init:
    """The instance's `_given` has the keywords, which win over a checkpoint. None says nothing."""

    @wraps(init)
    def noting(self: Any, *positional: Any, **keywords: Any) -> None:
        init(self, *positional, **keywords)
        self._given = frozenset(name for name, value in keywords.items() if value is not None)

    return cast(_Init, noting)
