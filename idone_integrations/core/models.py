"""The three models' settings, and the largest space that each takes."""

from collections.abc import Collection
from dataclasses import dataclass

from . import checks
from .space.axes import Axis, Choice, count_levels

MOST_PARAMETERS = 5000
MOST_BASIS_FUNCTIONS = 5000  # a D x D matrix of 200 MB


@dataclass(frozen=True, kw_only=True)
class Pairwise:
    """The default model. It keeps `memory` observations: the best half and the latest."""

    memory: int = 128

    def __post_init__(self) -> None:
        object.__setattr__(self, "memory", checks.integer("memory", self.memory, minimum=8))


@dataclass(frozen=True, kw_only=True)
class PaperModel:
    regularization: float = 1e-3
    exploration: float | None = None
    max_knots: int = 32
    paper: bool = False

    def __post_init__(self) -> None:
        regularization = checks.finite("regularization", self.regularization, positive=True)
        object.__setattr__(self, "regularization", regularization)
        object.__setattr__(self, "max_knots", checks.integer("max_knots", self.max_knots, 2))
        object.__setattr__(self, "paper", checks.flag("paper", self.paper))
        if self.exploration is not None:
            object.__setattr__(self, "exploration", checks.number("exploration", self.exploration))
            if not 0 <= self.exploration <= 1:
                raise ValueError(f"exploration must be between 0 and 1, got {self.exploration}.")

    def count_knots(self, axis: Axis) -> int:
        levels = count_levels(axis)
        every_level = isinstance(axis, Choice) or (self.paper and axis.step is not None)
        return int(levels if every_level else min(levels, self.max_knots))


@dataclass(frozen=True, kw_only=True)
class Basic(PaperModel):
    """The paper's Algorithm 1: a piecewise-linear function of each variable.

    Args:
        regularization: Lambda of equation 4.
        exploration: p of equation 6; by default 1 / the number of parameters.
        max_knots: A number with more levels than this gets so many knots, on its own scale.
        paper: Run Algorithm 3 to the letter: BFGS and rounding, raw values, repeats allowed,
            one starting point and a knot on every level.
    """


@dataclass(frozen=True, kw_only=True)
class Advanced(PaperModel):
    """The paper's Algorithm 2: `Basic`, and a function of each x_i - x_(i-1). Same settings."""


Model = Pairwise | Basic | Advanced
MODELS: dict[str, type[Model]] = {"pairwise": Pairwise, "basic": Basic, "advanced": Advanced}


def resolve_model(model: str | Model) -> Model:
    if isinstance(model, Pairwise | Basic | Advanced):
        return model
    if isinstance(model, str) and model in MODELS:
        return MODELS[model]()
    raise ValueError(
        "model must be 'pairwise', 'advanced', 'basic' or an instance of Pairwise, Advanced or "
        f"Basic, got {model!r}."
    )


def check_size(model: Model, axes: Collection[Axis]) -> None:
    """Refuse a space that is too large, before anything is allocated for it."""
    if len(axes) > MOST_PARAMETERS:
        raise ValueError(
            f"The space has {len(axes)} parameters or more, and the limit is {MOST_PARAMETERS}. "
            "Fix some of them, or tune them in groups."
        )
    if isinstance(model, Pairwise) or not axes:
        return
    gaps = [model.count_knots(axis) - 1 for axis in axes]
    size = 1 + 2 * sum(gaps)
    if isinstance(model, Advanced):
        size += 2 * (sum(gaps[1:]) + sum(gaps[:-1]))
    if size > MOST_BASIS_FUNCTIONS:
        raise ValueError(
            f"The space is too large for model={type(model).__name__.lower()!r}: it needs {size} "
            f"basis functions or more, and the limit is {MOST_BASIS_FUNCTIONS}. "
            "Use model='pairwise'."
        )
