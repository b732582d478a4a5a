"""Which trials lie within the ranges that the parameters have today.

An objective declares its ranges anew in every trial. One name may have several for two reasons: its
range depends on other parameters, or the user has changed it. Only a change rules trials out.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from ..space.axes import Axis, Choice, bucket, contains, count_levels
from .observation import TrialId

_MOST_RANGES = 32  # A name with more has a range that depends on other parameters.
_MOST_SWITCHES = 3  # A user may try a range, go back, and try it again.
_FEW_LEVELS = 8  # An integer with no more may well choose a branch.
_COMPARED_TRIALS = 32

_Trial = tuple[Mapping[str, Axis], Mapping[str, Any]]


class RangeHistory:
    def __init__(self) -> None:
        self._trials: dict[TrialId, _Trial] = {}
        # By name and range, the trials that had it, each with its place among all notes.
        self._uses: dict[str, dict[Axis, dict[TrialId, int]]] = defaultdict(dict)
        self._count = 0
        self._to_check: set[str] = set()  # They have had several ranges, or a value outside theirs.
        self._successors: dict[str, dict[Axis, list[Axis]]] = {}

    def note(self, trial: TrialId, axes: Mapping[str, Axis], params: Mapping[str, Any]) -> None:
        """A running trial may be noted again when it has more parameters."""
        known, _ = self._trials.get(trial, ({}, {}))
        self._trials[trial], self._count = (axes, dict(params)), self._count + 1
        for name in params.keys() - known.keys():
            uses = self._uses[name]
            uses.setdefault(axes[name], {})[trial] = self._count
            self._successors.pop(name, None)
            if len(uses) > 1 or not contains(axes[name], params[name]):
                self._to_check.add(name)

    def contains(self, trial: TrialId | None) -> bool:
        if not self._to_check or trial not in self._trials:
            return True
        axes, params = self._trials[trial]
        return all(
            any(contains(axis, params[name]) for axis in self._today(name, axes[name]))
            for name in self._to_check.intersection(params)
        )

    def _today(self, name: str, axis: Axis) -> list[Axis]:
        """The ranges that have taken the place of this one; or itself, if it is still in use."""
        uses = self._uses[name]
        if len(uses) > _MOST_RANGES:
            return [axis]
        known = self._successors.setdefault(name, {})
        if axis not in known:
            later = [other for other in uses if self._has_replaced(name, axis, other)]
            known[axis] = [each for other in later for each in self._today(name, other)] or [axis]
        return known[axis]

    def _has_replaced(self, name: str, old: Axis, new: Axis) -> bool:
        """Whether its trials follow the old one's, not by chance and for no other cause."""
        uses = self._uses[name]
        before, after = uses[old], uses[new]
        if next(reversed(after.values())) <= next(reversed(before.values())):
            return False
        merged = sorted([*((at, 0) for at in before.values()), *((at, 1) for at in after.values())])
        runs = [len(list(run)) for _, run in itertools.groupby(which for _, which in merged)]
        orders = math.comb(min(runs[-2], 99) + min(runs[-1], 99), min(runs[-1], 99))
        if len(runs) - 1 > _MOST_SWITCHES or orders < len(uses) ** 2:
            return False
        groups = (itertools.islice(reversed(each), _COMPARED_TRIALS) for each in (before, after))
        return not _are_told_apart(name, *([self._trials[t] for t in each] for each in groups))


def _are_told_apart(name: str, before: list[_Trial], after: list[_Trial]) -> bool:
    """Whether another parameter could have decided the range: the groups share no value of it."""
    shared = set.intersection(*(set(params) for _, params in (*before, *after))) - {name}
    for other in shared:
        old, new = ({bucket(params[other]) for _, params in each} for each in (before, after))
        axis = before[0][0][other]
        has_few_values = isinstance(axis, Choice) or count_levels(axis) <= _FEW_LEVELS
        if old.isdisjoint(new) and (has_few_values or len(old) == 1):
            return True
    return False
