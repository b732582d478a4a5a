"""A configured search: Tune's trials and results, as the core's tickets and observations."""

import copy
import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from ray.air.constants import TRAINING_ITERATION

from ..core import stored
from ..core.curves import Curves
from ..core.engine import Engine
from ..core.observation import Observation
from ..core.options import Options
from ..core.space import Params
from .metrics import Objectives
from .placeholders import revealed
from .reading import MISSING, child_of, read
from .template import Template


class Experiment:
    def __init__(self, template: Template, objectives: Objectives, options: Options) -> None:
        self.template, self.objectives = template, objectives
        self.engine = Engine(options, template.layout())
        self.asked = 0
        self.tickets: dict[str, int] = {}  # of the pending trials, by Tune's id
        self.objects: dict[Any, Any] = {}  # by placeholder
        self._reports: dict[str, dict[int, list[float]]] = {}  # by id, then by iteration
        self._done: set[str] = set()
        self._failed: dict[str, Params] = {}  # resume_errored may complete them after all
        self._curves = Curves()
        self._complained = False

    def report(self, trial_id: str, result: Mapping[str, Any]) -> None:
        values = self.objectives.from_result(result)
        if values is not None and trial_id not in self._done:
            reports = self._reports.setdefault(trial_id, {})
            reports[result.get(TRAINING_ITERATION, len(reports) + 1)] = values

    def complete(self, trial_id: str, result: Mapping[str, Any] | None, error: bool) -> None:
        params = self._claim(trial_id, result)
        reports = self._reports.pop(trial_id, {})
        # Repeater sends the mean of the repeats that worked, even with error=True.
        values = self.objectives.from_result(result) if result else None
        if not params or not (result or error or reports):
            return
        last = max(reports, default=0)
        step = (result or {}).get(TRAINING_ITERATION, last)
        # Tune withholds from `report` the result on which a trial is stopped from outside.
        interrupted = not error and (not result or step > last)
        if values is None and not error and reports:
            values, step = reports[last], last
        if result and not error and not self._complained and self._unreadable(values, result):
            self._complained = True
            warnings.warn(self.objectives.complaint(result), stacklevel=3)
        curve = {iteration: earlier[0] for iteration, earlier in reports.items()}
        observation = self._observation(params, values or [], curve, step, interrupted=interrupted)
        if not (observation.failed and trial_id in self._failed):
            self.engine.history.append(observation)
        if observation.failed:
            self._failed[trial_id] = params
        else:
            self._failed.pop(trial_id, None)
            self._done.add(trial_id)
            config = child_of(result, "config")
            self.objects.update(revealed(self.template.root, params, config))

    def add_point(
        self, config: Mapping[str, Any], reward: Any, pruned: bool, earlier: Sequence[float]
    ) -> None:
        reading = read(self.template.root, config, self.objects)
        if not reading.params:
            detail = "; ".join(reading.faults) or f"expected some of {list(self.template.axes)}"
            raise ValueError(f"The evaluated point {config!r} is not in the space: {detail}.")
        sign = self.objectives.signs[0]
        curve = {step: sign * float(value) for step, value in enumerate(earlier, start=1)}
        values = self.objectives.from_reward(reward)
        if pruned and not values and curve and len(self.objectives.names) == 1:
            values = [curve[len(curve)]]
        if pruned and len(values) == 1 and curve:
            values = [self._curves.estimate(len(curve), curve[len(curve)])]
        elif values:
            self._curves.add(curve, values[0])
        self.engine.history.append(Observation.of(reading.params, values, estimated=pruned))

    def _observation(
        self,
        params: Params,
        values: list[float],
        curve: dict[int, float],
        step: int,
        *,
        interrupted: bool,
    ) -> Observation:
        """A trial that a scheduler stopped looks complete, but one that was ahead ran longer."""
        if len(values) == 1:
            if interrupted and self._curves.outrun(step, values[0]):
                guess = self._curves.estimate(step, values[0])
                return Observation.of(params, [guess], estimated=True)
            self._curves.add({**curve, step: values[0]}, values[0])
        return Observation.of(params, values)

    def _unreadable(self, values: list[float] | None, result: Mapping[str, Any]) -> bool:
        """NaN is an ordinary failure; a string or a list in the metric's place is a mistake."""
        if values is None:
            return True
        reported = (result.get(name, math.nan) for name in self.objectives.names)
        return any(map(math.isnan, values)) and not all(hasattr(v, "__float__") for v in reported)

    def _claim(self, trial_id: str, result: Mapping[str, Any] | None) -> Params:
        """A trial's parameters. One that restart_errored made is known only by its config."""
        if trial_id in self.tickets:
            return self.engine.running.pop(self.tickets.pop(trial_id))
        if trial_id in self._failed or trial_id in self._done:
            return self._failed.get(trial_id, {})
        config = child_of(result, "config")
        return {} if config is MISSING else read(self.template.root, config, self.objects).params

    def to_plain(self) -> stored.Plain:
        axes = self.template.axes
        return {
            **stored.trials_to_plain(self.engine),
            "asked": self.asked,
            "tickets": dict(self.tickets),
            "objects": dict(self.objects),
            "reports": copy.deepcopy(self._reports),
            "done": sorted(self._done),
            "failed": {key: stored.params_to_plain(axes, p) for key, p in self._failed.items()},
            "curves": list(self._curves.finished),
        }

    def load(self, plain: stored.Plain, cached: Engine | None) -> None:
        axes = self.template.axes
        if cached is None:
            stored.load_trials(self.engine, plain)
        else:
            self.engine = cached
        self.asked, self.tickets = plain["asked"], dict(plain["tickets"])
        self.objects, self._done = dict(plain["objects"]), set(plain["done"])
        self._reports = copy.deepcopy(plain["reports"])
        self._failed = {
            key: stored.params_from_plain(axes, p) for key, p in plain["failed"].items()
        }
        self._curves = Curves(plain["curves"])
