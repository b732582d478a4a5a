"""Finding which parameters decide whether another one exists, and with what range."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..arrays import Floats, Ints
from .axes import Axis, Choice, same_kind
from .conditions import Condition, Ranges, parent_distances
from .encoding import Params, Space

_MOST_PARENTS, _MANY_LEVELS = 3, 100
_PARENT_PRICE_MISSES, _NEAR_MISS_SHARE = 1.5, 0.3  # a further parent must explain so many misses
_ABSENT = -1
_BATCH_ELEMENTS = 2**12


@dataclass(frozen=True)
class Example:
    number: int
    axes: Mapping[str, Axis]
    params: Params


class Examples:
    """Trials, the latest first. `ranged` names the parameters that have had several ranges."""

    def __init__(self, space: Space, examples: Sequence[Example], ranged: Set[str]) -> None:
        self._space, self._examples, self._ranged = space, examples, ranged
        self._points = space.encode([example.params for example in examples])
        self._present = np.zeros(self._points.shape, dtype=bool)
        for row, example in zip(self._present, examples, strict=True):
            row[[space.column[name] for name in example.axes if name in space.column]] = True
        self._distances = lru_cache(maxsize=256)(self._distances_along)
        self._found: dict[object, tuple[int, ...]] = {}  # a branch's parameters share parents

    def surprises(self, condition: Condition) -> Iterator[tuple[str, bool]]:
        """Each parameter that the condition gets wrong, and whether it had a precedent to go by."""
        space, distances = self._space, condition.distances(self._space, self._points)
        nearest = distances.argmin(axis=1)
        wrong = condition.present[nearest] != self._present[:, condition.columns]
        for column, ranges in condition.ranges.items():
            predicted = (ranges.space.axes[index] for index in ranges.of_example[nearest])
            had = zip(predicted, self._ranges(column), strict=True)
            differs = [real is not None and real != guess for guess, real in had]
            wrong[:, condition.columns == column] |= np.array(differs)[:, None]
        for index in np.flatnonzero(wrong.any(axis=0)):
            yield space.names[condition.columns[index]], distances[wrong[:, index]].min() < 1

    def condition(self, parents: tuple[int, ...], columns: Sequence[int]) -> Condition:
        examples = self._points[:, list(parents)]
        latest: dict[int, int] = {}
        for row, key in enumerate(self._space.fingerprints(examples, np.array(parents, dtype=int))):
            latest.setdefault(key, row)
        rows, ranges = list(latest.values()), {}
        for column in columns:
            if self._space.names[column] in self._ranged:
                axes, forms = self._forms(column, rows)
                named = Space({str(i): axis for i, axis in enumerate(axes)})
                had = [axis for axis in self._ranges(column) if axis is not None]
                ranges[column] = Ranges(named, np.maximum(forms, 0), 2 * len(set(had)) <= len(had))
        present = self._present[np.ix_(rows, columns)]
        return Condition(parents, examples[rows], np.array(columns), present, ranges)

    def companions(self, column: int) -> list[int]:
        """The parameters that could be parents, as far as their presence shows. Choices first."""
        present = self._present
        always = present[present[:, column]].all(axis=0)
        if self._space.names[column] not in self._ranged:  # then its own branch explains nothing
            always &= present.sum(axis=0) > present[:, column].sum()
        return sorted(np.flatnonzero(always).tolist(), key=lambda c: not self._space.unordered[c])

    def parents(self, column: int, candidates: Sequence[int]) -> tuple[int, ...]:
        forms = np.where(self._present[:, column], 0, _ABSENT)
        if self._space.names[column] in self._ranged:
            forms = self._forms(column, range(len(forms)))[1]
        elif (found := self._found.get(forms.tobytes())) and set(found) <= set(candidates):
            return found
        levels = {other: self._space.levels[other] for other in candidates}
        self._found[forms.tobytes()] = found = _choose_parents(forms, levels, self._distances)
        return found

    def _ranges(self, column: int) -> list[Axis | None]:
        """A range of another kind, or other choices, says nothing of today's."""
        name, whole = self._space.names[column], self._space.axes[column]
        had = (example.axes.get(name) for example in self._examples)
        numeric = not isinstance(whole, Choice)
        return [a if a is None or (numeric and same_kind(a, whole)) else whole for a in had]

    def _forms(self, column: int, rows: Iterable[int]) -> tuple[list[Axis], Ints]:
        """The distinct ranges in these rows, and each row's index among them."""
        ranges, index = self._ranges(column), dict[Axis, int]()
        axes = (ranges[row] for row in rows)
        forms = [_ABSENT if axis is None else index.setdefault(axis, len(index)) for axis in axes]
        return list(index) or [self._space.axes[column]], np.array(forms)

    def _distances_along(self, column: int) -> Floats:
        positions = self._points[:, column]
        return parent_distances(self._space, column, positions, positions)


def _choose_parents(
    forms: Ints, levels: Mapping[int, float], distances: Callable[[int], Floats]
) -> tuple[int, ...]:
    """Greedily, by how well each example is predicted from those before it.

    `levels` has the candidates. One with many explains any miss a little, so it must do more.
    """

    def costs_of(totals: Floats) -> Floats:
        """For each of several tables of distances."""
        gaps, misses = (
            totals[:, :-1].min(axis=2),
            forms[totals[:, :-1].argmin(axis=2)] != forms[:-1],
        )
        # A contradiction counts in full, a near miss in part, and a guess at a new choice not.
        weights = np.where(gaps == 0, 1, np.where(gaps < 1, _NEAR_MISS_SHARE, 0))
        return np.asarray(weights.sum(axis=1, where=misses))

    parents: list[int] = []
    total = np.where(np.tri(len(forms), dtype=bool), np.inf, 0)
    (to_beat,) = costs_of(total[None])
    columns, size = list(levels), max(_BATCH_ELEMENTS // total.size, 1)
    while to_beat > 0 and len(parents) < _MOST_PARENTS:
        costs: dict[int, float] = {}
        for batch in (columns[start : start + size] for start in range(0, len(columns), size)):
            surcharges = [_PARENT_PRICE_MISSES * (levels[c] > _MANY_LEVELS) for c in batch]
            found = costs_of(total + np.array(list(map(distances, batch)))) + surcharges
            costs.update(zip(batch, found.tolist(), strict=True))
            if not found.all():
                break
        best = min(costs, key=costs.__getitem__, default=None)
        if best is None or costs[best] > to_beat:
            break
        parents.append(best)
        total, to_beat = total + distances(best), costs[best] - _PARENT_PRICE_MISSES
    return tuple(parents)
