"""Proposing a study's next point, from the start-up design or from a strategy.

Front ends write trials to the `Study`. The models catch up with it when a point is asked for. They
keep trials and not points, and ask `Study.points` for those, which is how they follow a space that
changes.
"""

import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence, Set
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from .acquisition.context import AcquisitionContext, CostModel
from .acquisition.feasibility import Feasibility, should_avoid_stops
from .acquisition.priors import OptimumPrior
from .acquisition.region import Region, Rule, Structure, nothing_allowed
from .arrays import Floats
from .design import (
    Request,
    design_point,
    next_warm_start,
    point_of_warm_start,
    startup_is_over,
    startup_point,
)
from .models import Pairwise, check_size
from .options import Options
from .space.axes import Axis, Choice, contains, count_levels, on_open_bound, same_kind
from .space.encoding import Params, Space
from .strategies.default import DefaultSearch
from .strategies.paper import PaperSearch
from .strategies.thompson import ThompsonSearch
from .study.observation import Observation, TrialId
from .study.study import Study
from .summary.progress import ConvergenceCheck

_REBUILD_TRIALS = 1000  # With so many new trials, the paper's fit is quicker to solve anew.
_LATEST_TRIALS = 128
# Costs are learnt from so many of the latest trials, and of the first, which are more spread out.
_COST_TRIALS = 64


@dataclass(frozen=True)
class Proposal:
    params: Params
    must_be_unique: bool  # It need not be if nothing untried was left, or in paper mode.
    warm_start: int | None


class Strategy(Protocol):
    def update(self, new: Sequence[Observation], /) -> None:
        """Take in the new trials that have values. It is called before every proposal."""

    def propose(self, context: AcquisitionContext, /) -> Floats | None:
        """A point that the context's region admits, or None if there is none."""

    def remembers(self, name: str, /) -> bool:
        """Whether a trial with this parameter may still count."""


class Engine:
    """What every front end asks for points. It owns the options, and the models of one study."""

    def __init__(self, options: Options, study: Study, said_exhausted: bool = False) -> None:
        self.options, self.study, self.said_exhausted = options, study, said_exhausted
        self.layout = study.layout
        self._models: _Models | None = None
        self._exhausted_at: object = None
        self._revisions = 0  # The models have seen so many of the study's.
        self._convergence = ConvergenceCheck()

    def propose(self, trial: TrialId, request: Request) -> Proposal:
        """Choose a point. The trial now runs."""
        self.options = self.options.in_use()
        chooser = self._chooser(trial, request)
        # Looking through a used-up space is slow, so it is done once.
        may_repeat = self.options.paper_mode or chooser.situation() == self._exhausted_at
        untried = None if may_repeat else chooser.untried()
        point = chooser.repeated() if untried is None else untried
        if untried is None and not self.options.paper_mode and request.space_known:
            self._exhausted_at = chooser.situation()
            if not request.fixed:
                self._say_exhausted()
        params = self.layout.space.decode(point)
        params.update({name: request.fixed[name] for name in params if name in request.fixed})
        self.study.start(trial, params)
        return Proposal(params, must_be_unique=untried is not None, warm_start=chooser.warm_start)

    def amend(self, ended: Observation, params: Params) -> None:
        """More has come to light of the parameters that a finished trial had."""
        self.study.revise(replace(ended, params=params))
        self._models = None

    def exhausted(self, request: Request) -> bool:
        """Whether trials have taken every point that `request` could get."""
        return self._chooser(None, request).exhausted()

    def has_converged(self, read: Callable[[], Study]) -> bool:
        """Whether `stop_when_settled` ends the search. If it does, the log says why."""
        setting = self.options.stop_when_settled
        if not setting or not self._convergence.is_due(len(self.study)):
            return False
        least_gain = None if setting is True else setting
        return self._convergence.has_converged(read(), least_gain)

    def could_propose(self, name: str, axis: Axis, value: object) -> bool:
        """Whether the value lies on the axis and, where the search keeps off them, on no bound."""
        if not contains(axis, value):
            return False
        if not on_open_bound(axis, value) or self.options.paper_mode or count_levels(axis) == 1:
            return True
        guess = self.options.knowledge.guess(name, axis)
        return guess is not None and bool(guess.value == value)

    def has_forgotten(self, name: str) -> bool:
        """Whether the model is sure to have no trial with this parameter in its memory."""
        return self._models is not None and not self._models.strategy.remembers(name)

    def clashes(self, trial: TrialId) -> bool:
        """Whether another trial has the point of this running one."""
        space = self.layout.space
        (key,) = space.fingerprints(space.encode([self.study.running[trial]]))
        return key in self._catch_up().tried.keys or key in space.fingerprints(self._others(trial))

    def _chooser(self, trial: TrialId | None, request: Request) -> "_Chooser":
        return _Chooser(self.options, self.study, self._catch_up(), self._others(trial), request)

    def _others(self, trial: TrialId | None) -> Floats:
        running = self.study.running.items()
        return self.layout.space.encode([params for key, params in running if key != trial])

    def _catch_up(self) -> "_Models":
        models, history = self._models, self.study.trials
        revised = self.study.revisions[self._revisions :]
        self._revisions += len(revised)
        self._models = None  # An interrupted update must not be continued.
        if models and self.options.paper_mode:
            # The paper's recursive fit can neither change its space nor take a value back.
            has_moved = models.space is not self.layout.space
            is_revised = any(row < models.count for row in revised)
            if has_moved or is_revised or len(history) - models.count >= _REBUILD_TRIALS:
                models = None
        models = models or _Models(self.study, self.options)
        models.catch_up(history)
        self._models = models
        return models

    def _say_exhausted(self) -> None:
        if not self.said_exhausted:
            self.said_exhausted = True
            warnings.warn(
                "The search space is exhausted: every point has been tried, so promising ones "
                "are measured again. With stop_when_exhausted=True the search ends instead.",
                stacklevel=4,
            )


class _Models:
    """Everything that is derived from the study's trials. It can always be rebuilt."""

    def __init__(self, study: Study, options: Options) -> None:
        self._study, self._options = study, options
        self._enter(study.layout.space)
        self.strategy, self._feasibility = _strategy_of(options, study), Feasibility(study)
        self.tried = Tried()
        self.given_warm_starts: set[int] = set()
        self.history: Sequence[Observation] = ()
        self.count = self.count_with_values = 0
        self._priced: list[int] = []  # These rows have costs.

    def catch_up(self, history: Sequence[Observation]) -> None:
        if self._study.layout.space is not self.space:
            self._enter(self._study.layout.space)
        new, self.history = history[self.count :], history
        self.tried.update(self.space, new, history)
        self._priced += [trial.row for trial in new if trial.cost]
        del self._priced[_COST_TRIALS:-_COST_TRIALS]
        self.strategy.update(with_values := [trial for trial in new if trial.values])
        self._feasibility.update(new, history)
        self.count, self.count_with_values = len(history), self.count_with_values + len(with_values)

    def latest_points(self) -> Floats:
        """The latest first."""
        return self._study.points(self.history[-_LATEST_TRIALS:][::-1])

    def context(self, region: Region, running: Floats) -> AcquisitionContext:
        study, history, costs = self._study, self.history, None
        if len(priced := [history[row] for row in self._priced]) > 1:
            costs = CostModel(self.space, study.points(priced), priced)
        avoid_stops = should_avoid_stops(region.rng, history)
        log_chance = self._feasibility.log_chance(region.rng, history, avoid_stops=avoid_stops)
        prior = self._prior.after(study)
        return AcquisitionContext(
            study, history, region, running, log_chance, costs, avoid_stops, prior
        )

    def _enter(self, space: Space) -> None:
        check_size(self._options.model, space.axes)
        knowledge = self._options.knowledge
        self.space, self._prior = space, OptimumPrior.of(knowledge, space)
        starts = (
            knowledge.warm_start(i, space.by_name) for i in range(knowledge.count_warm_starts)
        )
        self.warm_starts = space.encode(list(starts))


def _strategy_of(options: Options, study: Study) -> Strategy:
    if isinstance(model := options.model, Pairwise):
        return DefaultSearch(study, model.memory, options.knowledge)
    return PaperSearch(study, model) if model.paper else ThompsonSearch(study, model)


_MOST_RUNNING_TRIALS = 128  # The model keeps clear of so many. None at all is ever repeated.
_NOTHING: Set[int] = frozenset()


class _Chooser:
    """Finds the point for one request. `running` has the points of the other running trials."""

    def __init__(
        self, options: Options, study: Study, models: _Models, running: Floats, request: Request
    ) -> None:
        self._options, self._models = options, models
        self._study, self._layout = study, study.layout
        self._running, self._request = running, request
        self._busy = set(study.layout.space.fingerprints(running))
        self.warm_start = request.warm_start

    def untried(self) -> Floats | None:
        if (point := self._warm_start()) is not None:
            return point
        return self._choose(self._models.tried.keys, self._busy, self._request.rule)

    def repeated(self) -> Floats:
        """A point that may have been tried: if possible, one that is not running now."""
        rule, avoids_running = self._request.rule, self._busy and not self._options.paper_mode
        point = self._warm_start() if self._options.paper_mode else None
        if avoids_running:
            point = self._choose(_NOTHING, self._busy, rule)
        if point is None:
            point = self._choose(_NOTHING, _NOTHING, rule)
        if point is None and not self._request.space_known:
            point = self._choose(_NOTHING, _NOTHING, None)
        if point is None:
            raise ValueError(nothing_allowed(self._request.fixed))
        return point

    def exhausted(self) -> bool:
        rule = self._request.rule
        if len(self._region(self._models.tried.keys, self._busy, rule).find()):
            return False
        if not len(self._region(_NOTHING, _NOTHING, rule).find()):
            raise ValueError(nothing_allowed(self._request.fixed))
        return True

    def situation(self) -> object:
        """Equal for two requests if they have the same untried points to choose from."""
        tried, request = self._models.tried.keys, self._request
        taken = len(tried) + sum(key not in tried for key in self._busy)
        return self._layout.version, taken, repr((request.fixed, request.ranges))

    def _warm_start(self) -> Floats | None:
        models, request, known = self._models, self._request, self._models.warm_starts
        # In a space that is still coming to light, it cannot be told which have been tried.
        may_give_one = request.space_known or self.warm_start is not None
        is_left = self.warm_start is not None or len(models.given_warm_starts) < len(known)
        if not (may_give_one and is_left):
            return None
        region = self._region(models.tried.keys, self._busy, request.rule)
        filling = design_point(self._options, models.history, region, request.number)
        if self.warm_start is not None:
            return point_of_warm_start(known[self.warm_start], region, filling)
        given, ended = models.given_warm_starts, self._study.points(models.history)
        if (found := next_warm_start(known, region, filling, ended, self._running, given)) is None:
            # In a young study, a branch may yet come to light in which one of them fits.
            if models.count > _LATEST_TRIALS and not request.fixed:
                given.update(range(len(known)))
            return None
        self.warm_start, point = found
        if not request.fixed:
            given.add(self.warm_start)
        return point

    def _choose(self, tried: Set[int], busy: Set[int], rule: Rule | None) -> Floats | None:
        models, region = self._models, self._region(tried, busy, rule)
        context = models.context(region, self._running[-_MOST_RUNNING_TRIALS:])
        if not startup_is_over(
            self._options, models.count + len(self._running), models.count_with_values
        ):
            return startup_point(self._options, context, self._request.number)
        return models.strategy.propose(context)

    def _region(self, tried: Set[int], busy: Set[int], rule: Rule | None) -> Region:
        request, space = self._request, self._layout.space
        structure = Structure(
            space,
            self._layout.conditions,
            space.encode([request.fixed])[0] if request.fixed else np.full(len(space), np.nan),
            request.present,
            request.ranges,
            off_bounds=not self._options.paper_mode,
        )
        rng = np.random.default_rng([self._options.seed, request.number, request.attempt])
        known = np.vstack([self._models.latest_points(), self._running[-_MOST_RUNNING_TRIALS:]])
        return Region(structure, rng, rule, (tried, busy), known)


class Tried:
    """The finished trials' points, as fingerprints that outlast most changes of the space."""

    def __init__(self) -> None:
        self.keys: set[int] = set()
        self._space: Space | None = None
        self._axes: dict[str, Axis] = {}  # The keys were made on these.
        # Without a name that the layout has let go of, a point would stand for many.
        self._waiting_for: dict[str, list[Observation]] = defaultdict(list)

    def update(
        self, space: Space, new: Sequence[Observation], history: Sequence[Observation]
    ) -> None:
        """Names may come and go, and ranges grow. Only other choices or steps spoil the keys."""
        if space is not self._space:
            if all(
                _encode_alike(self._axes.get(k, axis), axis) for k, axis in space.by_name.items()
            ):
                new = [*new, *(t for name in space.names for t in self._waiting_for.pop(name, ()))]
            else:
                self.keys, self._axes, new = set(), {}, history
                self._waiting_for.clear()
            self._space, self._axes = space, self._axes | space.by_name
        keys = space.fingerprints(space.encode([trial.params for trial in new]))
        for key, trial in zip(keys, new, strict=True):
            if lacking := trial.params.keys() - space.column.keys():
                self._waiting_for[lacking.pop()].append(trial)
            else:
                self.keys.add(key)


def _encode_alike(a: Axis, b: Axis) -> bool:
    if isinstance(a, Choice) or isinstance(b, Choice):
        return a is b or a == b
    return same_kind(a, b) and a.step == b.step
