"""A configured search: Tune's trials and results, as the core's events."""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from ray.air.constants import TRAINING_ITERATION

from ..core.loop import stored
from ..core.loop.engine import Engine
from ..core.loop.options import Options
from ..core.space.encoding import Params
from ..core.trials.observation import Ending, Outcome
from .metrics import Objectives
from .placeholders import revealed
from .reading import MISSING, child_of, read
from .template import Template


class Experiment:
    def __init__(self, template: Template, objectives: Objectives, options: Options) -> None:
        self.template, self.objectives = template, objectives
        self.engine = Engine(options, template.layout())
        self.asked = 0
        self.objects: dict[Any, Any] = {}  # by placeholder
        self._latest: dict[str, tuple[int, list[float]]] = {}  # each trial's step and values
        self._done: set[str] = set()
        self._failed: dict[str, Params] = {}  # resume_errored may complete them after all
        self._complained = False

    def report(self, trial_id: str, result: Mapping[str, Any]) -> None:
        values = self.objectives.from_result(result)
        if values is not None and trial_id not in self._done:
            step = result.get(TRAINING_ITERATION, self._latest.get(trial_id, (0,))[0] + 1)
            self._latest[trial_id] = step, values
            if len(values) == 1:
                self.engine.report(trial_id, {step: values[0]})

    def complete(self, trial_id: str, result: Mapping[str, Any] | None, error: bool) -> None:
        params = self._params_of(trial_id, result)
        last, earlier = self._latest.pop(trial_id, (0, []))
        # Repeater sends the mean of the repeats that worked, even with error=True.
        values = self.objectives.from_result(result) if result else None
        if not params or not (result or error or earlier):
            self.engine.release(trial_id)
            return
        step = (result or {}).get(TRAINING_ITERATION, last)
        # Tune withholds from `report` the result on which a trial is stopped from outside.
        interrupted = not error and (not result or step > last)
        if values is None and not error and earlier:
            values, step = earlier, last
        if result and not error and not self._complained and self._unreadable(values, result):
            self._complained = True
            warnings.warn(self.objectives.complaint(result), stacklevel=3)
        if not values or any(map(math.isnan, values)):
            if trial_id not in self._failed:
                self.engine.finish(trial_id, Outcome(params))
            self._failed[trial_id] = params
            return
        if len(values) == 1:
            self.engine.report(trial_id, {step: values[0]})
        ending = Ending.INTERRUPTED if interrupted else Ending.COMPLETE
        self.engine.finish(trial_id, Outcome(params, values, ending))
        self._failed.pop(trial_id, None)
        self._done.add(trial_id)
        self.objects.update(revealed(self.template.root, params, child_of(result, "config")))

    def add_point(
        self, config: Mapping[str, Any], reward: Any, pruned: bool, earlier: Sequence[float]
    ) -> None:
        reading = read(self.template.root, config, self.objects)
        if not reading.params:
            detail = "; ".join(reading.faults) or f"expected some of {list(self.template.axes)}"
            raise ValueError(f"The evaluated point {config!r} is not in the space: {detail}.")
        values, (sign, *others) = self.objectives.from_reward(reward), self.objectives.signs
        if not others:
            self.engine.report("evaluated", {i: sign * float(v) for i, v in enumerate(earlier, 1)})
        ending = Ending.STOPPED if pruned else Ending.COMPLETE
        self.engine.finish("evaluated", Outcome(reading.params, values, ending))

    def _unreadable(self, values: list[float] | None, result: Mapping[str, Any]) -> bool:
        """NaN is an ordinary failure; a string or a list in the metric's place is a mistake."""
        if values is None:
            return True
        reported = (result.get(name, math.nan) for name in self.objectives.names)
        return any(map(math.isnan, values)) and not all(hasattr(v, "__float__") for v in reported)

    def _params_of(self, trial_id: str, result: Mapping[str, Any] | None) -> Params:
        """A trial's parameters. One that restart_errored made is known only by its config."""
        if trial_id in self.engine.in_flight:
            return self.engine.in_flight[trial_id]
        if trial_id in self._failed or trial_id in self._done:
            return self._failed.get(trial_id, {})
        config = child_of(result, "config")
        return {} if config is MISSING else read(self.template.root, config, self.objects).params

    def to_plain(self) -> stored.Plain:
        axes = self.template.axes
        return {
            **stored.engine_to_plain(self.engine),
            "asked": self.asked,
            "objects": dict(self.objects),
            "latest": dict(self._latest),
            "done": sorted(self._done),
            "failed": {key: stored.params_to_plain(axes, p) for key, p in self._failed.items()},
        }

    def load(self, plain: stored.Plain, cached: Engine | None) -> None:
        axes = self.template.axes
        if "tickets" in plain:
            plain = _by_trial_id(plain)
        options, layout = self.engine.options, self.engine.layout
        self.engine = cached or stored.engine_from_plain(options, layout, plain)
        self.asked, self._latest = plain["asked"], dict(plain["latest"])
        self.objects, self._done = dict(plain["objects"]), set(plain["done"])
        self._failed = {
            key: stored.params_from_plain(axes, p) for key, p in plain["failed"].items()
        }


def _by_trial_id(plain: stored.Plain) -> stored.Plain:
    """The first release numbered its running trials, and kept each metric of each report."""
    reports = plain["reports"].items()
    return {
        **plain,
        "running": {key: plain["running"][ticket] for key, ticket in plain["tickets"].items()},
        "reports": {key: {s: v[0] for s, v in r.items() if len(v) == 1} for key, r in reports},
        "latest": {key: max(r.items()) for key, r in reports},
    }
