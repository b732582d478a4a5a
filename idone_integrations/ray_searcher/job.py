"""What a searcher has been told of its job, and whether the next job may go on from it."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from ray.tune.result import DEFAULT_METRIC
from ray.tune.utils import flatten_dict

from ..core.space.axes import Axis, Choice
from .metrics import Names, Objectives
from .template import HIDDEN, Template, has_domains

Goal = tuple[Names, Names]  # metric and mode
_OPPOSITES = (("min", "max"), ("max", "min"))


@dataclass(frozen=True)
class Job:
    space: Mapping[str, Any] | None  # the searcher's own, or else the latest param_space
    own_space: bool
    own_goal: Goal  # the constructor's
    goal: Goal  # the one in force
    tuner_goal: Goal = (None, None)
    param_space: Mapping[str, Any] | None = None

    @classmethod
    def of_format_1(cls, state: Mapping[str, Any]) -> "Job":
        goal = None if state["metric"] == DEFAULT_METRIC else state["metric"], state["mode"]
        return cls(state["space"], state["own_space"], goal, goal)

    def template(self) -> Template | None:
        return (
            None if self.space is None else Template(_overlay(self.space, self.param_space or {}))
        )

    def objectives(self) -> Objectives | None:
        return None if self.goal[1] is None else Objectives.of(*self.goal, self.tuner_goal)

    def differences(self, space: Mapping[str, Any]) -> str:
        if self.space is None:
            return ""
        old = Template(self.space).axes
        if not has_domains(space):  # libraries fill param_space with defaults
            fixed = () if self.own_space else flatten_dict(dict(space))
            new = {name: axis for name, axis in old.items() if name not in fixed}
        else:
            new = Template(space).axes
        changed = [name for name in old | new if not _alike(old.get(name), new.get(name))]
        return "; ".join(
            f"{name!r} was {old.get(name, 'not searched')} and is {new.get(name, 'not searched')}"
            for name in changed
        )

    def followed_by(self, goal: Goal, param_space: Any, *, used: bool) -> "Job":
        """The Tuner's settings, where the constructor left them open and no trial contradicts."""
        inherits = self.space is None or (has_domains(param_space) and not self.own_space)
        if used:
            self.check(goal, param_space)
        elif self.own_goal[0] in (None, goal[0]) and (self.own_goal[1], goal[1]) in _OPPOSITES:
            warnings.warn(f"IDONESearch keeps its own mode, {self.own_goal[1]!r}.", stacklevel=3)
        (own_metric, own_mode), (metric, mode) = self.goal if used else self.own_goal, self.goal
        return replace(
            self,
            space=param_space if inherits else self.space,
            goal=(own_metric or goal[0] or metric, own_mode or goal[1] or mode),
            tuner_goal=goal,
            param_space=param_space,
        )

    def check(self, goal: Goal, space: Mapping[str, Any] | None) -> None:
        """Refuse what would give the trials so far another meaning."""
        faults = [self.differences(space)] if space else []
        for name, new, old in zip(("metric", "mode"), goal, self.goal, strict=True):
            known = old if isinstance(old, list | tuple) else [old or DEFAULT_METRIC]
            if new not in (None, old, *known) and goal != self.tuner_goal:
                faults.append(f"the {name} was {old!r} and is {new!r}")
        if found := "; ".join(filter(None, faults)):
            raise ValueError(
                f"This IDONESearch has the trials of another job: {found}. Make a new one, and "
                "give it what still holds with add_evaluated_point."
            )


def _overlay(space: Any, param_space: Any) -> Any:
    """The constants of param_space win over those of the space."""
    if isinstance(space, Mapping) and isinstance(param_space, Mapping):
        shared = {k: _overlay(space[k], v) for k, v in param_space.items() if k in space}
        return {**space, **param_space, **shared}
    return space if has_domains(space) else param_space


def _alike(old: Axis | None, new: Axis | None) -> bool:
    """An object that Tune hides may be any."""
    if isinstance(old, Choice) and isinstance(new, Choice) and len(old.choices) == len(new.choices):
        pairs = zip(old.choices, new.choices, strict=True)
        return all(repr(a) == repr(b) or a == b or HIDDEN in f"{a}{b}" for a, b in pairs)
    return old == new
