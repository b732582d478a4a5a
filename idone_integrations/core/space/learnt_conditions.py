"""The conditions of a define-by-run space, kept up to date as trials come in."""

from collections import Counter, OrderedDict, deque
from collections.abc import Hashable, Iterable, Mapping, Sequence
from graphlib import TopologicalSorter

from .axes import Axis, Choice, choice_index
from .conditions import Condition
from .encoding import Params, Space
from .parent_search import Example, Examples

_RECENT_TRIALS, _LANDMARK_TRIALS = 64, 128
_PATIENT_MISSES = 6  # a parameter that is missed more often is looked into ever more rarely


class LearntConditions:
    """Storage need not keep the order of a trial's parameters, so nothing here relies on it."""

    def __init__(self) -> None:
        self.varying: set[str] = set()  # in presence or in range
        self.ranged: set[str] = set()
        self.recent: deque[Example] = deque(maxlen=_RECENT_TRIALS)
        self.count = self.version = self._checked = 0
        # The latest example of each branch and choice, so that a rare one is not forgotten.
        self._landmarks: OrderedDict[Hashable, Example] = OrderedDict()
        self._preceding: dict[str, set[str]] = {}  # as an objective was seen to ask
        self._parents: dict[str, tuple[str, ...]] = {}
        self._misses: Counter[str] = Counter()
        self._space: Space | None = None
        self._conditions: dict[tuple[str, ...], Condition] = {}  # by parents, parents first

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
            outdated |= self.ranged  # whether ranges recur shows only with time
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
                for name, had_precedent in examples.surprises(condition):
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
