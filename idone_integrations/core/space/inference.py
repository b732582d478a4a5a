"""The layout of a define-by-run space, inferred from the trials that have run.

A parameter that some trials lack, or whose range varies, depends on others: its *parents*. They are
found by greedy forward selection, scored by how well a nearest-neighbour rule on the parents
predicts each trial from those before it. `Examples` does that search, `LearntConditions` repeats it
when a new trial contradicts it, and `LearntLayout` keeps the axes.
"""

import zlib
from collections import Counter, OrderedDict, deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass
from functools import lru_cache
from graphlib import TopologicalSorter

import numpy as np

from ..arrays import Floats, Ints
from .axes import Axis, Choice, choice_index, hull, same_kind
from .conditions import Condition, FramedSpace, Frames, Ranges, find_frames, parent_distances
from .encoding import Params, Space

_MOST_PARENTS, _MANY_LEVELS = 3, 100
# A further parent must explain so many wrong predictions.
_PARENT_PRICE_MISSES, _NEAR_MISS_SHARE = 1.5, 0.3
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
        self._found: dict[object, tuple[int, ...]] = {}  # A branch's parameters share parents.

    def mispredictions(self, condition: Condition) -> Iterator[tuple[str, bool]]:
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
                axes, states = self._states(column, rows)
                named = Space({str(i): axis for i, axis in enumerate(axes)})
                had = [axis for axis in self._ranges(column) if axis is not None]
                ranges[column] = Ranges(named, np.maximum(states, 0), 2 * len(set(had)) <= len(had))
        present = self._present[np.ix_(rows, columns)]
        return Condition(parents, examples[rows], np.array(columns), present, ranges)

    def companions(self, column: int) -> list[int]:
        """The parameters that could be parents, as far as their presence shows. Choices first."""
        present = self._present
        always = present[present[:, column]].all(axis=0)
        # A parameter of its own branch explains nothing.
        if self._space.names[column] not in self._ranged:
            always &= present.sum(axis=0) > present[:, column].sum()
        return sorted(np.flatnonzero(always).tolist(), key=lambda c: not self._space.unordered[c])

    def parents(self, column: int, candidates: Sequence[int]) -> tuple[int, ...]:
        states = np.where(self._present[:, column], 0, _ABSENT)
        if self._space.names[column] in self._ranged:
            states = self._states(column, range(len(states)))[1]
        elif (found := self._found.get(states.tobytes())) and set(found) <= set(candidates):
            return found
        levels = {other: self._space.levels[other] for other in candidates}
        self._found[states.tobytes()] = found = _choose_parents(states, levels, self._distances)
        return found

    def _ranges(self, column: int) -> list[Axis | None]:
        """A range of another kind, or other choices, says nothing of today's."""
        name, whole = self._space.names[column], self._space.axes[column]
        had = (example.axes.get(name) for example in self._examples)
        numeric = not isinstance(whole, Choice)
        return [a if a is None or (numeric and same_kind(a, whole)) else whole for a in had]

    def _states(self, column: int, rows: Iterable[int]) -> tuple[list[Axis], Ints]:
        """The distinct ranges in these rows, and each row's index among them."""
        ranges, index = self._ranges(column), dict[Axis, int]()
        axes = (ranges[row] for row in rows)
        states = [_ABSENT if axis is None else index.setdefault(axis, len(index)) for axis in axes]
        return list(index) or [self._space.axes[column]], np.array(states)

    def _distances_along(self, column: int) -> Floats:
        positions = self._points[:, column]
        return parent_distances(self._space, column, positions, positions)


def _choose_parents(
    states: Ints, levels: Mapping[int, float], distances: Callable[[int], Floats]
) -> tuple[int, ...]:
    """The columns that best predict `states`: absent, or the index of a range, for each example.

    `levels` has the candidates. One with many levels explains any miss a little, so it must do
    more.
    """

    def costs_of(totals: Floats) -> Floats:
        """The weighted number of wrong predictions, for each of several tables of distances."""
        gaps, misses = (
            totals[:, :-1].min(axis=2),
            states[totals[:, :-1].argmin(axis=2)] != states[:-1],
        )
        # A contradiction counts in full, a near miss in part, and a guess at a new choice not.
        weights = np.where(gaps == 0, 1, np.where(gaps < 1, _NEAR_MISS_SHARE, 0))
        return np.asarray(weights.sum(axis=1, where=misses))

    parents: list[int] = []
    total = np.where(np.tri(len(states), dtype=bool), np.inf, 0)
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


_RECENT_TRIALS, _LANDMARK_TRIALS = 64, 128
_PATIENT_MISSES = 6  # After more misses, a parameter's parents are sought ever more rarely.


class LearntConditions:
    """Each varying parameter's parents, kept up to date as trials come in.

    Storage need not keep the order of a trial's parameters, so nothing here relies on it.
    """

    def __init__(self) -> None:
        self.varying: set[str] = set()  # These vary in presence or in range.
        self.ranged: set[str] = set()
        self.recent: deque[Example] = deque(maxlen=_RECENT_TRIALS)
        self.count = self.version = self._checked = 0
        # The latest example of each branch and choice is kept, so that no rare one is lost.
        self._landmarks: OrderedDict[Hashable, Example] = OrderedDict()
        self._preceding: dict[str, set[str]] = {}  # An objective asked for these before each.
        self._parents: dict[str, tuple[str, ...]] = {}
        self._misses: Counter[str] = Counter()
        self._space: Space | None = None
        self._conditions: dict[tuple[str, ...], Condition] = {}  # The keys are the parents.

    def add(self, branch: Hashable, axes: Mapping[str, Axis], params: Params) -> None:
        self.count += 1
        example = Example(self.count, axes, params)
        self.recent.append(example)
        choices = [
            (branch, name, choice_index(axis, params[name]))
            for name, axis in (axes.items() if self.varying else ())
            if isinstance(axis, Choice)
        ]
        for key in (branch, *choices):
            self._landmarks[key] = example
            self._landmarks.move_to_end(key)
        while len(self._landmarks) > 32 * _LANDMARK_TRIALS:
            self._landmarks.popitem(last=False)

    def asked_after(self, name: str, earlier: Iterable[str]) -> None:
        if name in self.varying:
            preceding = self._preceding.setdefault(name, set())
            preceding.update(earlier)
            if not preceding.issuperset(self._parents.get(name, ())):
                self.reconsider(name)

    def reconsider(self, name: str) -> None:
        self._parents.pop(name, None)

    def forget(self, name: str) -> None:
        self.varying.discard(name)
        self.ranged.discard(name)
        for record in (self._preceding, self._parents, self._misses):
            record.pop(name, None)

    def on(self, space: Space) -> Sequence[Condition]:
        if not self.varying or not self.count:
            return ()
        outdated = self._check(space) if space is self._space else self._move_to(space)
        if self.count & (self.count - 1) == 0 and self.count > self._checked:
            outdated |= self.ranged  # Whether ranges recur shows only with time.
        orphans = [
            name for name in space.names if name in self.varying and name not in self._parents
        ]
        if outdated or orphans:
            examples = Examples(space, self._evidence(), self.ranged)
            for name in orphans:
                self._parents[name] = self._find_parents(name, space, examples)
            self._rebuild(space, examples, outdated.union(orphans))
            self.version += 1
        self._checked = self.count
        return list(self._conditions.values())

    def _move_to(self, space: Space) -> set[str]:
        if self._space is not None:
            self._check(self._space)
        self._space, self._conditions = space, {}
        for name, parents in list(self._parents.items()):
            if not all(parent in space.column for parent in parents):
                self.reconsider(name)
        return set(self.varying)

    def _check(self, space: Space) -> set[str]:
        """Put the new examples to the conditions, and name the parameters that they get wrong."""
        new, outdated = self.count - self._checked, set[str]()
        if new > _RECENT_TRIALS:
            self._parents.clear()
        elif new:
            examples = Examples(space, list(self.recent)[-new:], self.ranged)
            for condition in self._conditions.values():
                for name, had_precedent in examples.mispredictions(condition):
                    self._misses[name] += had_precedent
                    misses = self._misses[name]
                    due = misses <= _PATIENT_MISSES or misses % min(misses // 2, 16) == 0
                    if had_precedent and due:
                        self.reconsider(name)
                    # A wrong guess can repeat a trial only where values are few.
                    if not had_precedent or space.step[space.column[name]] > 0:
                        outdated.add(name)
        return outdated

    def _find_parents(self, name: str, space: Space, examples: Examples) -> tuple[str, ...]:
        column = space.column[name]
        if name in self._preceding:
            known = self._preceding[name] & space.column.keys()
            candidates = sorted(space.column[other] for other in known)
        else:
            candidates = examples.companions(column)
        descendants = self._descendants(name)
        candidates = [c for c in candidates if space.names[c] not in descendants]
        return tuple(space.names[parent] for parent in examples.parents(column, candidates))

    def _descendants(self, name: str) -> set[str]:
        family, latest = {name}, {name}
        while latest:
            latest = {n for n, ps in self._parents.items() if not latest.isdisjoint(ps)} - family
            family |= latest
        return family

    def _rebuild(self, space: Space, examples: Examples, outdated: set[str]) -> None:
        groups: dict[tuple[str, ...], list[str]] = {}
        for name in space.names:
            if name in self._parents:
                groups.setdefault(self._parents[name], []).append(name)
        needs = {ps: [self._parents[p] for p in ps if p in self._parents] for ps in groups}
        old, self._conditions = self._conditions, {}
        for parents in TopologicalSorter(needs).static_order():
            names, condition = groups[parents], old.get(parents)
            if not condition or len(condition.columns) != len(names) or outdated & set(names):
                columns = [space.column[name] for name in names]
                condition = examples.condition(tuple(space.column[p] for p in parents), columns)
            self._conditions[parents] = condition

    def _evidence(self) -> list[Example]:
        """The latest first."""
        chosen: dict[int, Example] = {}
        for example in reversed(self._landmarks.values()):
            chosen[example.number] = example
            if len(chosen) == _LANDMARK_TRIALS:
                break
        chosen.update((example.number, example) for example in self.recent)
        return [chosen[number] for number in sorted(chosen, reverse=True)]


# A range counts as extended once it has grown so far that the old one is less than this share of
# it. One that follows another parameter keeps growing by slivers.
_EXTENDED_BELOW_SHARE = 0.95


class LearntLayout:
    """It keeps `spare_names` more names than its largest trial has, and drops the stalest."""

    def __init__(self, spare_names: int) -> None:
        self.axes: dict[str, Axis] = {}  # Each is the hull of its ranges, in the declared order.
        self.extensions = 0
        self._space: Space | None = None
        self._framed: Space | None = None
        self._frames: Frames = {}
        self._spaces_made, self._framed_at = 0, -1
        self._conditions = LearntConditions()
        self._branches: set[int] = set()
        self._last_seen: dict[str, int] = {}
        self._before_slivers: dict[str, Axis] = {}
        self._spare_names, self._largest = spare_names, 0

    @property
    def known(self) -> bool:
        """Whether a trial has shown all its parameters."""
        return self._conditions.count > 0

    @property
    def varies(self) -> bool:
        return bool(self._conditions.varying)

    @property
    def space(self) -> Space:
        conditions = self.conditions
        if self._framed_at != self.version:
            self._framed_at, plain = self.version, self._plain_space()
            frames = find_frames(plain, conditions)
            if self._framed is None or frames != self._frames:
                self._framed = FramedSpace(self.axes, frames) if frames else plain
            self._frames = frames
        return self._framed or self._plain_space()

    @property
    def conditions(self) -> Sequence[Condition]:
        return self._conditions.on(self._plain_space())

    @property
    def version(self) -> int:
        _ = self.conditions  # This brings them up to date.
        return self._spaces_made + self._conditions.version

    def has_met(self, name: str) -> bool:
        return name in self._last_seen

    def declare(self, name: str, axis: Axis, after: str | None = None) -> None:
        """A trial has this parameter, next to `after`."""
        conditions, old = self._conditions, self.axes.get(name)
        self._last_seen[name] = conditions.count
        if old is None:
            self._insert(name, axis, after)
            self.extensions += 1
            if self.known:
                conditions.varying.add(name)
        elif old is not axis and old != axis:
            new_range = same_kind(old, axis) and not isinstance(axis, Choice)
            if new_range and name not in conditions.ranged:
                conditions.varying.add(name)
                conditions.ranged.add(name)
                conditions.reconsider(name)
            self.axes[name] = hull(old, axis)
            if self.axes[name] != old:
                self._space = None
                before = self._before_slivers.setdefault(name, old)
                if not new_range or _is_extended(before, self.axes[name]):
                    self.extensions += 1
                    del self._before_slivers[name]

    def declare_all(self, axes: Mapping[str, Axis]) -> None:
        after = None
        for name, axis in axes.items():
            self.declare(name, axis, after)
            after = name

    def asked_after(self, name: str, earlier: Iterable[str]) -> None:
        """An objective asks for `name`, and only what it has asked for before can decide that."""
        self._conditions.asked_after(name, earlier)

    def learn(self, axes: Mapping[str, Axis], params: Params, *, whole: bool) -> None:
        """A finished trial. If it is not `whole` it may have ended before its last parameters."""
        self.declare_all(axes)
        self._largest = max(self._largest, len(axes))
        self._forget_old_names()
        branch = zlib.crc32("\0".join(sorted(map(str, axes))).encode(errors="replace"))
        # A second trial with just these names is no accident.
        met_before = branch in self._branches
        self._branches.add(branch)
        if whole or met_before:
            self._conditions.varying.update(self.axes.keys() - axes.keys())
            self._conditions.add(branch, axes, params)

    def _plain_space(self) -> Space:
        if self._space is None:
            self._space, self._framed = Space(self.axes), None
            self._spaces_made += 1
        return self._space

    def _insert(self, name: str, axis: Axis, after: str | None) -> None:
        in_the_middle = after in self.axes and after != next(reversed(self.axes))
        self.axes[name], self._space = axis, None
        if in_the_middle and after is not None:
            *order, _ = self.axes
            order.insert(order.index(after) + 1, name)
            self.axes = {other: self.axes[other] for other in order}

    def _forget_old_names(self) -> None:
        if len(self.axes) <= self._largest + self._spare_names:
            return
        by_age = sorted(self.axes, key=self._last_seen.__getitem__)
        for name in by_age[: len(by_age) - self._largest - self._spare_names * 3 // 4]:
            if self._last_seen[name] < self._conditions.count:
                del self.axes[name]
                self._before_slivers.pop(name, None)
                self._conditions.forget(name)
                self._space = None


def _is_extended(old: Axis, new: Axis) -> bool:
    before, after = Space({"": old}), Space({"": new})
    share = after.to_units(before.high) - after.to_units(before.low)
    return bool(share[0] < _EXTENDED_BELOW_SHARE)
