"""The user's rules for a study, found through whatever wraps our sampler."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial

from ..core import checks
from ..core.acquisition.region import Allowed, as_rule
from ..core.space.axes import Choice, choice_index
from ..core.space.encoding import Params
from .storage import fixed_by

ConstraintsFunc = Callable[[FrozenTrial], Sequence[float]]

_MOST_WRAPPED = 16  # A longer list or dict of a wrapper's holds something other than samplers.


@dataclass(frozen=True)
class Rules:
    allowed: Allowed | None = None
    constraints_func: ConstraintsFunc | None = None
    # As the objective has asked for them. A storage turns a tuple among them into a list.
    choices: dict[str, Choice] = field(default_factory=dict, compare=False)

    def allows(self, params: Mapping[str, Any], *, is_whole: bool = False) -> bool:
        """Unless the trial `is_whole`, the rule may miss a name, and then has no objection."""
        own = dict(params)
        for name in self.choices.keys() & params.keys():
            if (index := choice_index(self.choices[name], params[name])) is not None:
                own[name] = self.choices[name].choices[index]
        rule = as_rule(self.allowed, () if is_whole else (KeyError,))
        return rule is None or rule(own)

    def constraints(self, trial: FrozenTrial) -> tuple[float, ...]:
        return checks.constraint_values(
            self.constraints_func(trial) if self.constraints_func else ()
        )


class PartialPoint(dict[str, Any]):
    """Some of a trial's parameters, which notes whether a rule has looked for others.

    With a `guess`, every name that it lacks has that value.
    """

    def __init__(self, params: Mapping[str, Any], guess: Any = None) -> None:
        super().__init__(params)
        self._guess, self.is_enough = guess, True

    def passes(self, allowed: Allowed) -> bool:
        """A rule that raises has no objection, since it may only lack a name."""
        try:
            return bool(allowed(self))
        except Exception:
            return True

    def __missing__(self, name: str) -> Any:
        if self._guess is None:
            raise KeyError(name)
        return self._guess

    def __contains__(self, name: object) -> bool:
        self.is_enough &= super().__contains__(name)
        return super().__contains__(name)

    def get(self, name: str, default: Any = None, /) -> Any:
        if name in self:
            return self[name]
        return default

    def __iter__(self) -> Iterator[str]:
        self.is_enough = False
        return super().__iter__()

    def __len__(self) -> int:
        return len(self.keys())

    def keys(self) -> Any:
        return dict.fromkeys(iter(self)).keys()

    def values(self) -> Any:
        return [self[name] for name in self]

    def items(self) -> Any:
        return [(name, self[name]) for name in self]


def may_pass(allowed: Allowed, params: Params) -> bool:
    """Whether these parameters pass the rule, or it looks for further ones."""
    return (point := PartialPoint(params)).passes(allowed) or not point.is_enough


def rules_of(sampler: BaseSampler) -> Rules | None:
    """None if there is no `IDONESampler`, neither outside nor within a wrapper."""
    held = (getattr(each, "_rules", None) for each in _with_wrapped(sampler))
    return next((rules for rules in held if isinstance(rules, Rules)), None)


def fixed_values(sampler: BaseSampler) -> Params:
    """Those of every `PartialFixedSampler`. An outer one overrules an inner one."""
    inner_first = reversed(list(_with_wrapped(sampler)))
    return {name: value for each in inner_first for name, value in fixed_by(each).items()}


def _with_wrapped(sampler: BaseSampler) -> Iterator[BaseSampler]:
    """Optuna has no interface for wrappers, but each keeps its samplers in an attribute."""
    found = [sampler]
    for each in found:
        yield each
        for value in getattr(each, "__dict__", {}).values():
            items = value.values() if isinstance(value, dict) else value
            items = items if isinstance(value, dict | list | tuple) else [value]
            for item in list(itertools.islice(items, _MOST_WRAPPED)):
                if isinstance(item, BaseSampler) and not any(item is other for other in found):
                    found.append(item)
