"""Tune hides objects and `sample_from` behind placeholders, and fills them in for each trial."""

import copy
from collections.abc import Callable, Mapping
from typing import Any

from ray.tune.search.sample import Categorical

from ..core.space.axes import same_value


def is_placeholder(value: Any, kinds: tuple[str, ...] = ("__ref_ph", "__fn_ph")) -> bool:
    pair = isinstance(value, tuple) and len(value) == 2
    return pair and isinstance(value[0], str) and value[0] in kinds


class Verbatim:
    """Stands in for a value that Tune would fail on, where it expects a placeholder.

    A trial's config is a deep copy of the suggestion, in which Tune indexes what may be
    placeholders. At that moment the value takes its place there. Tune's snapshots name this class.
    """

    __iter__ = None

    def __init__(self, value: Any, copies: dict[int, Any] | None = None) -> None:
        self._value, self._copies = value, copies

    def __deepcopy__(self, memo: dict[int, Any]) -> "Verbatim":
        return Verbatim(copy.deepcopy(self._value, memo), memo)

    def __getitem__(self, index: Any) -> None:
        if self._copies:
            config = next(iter(self._copies.values()))  # A deep copy starts with the outermost.
            config.update(self._without_self(config))

    def __reduce__(self) -> Any:
        return Verbatim, (self._value,)

    def __eq__(self, other: object) -> bool:
        return same_value(self._value, other, strict=False)

    def __repr__(self) -> str:
        return str(self._value)

    def _without_self(self, part: Any) -> Any:
        return self._value if part is self else rebuilt(part, lambda _, v: self._without_self(v))


def shielded(config: Any, spaces: list[Any]) -> Any:
    """The config, safe from Tune. `spaces` is all that param_space may have in its place."""
    while any(isinstance(space, Categorical) for space in spaces):
        spaces = [each for space in spaces for each in getattr(space, "categories", [space])]
    inner = [dict(items_of(space)) for space in spaces]
    safe = rebuilt(config, lambda key, part: shielded(part, [s[key] for s in inner if key in s]))
    if not any(map(is_placeholder, spaces)) or _passes_tune(safe):
        return safe
    if is_placeholder(next(filter(_has_placeholders, spaces))):
        return Verbatim(safe)
    if _has_placeholders(config):  # Tune would look for them while the stand-in hides them.
        raise ValueError(
            f"Tune cannot fill in the objects of the option {config!r}, since a bare object comes "
            "later in its tune.choice. Put that one first, or give the space to IDONESearch only."
        )
    return Verbatim(config)


def _passes_tune(value: Any) -> bool:
    """Tune skips a false value, and compares the second item of any other with a text."""
    if isinstance(value, str | list | tuple) and len(value) > 1:
        return not hasattr(value[1], "__array__")
    return isinstance(value, str | list | tuple | dict | int | float | None) and not value


def _has_placeholders(value: Any) -> bool:
    parts = value.categories if isinstance(value, Categorical) else dict(items_of(value)).values()
    return is_placeholder(value) or any(map(_has_placeholders, parts))


def rebuilt(value: Any, change: Callable[[Any, Any], Any]) -> Any:
    """A plain container, with what `change` makes of each key and item. Anything else as it is."""
    if type(value) not in (dict, list, tuple):
        return value
    items = {key: change(key, item) for key, item in items_of(value)}
    return items if isinstance(value, dict) else type(value)(items.values())


def items_of(value: Any) -> list[tuple[Any, Any]]:
    if isinstance(value, Mapping):
        return list(value.items())
    return list(enumerate(value)) if isinstance(value, list | tuple) else []
