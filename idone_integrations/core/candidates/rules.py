"""The user's `allowed` predicate."""

from collections.abc import Callable
from typing import Any

from .. import checks
from ..space.encoding import Params

Allowed = Callable[[Params], Any]
Rule = Callable[[Params], bool]


def check_allowed(allowed: Allowed | None) -> Allowed | None:
    return checks.function("allowed", allowed, "the parameters")


def as_rule(allowed: Allowed | None, undecided: tuple[type[Exception], ...] = ()) -> Rule | None:
    """`undecided` are the errors that only mean that some parameters are not yet known."""
    if allowed is None:
        return None

    def rule(params: Params) -> bool:
        try:
            return bool(allowed(dict(params)))
        except undecided:
            return True
        except Exception as error:
            raise ValueError(
                f"allowed raised {error!r} for the parameters {params}; "
                "expected True or False for every point of the space."
            ) from error

    return rule
