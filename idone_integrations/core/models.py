"""The three models' settings, and the largest space that each takes."""

from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise

from . import checks
from .space.axes import Axis, Choice, count_levels

MOST_PARAMETERS = 5000
MOST_BASIS_FUNCTIONS = 5000  # With paper=True, they make a D x D matrix of 200 MB.
MOST_KNOT_PAIRS = 6_000_000  # The exact minimum looks at each pair.


@dataclass(frozen=True, kw_only=True)
class Pairwise:
    """The default model: a Gaussian process, which after 100 trials alternates with local search.

    Args:
        memory: How many trials it holds, the best and the latest. A step's time grows with its
            square.
    """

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
        regularization: Lambda of equation 4. A greater one trusts each trial less.
        exploration: p of equation 6, which leads away from a minimum that has been tried; by
            default 1 / the number of parameters.
        max_knots: A number with more levels than this gets so many knots, on its own scale.
        paper: Run Algorithm 3 as printed: its prior, raw values, BFGS and rounding,
            equation 6 at every step, repeats, one starting point and a knot on every level.
    """


@dataclass(frozen=True, kw_only=True)
class Advanced(PaperModel):
    """The paper's Algorithm 2: `Basic`, and a function of each x_i - x_(i-1). Same settings."""


Model = Pairwise | Basic | Advanced
MODELS: dict[str, type[Model]] = {"pairwise": Pairwise, "basic": Basic, "advanced": Advanced}


@dataclass(frozen=True)
class Traits:
    """What the start-up and the engine need to know of a model."""

    startup_trials: int
    centres_start: bool = False  # If not, the start is long, and seeks cheap points.
    # It repeats points, goes onto bounds, and cannot take a value back.
    paper_mode: bool = False


def traits_of(model: Model) -> Traits:
    if isinstance(model, Pairwise):
        return Traits(5, centres_start=True)
    return Traits(1, paper_mode=True) if model.paper else Traits(10)


def resolve_model(model: object) -> Model:
    if isinstance(model, Pairwise | Basic | Advanced):
        return model
    if isinstance(model, str) and model in MODELS:
        return MODELS[model]()
    for kind in MODELS.values():
        if model is kind:
            raise ValueError(f"model is a class: write model={kind.__name__}(), with brackets.")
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
    counts, linked = [model.count_knots(axis) for axis in axes], isinstance(model, Advanced)
    if model.paper:
        gaps = [count - 1 for count in counts]
        size = 1 + 2 * sum(gaps) + 2 * linked * (sum(gaps[1:]) + sum(gaps[:-1]))
        what, limit = "basis functions", MOST_BASIS_FUNCTIONS
    else:
        ordered = [n * (not isinstance(a, Choice)) for n, a in zip(counts, axes, strict=True)]
        size = sum(counts) + linked * sum(a * b for a, b in pairwise(ordered))
        what, limit = "knots and pairs of knots", MOST_KNOT_PAIRS
    if size > limit:
        raise ValueError(
            f"The space is too large for model={type(model).__name__.lower()!r}: it needs {size} "
            f"{what} or more, and the limit is {limit}. "
            f"{'Leave out paper=True' if model.paper else 'Lower max_knots'}, "
            "or use model='pairwise'."
        )
