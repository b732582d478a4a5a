"""Telling the user how much of their prior and of their sources the space can use."""

import difflib
import logging
import warnings
from collections.abc import Collection, Mapping

from ..space.axes import Axis
from .guesses import check_guess
from .knowledge import Knowledge
from .lessons import Lesson

_LOGGER = logging.getLogger("idone_integrations")


def review(knowledge: Knowledge, axes: Mapping[str, Axis]) -> None:
    """For a space that is known in advance."""
    for name, given in knowledge.prior.items():
        if name in axes:
            check_guess(name, given, axes[name])
    warn_of_unknown_names(knowledge, axes, "the space does not have")
    log_use_of_sources(knowledge, axes)


def warn_of_unknown_names(knowledge: Knowledge, known: Collection[str], which: str) -> None:
    if unknown := [name for name in knowledge.prior if name not in known]:
        unguessed = [str(name) for name in known if name not in knowledge.prior]
        alike = [
            match for name in unknown for match in difflib.get_close_matches(name, unguessed, 1)
        ]
        hint = f" Did you mean {', '.join(map(repr, alike))}?" if alike else ""
        names = ", ".join(map(repr, unknown))
        warnings.warn(f"prior names {names}, which {which}.{hint}", stacklevel=4)


def log_use_of_sources(knowledge: Knowledge, axes: Mapping[str, Axis]) -> None:
    """It is a warning, which is shown without any set-up, if a source is of no use."""
    if lessons := knowledge.lessons:
        counts = [_count_shared(lesson, axes) for lesson in lessons]
        trials = (f"{each.trials} trial{'s' * (each.trials != 1)}" for each in lessons)
        parts = (
            f"{size}, on {count} of the {len(axes)} parameters"
            for size, count in zip(trials, counts, strict=True)
        )
        level = logging.INFO if all(counts) else logging.WARNING
        _LOGGER.log(level, "source_studies gave %s.", "; ".join(parts))


def _count_shared(lesson: Lesson, axes: Mapping[str, Axis]) -> int:
    return sum(name in axes and each.overlaps(axes[name]) for name, each in lesson.effects.items())
