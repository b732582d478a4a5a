"""Which of a study's complete trials could run as they are today, and so are the ones to beat."""

from collections.abc import Mapping
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial

from ..core.candidates.rules import as_rule
from ..core.space.equality import same_value
from .sampler import IDONESampler
from .storage import ConstraintsFunc, constraints_of, evaluate_constraints, held_names


class Standards:
    def __init__(self) -> None:
        self._first_numbers: dict[str, int] = {}  # of the trials that had each constraint
        self._function: ConstraintsFunc | None = None
        self._verdicts: dict[int, bool | None] = {}  # of that function; None if it failed

    def note(self, trial: FrozenTrial) -> None:
        for name in constraints_of(trial):
            self._first_numbers[name] = min(
                self._first_numbers.get(name, trial.number), trial.number
            )

    def are_met(self, earlier: FrozenTrial, today: FrozenTrial, sampler: BaseSampler) -> bool:
        """`today` is a running trial, which shows the ranges and the fixed values."""
        params, rule, function = earlier.params, None, None
        if isinstance(sampler, IDONESampler):
            rule, function = as_rule(sampler._allowed, (Exception,)), sampler._constraints_func
        shared = params.keys() & today.params.keys()
        return (
            self._is_feasible(earlier, function)
            and all(_is_within(params[name], today.distributions[name]) for name in shared)
            and all(
                same_value(params[name], today.params[name], strict=False)
                for name in shared.intersection(held_names(today))
            )
            and (rule is None or rule(params))
        )

    def _is_feasible(self, trial: FrozenTrial, function: ConstraintsFunc | None) -> bool:
        if function is not self._function:
            self._function, self._verdicts = function, {}
        if function is not None and trial.number not in self._verdicts:
            try:
                verdict = max(evaluate_constraints(function, trial), default=0) <= 0
            except Exception:  # an earlier trial may lack what it looks for
                verdict = None
            self._verdicts[trial.number] = verdict
        verdict, stored = self._verdicts.get(trial.number), constraints_of(trial)
        predates_one = any(number > trial.number for number in self._first_numbers.values())
        return not breaks(stored) and (not predates_one if verdict is None else verdict)


def breaks(constraints: Mapping[str, float]) -> bool:
    return any(value > 0 for value in constraints.values())


def _is_within(value: Any, distribution: BaseDistribution) -> bool:
    if isinstance(distribution, CategoricalDistribution):
        return True  # Optuna lets no study change its choices
    bounds = vars(distribution)
    return not isinstance(value, int | float) or bounds["low"] <= value <= bounds["high"]
