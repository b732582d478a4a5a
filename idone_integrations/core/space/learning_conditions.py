"""Finding which earlier parameters decide whether a parameter exists, and with what range."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..arrays import Floats, Ints
from .axes import Axis, Choice
from .conditions import ABSENT, Condition, parent_distances
from .encoding import Params, Space

_MOST_PARENTS = 3


@dataclass(frozen=True)
class Example:
    number: int
    axes: Mapping[str, Axis]
    params: Params


def mispredicted(
    space: Space, conditions: Mapping[int, Condition], examples: Sequence[Example]
) -> set[int]:
    points = space.encode([example.params for example in examples])
    wrong = set()
    for column, condition in conditions.items():
        for example, form in zip(examples, condition.predict(space, points), strict=True):
            predicted = None if form == ABSENT else condition.ranges.axes[form]
            if predicted != _range_in(example, space, column):
                wrong.add(column)
    return wrong


def fit_conditions(
    space: Space, columns: Sequence[int], examples: Sequence[Example]
) -> dict[int, Condition]:
    """`examples` has the latest first."""
    points = space.encode([example.params for example in examples])

    @lru_cache(maxsize=256)
    def distances(column: int) -> Floats:
        return parent_distances(space, column, points[:, column], points[:, column])

    conditions = {}
    found: dict[bytes, tuple[int, ...]] = {}  # the parameters of one branch share their parents
    for column in columns:
        ranges, forms = _forms(space, column, examples)
        key = forms.tobytes()
        if key not in found:
            found[key] = _choose_parents(forms, _earlier(space, column, examples), distances)
        named = Space({str(i): axis for i, axis in enumerate(ranges)})
        conditions[column] = Condition(found[key], points[:, list(found[key])], forms, named)
    return conditions


def _range_in(example: Example, space: Space, column: int) -> Axis | None:
    axis, whole = example.axes.get(space.names[column]), space.axes[column]
    # Positions of one list of choices mean nothing in another.
    unordered = isinstance(axis, Choice) or isinstance(whole, Choice)
    return whole if axis is not None and unordered else axis


def _forms(space: Space, column: int, examples: Sequence[Example]) -> tuple[list[Axis], Ints]:
    axes = [_range_in(example, space, column) for example in examples]
    if space.unordered[column] or not any(axes):
        return [space.axes[column]], np.array([ABSENT if axis is None else 0 for axis in axes])
    index: dict[Axis, int] = {}
    forms = [ABSENT if axis is None else index.setdefault(axis, len(index)) for axis in axes]
    return list(index), np.array(forms)


def _earlier(space: Space, column: int, examples: Sequence[Example]) -> list[int]:
    name = space.names[column]
    names = next((list(example.axes) for example in examples if name in example.axes), [name])
    columns = (space.column[other] for other in names[: names.index(name)])
    return [other for other in columns if other < column]


def _choose_parents(
    forms: Ints, candidates: Sequence[int], distances: Callable[[int], Floats]
) -> tuple[int, ...]:
    """Greedily, by how well each example is predicted from those before it."""
    rows = np.arange(len(forms) - 1)

    def cost(total: Floats) -> float:
        nearest = total[:-1].argmin(axis=1)
        gap = total[rows, nearest]
        # A contradiction counts in full, a near miss in part, and a guess at a new choice not.
        weights = np.where(gap == 0, 1, np.where(gap < 1, 0.3, 0))
        return float(weights[forms[nearest] != forms[:-1]].sum())

    parents: list[int] = []
    total = np.where(np.tri(len(forms), dtype=bool), np.inf, 0)
    to_beat = cost(total)
    while to_beat > 0 and len(parents) < _MOST_PARENTS:
        costs = {}
        for column in candidates:
            costs[column] = cost(total + distances(column))
            if costs[column] == 0:
                break
        best = min(costs, key=costs.__getitem__, default=None)
        if best is None or costs[best] > to_beat:
            break
        parents.append(best)
        total, to_beat = total + distances(best), costs[best] - 1.5
    return tuple(parents)
