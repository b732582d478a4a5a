"""What a searcher has been told of its job: the space, the metrics and their modes."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ray.tune.result import AUTO_RESULT_KEYS, DEFAULT_METRIC
from ray.tune.utils import flatten_dict

from ..core import checks
from ..core.space.axes import Axis, Choice, same_value
from .template import HIDDEN, MISSING, Template, has_domains

Names = str | Sequence[str] | None
Result = Mapping[str, Any]
_SIGNS = {"min": 1, "max": -1}


@dataclass(frozen=True)
class Objectives:
    names: list[str]
    signs: list[int]
    watched: "Objectives | None" = None  # TuneConfig's, if they differ: a scheduler goes by them

    @classmethod
    def of(
        cls, metric: Names, mode: Names, tuners: tuple[Names, Names] = (None, None)
    ) -> "Objectives":
        metric = DEFAULT_METRIC if metric is None else metric
        names: list[Any] = list(metric) if isinstance(metric, list | tuple) else [metric]
        modes: list[Any] = list(mode) if isinstance(mode, list | tuple) else [mode] * len(names)
        check_metric(metric)
        if len(modes) != len(names):
            raise ValueError(f"mode is {mode!r}; expected one mode for each of {names}.")
        # Tune's "obs" marks a metric that is only observed.
        kept = [(name, mode) for name, mode in zip(names, modes, strict=True) if mode != "obs"]
        if not kept or any(mode not in tuple(_SIGNS) for _, mode in kept):
            raise ValueError(f"mode must be 'min' or 'max', or a list of them, got {mode!r}.")
        watched = cls.of(*tuners) if all(tuners) and tuners != (metric, mode) else None
        return cls([name for name, _ in kept], [_SIGNS[mode] for _, mode in kept], watched)

    def from_result(self, result: Result) -> list[float] | None:
        """None if a metric is missing. One that is no number counts as NaN."""
        if not flatten_dict(dict(result)).keys() >= set(self.names):
            return None
        return [s * number_in(result, name) for s, name in zip(self.signs, self.names, strict=True)]

    def from_reward(self, reward: Any) -> list[float]:
        if reward is None:
            return []
        values = list(reward) if isinstance(reward, list | tuple) else [reward]
        if len(values) != len(self.names):
            raise ValueError(f"The value is {reward!r}; expected one number for each {self.names}.")
        return [s * checks.number("A value", v) for s, v in zip(self.signs, values, strict=True)]

    def complaint(self, result: Result) -> str | None:
        """NaN is an ordinary failure; nothing, or a string, in the metric's place is a mistake."""
        if all(hasattr(result.get(name), "__float__") for name in self.names):
            return None
        keys = [key for key in result if key not in AUTO_RESULT_KEYS]
        reported = {key: result[key] for key in keys if not str(key).startswith("config/")}
        return (
            f"A trial ended without a number for the metric {', '.join(map(repr, self.names))}, "
            f"so it counts as failed. It reported {reported}. Without a param_space, Tune does "
            "not pass on TuneConfig's metric: give it to IDONESearch."
        )


def check_metric(metric: object) -> None:
    names = metric if isinstance(metric, list | tuple) else [metric]
    if metric is not None and not all(isinstance(name, str) for name in names):
        raise ValueError(f"metric must be a name or a list of names, got {metric!r}.")


def mode_for(wanted: Names, metric: Names, mode: Names) -> Names:
    """The mode of the `wanted` metric, which may be one of a list. None if that lacks it."""
    if wanted == metric:
        return mode
    if not isinstance(metric, list | tuple) or wanted not in metric:
        return None
    own = mode[metric.index(wanted)] if isinstance(mode, list | tuple) else mode
    return own if own in _SIGNS else None


def meets(result: Result, criteria: Mapping[str, Any]) -> bool:
    """Whether any criterion of a `stop` dict ends the trial."""
    return any(number_in(result, name) >= end for name, end in criteria.items())


def number_in(result: Result, name: str) -> float:
    """NaN if there is none."""
    try:
        return checks.number(name, flatten_dict(dict(result)).get(name))
    except ValueError:
        return math.nan


Goal = tuple[Names, Names]  # These are a metric and a mode.


@dataclass(frozen=True)
class Job:
    space: Mapping[str, Any] | None
    metric: Names
    mode: Names
    own: tuple[str, ...]  # The constructor gave these of the three, and a Tuner gives the others.
    param_space: Mapping[str, Any] | None = None
    watched: Goal = (None, None)  # This is TuneConfig's, which a scheduler goes by.
    stop: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> "Job":
        if state["format"] > 2:
            return cls(**state["job"])
        job = state.get("job", state)
        metric, mode = job.get("goal") or (job["metric"], job["mode"])
        metric = None if metric == DEFAULT_METRIC else metric
        own = own_parts(job["own_space"], *job.get("own_goal", (metric, mode)))
        watched = job.get("tuner_goal", (None, None))
        return cls(job["space"], metric, mode, own, job.get("param_space"), watched)

    def template(self) -> Template | None:
        space = _overlay(self.space, self.param_space) if self.param_space else self.space
        return None if self.space is None else Template(space)

    def objectives(self) -> Objectives | None:
        return None if self.mode is None else Objectives.of(self.metric, self.mode, self.watched)

    def differences(self, space: Mapping[str, Any]) -> str:
        old = Template(self.space or space).axes
        if has_domains(space):
            new = Template(space).axes
        else:  # Libraries fill param_space with defaults.
            fixed = () if "space" in self.own else flatten_dict(dict(space))
            new = {name: axis for name, axis in old.items() if name not in fixed}
        return "; ".join(
            f"{name!r} was {old.get(name, 'not searched')} and is {new.get(name, 'not searched')}"
            for name in old | new
            if not _alike(old.get(name), new.get(name))
        )

    def followed_by(self, goal: Goal, param_space: Any, stop: Any, *, used: bool) -> "Job":
        """The Tuner's settings, where the constructor left them open and no trial contradicts."""
        job = replace(self, param_space=param_space, watched=goal, stop=stop or {})
        if used:
            self._check(goal, param_space)
        if "space" not in self.own and (self.space is None or has_domains(param_space)):
            job = replace(job, space=param_space)
        told: dict[str, Any] = dict(zip(("metric", "mode"), goal, strict=True))
        if not used:
            job = replace(job, **{k: v for k, v in told.items() if v and k not in self.own})
            job._warn_of_a_split_goal()
        return job

    def restored_into(self, new: "Job", *, used: bool) -> "Job":
        """What the restoring searcher has been given wins over this saved job, or is refused."""
        given = {name: getattr(new, name) for name in new.own}
        if used:
            self._check((given.pop("metric", None), given.pop("mode", None)), new.space)
        job = replace(self, **given, own=tuple({*self.own, *new.own}))
        if new.param_space:
            return job.followed_by(new.watched, new.param_space, new.stop, used=used)
        return replace(job, param_space=None, stop={}) if "space" in given else job

    def _warn_of_a_split_goal(self) -> None:
        metric, mode = self.watched
        borrowed = "mode" not in self.own and metric not in (None, self.metric)
        if mode and (borrowed or (mode != self.mode and metric == self.metric)):
            warnings.warn(
                f"IDONESearch has the metric {self.metric!r} with the mode {self.mode!r}, and "
                f"TuneConfig has {metric!r} with {mode!r}. The searcher's may be the wrong way "
                "round: give it both a metric and its mode, or neither.",
                stacklevel=4,
            )

    def _check(self, goal: Goal, space: Mapping[str, Any] | None) -> None:
        """Refuse what would give the trials so far another meaning."""
        faults = [self.differences(space)] if space else []
        for name, new, old in (("metric", goal[0], self.metric), ("mode", goal[1], self.mode)):
            known = old if isinstance(old, list | tuple) else [old or DEFAULT_METRIC]
            if new not in (None, old, *known) and goal != self.watched:
                faults.append(f"the {name} was {old!r} and is {new!r}")
        if found := "; ".join(filter(None, faults)):
            raise ValueError(
                f"This IDONESearch has the trials of another job: {found}. Make a new one, and "
                "give it what still holds with add_evaluated_point."
            )


def own_parts(space: Any, metric: Names, mode: Names) -> tuple[str, ...]:
    return tuple(k for k, v in {"space": space, "metric": metric, "mode": mode}.items() if v)


def beyond(param_space: Any, config: Any) -> Any:
    """Without param_space's constants: Tune puts them back, and would show them as searched."""
    if not (isinstance(config, dict) and isinstance(param_space, dict)):
        return config
    new = (k for k, v in config.items() if not same_value(v, param_space.get(k, MISSING)))
    return {key: beyond(param_space.get(key), config[key]) for key in new}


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
