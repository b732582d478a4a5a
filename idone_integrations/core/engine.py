"""The one ask/tell loop. Optimizer, IDONESampler and IDONESearch only translate for it."""

import warnings
from collections.abc import Mapping, Set
from dataclasses import dataclass, field

import numpy as np

from .arrays import Floats
from .axes import Axis
from .knowledge import Knowledge
from .layout import Layout
from .observation import Observation
from .options import Options
from .region import PATIENCE, Region
from .rules import Rule
from .space import Params, Space, fingerprints, to_value
from .startup import design_quantile, farthest
from .structure import Structure

_MOST_RUNNING = 128  # that a model makes room for; no running trial is ever repeated
_REBUILD_FROM = 1000  # new observations: one batch solve then beats the updates


@dataclass(frozen=True)
class Request:
    ticket: int  # the trial's number; with the seed and `attempt` it decides all that is random
    rule: Rule | None = None
    fixed: Params = field(default_factory=dict)  # values that hold if the trial has the parameter
    present: Set[str] = frozenset()  # parameters that it is known to have
    ranges: Mapping[str, Axis] = field(default_factory=dict)  # and ranges that they do have
    space_known: bool = True  # if not, a dead end may be none: no error and no warning
    attempt: int = 0


@dataclass(frozen=True)
class Proposal:
    params: Params
    repeat: bool  # nothing untried was left


class Engine:
    """Callers append to `history` and keep `running` up to date; the models follow when asked."""

    def __init__(self, options: Options, layout: Layout) -> None:
        self.options, self.layout = options, layout
        self.history: list[Observation] = []
        self.running: dict[int, Params] = {}  # by ticket
        self.said_exhausted = False
        self._knowledge: Knowledge | None = None
        self._exhausted_at: object = None

    def propose(self, request: Request) -> Proposal:
        """A point for a trial, which then counts as running."""
        knowledge, running = self._catch_up(), self._running_points(request.ticket)
        busy = set(fingerprints(running))
        point, repeat = None, not self.options.to_the_letter
        # Looking through a used-up space is slow, so do it once.
        situation = self._situation(request, busy)
        if repeat and situation != self._exhausted_at:
            point = self._choose(request, running, (knowledge.tried, busy), request.rule)
            repeat = point is None
        for taken in (busy, set()) if busy and repeat else (set(),):
            if point is None:
                point = self._choose(request, running, (set(), taken), request.rule)
        if point is None and not request.space_known:
            point = self._choose(request, running, (set(), set()), None)
        if point is None:
            raise ValueError(_nothing_allowed(request))
        if repeat and request.space_known:
            self._exhausted_at = situation
            if not request.fixed:
                self._say_exhausted()
        params = knowledge.space.decode(point)
        params.update({name: request.fixed[name] for name in params if name in request.fixed})
        self.running[request.ticket] = params
        return Proposal(params, repeat)

    def draw(self, name: str, axis: Axis, given: Params, request: Request) -> object:
        """A value for a parameter that no trial has had. It needs no model and repeats nothing."""
        first = design_quantile(self.options.seed, name, request.ticket, self.options.startup)
        spare = np.random.default_rng([self.options.seed, request.ticket]).random(256)
        quantiles = np.array([first, *spare] if request.rule else [first])
        positions = Space({name: axis}).from_quantiles(quantiles, 0).tolist()
        for position in dict.fromkeys(positions):
            if request.rule and request.rule({**given, name: to_value(axis, position)}):
                return to_value(axis, position)
        return to_value(axis, positions[0])

    def exhausted(self, request: Request) -> bool:
        """Whether trials have taken every point that `request` could get."""
        knowledge, running = self._catch_up(), self._running_points(request.ticket)
        taken = (knowledge.tried, set(fingerprints(running)))
        if len(self._region(request, running, taken, request.rule).find()):
            return False
        if not len(self._region(request, running, (set(), set()), request.rule).find()):
            raise ValueError(_nothing_allowed(request))
        return True

    def clashes(self, ticket: int) -> bool:
        """Whether another trial has the point of this running one."""
        knowledge = self._catch_up()
        (key,) = fingerprints(knowledge.space.encode([self.running[ticket]]))
        return key in knowledge.tried or key in fingerprints(self._running_points(ticket))

    def _catch_up(self) -> Knowledge:
        space, knowledge = self.layout.space, self._knowledge
        if (
            knowledge is None
            or knowledge.space is not space
            or len(self.history) - knowledge.count >= _REBUILD_FROM
        ):
            knowledge = Knowledge(space, self.options.model)
        self._knowledge = None  # an interrupted update must not be continued
        knowledge.catch_up(self.history)
        self._knowledge = knowledge
        return knowledge

    def _running_points(self, own_ticket: int) -> Floats:
        others = [params for ticket, params in self.running.items() if ticket != own_ticket]
        space = self.layout.space
        return space.encode(others) if others else np.empty((0, len(space)))

    def _situation(self, request: Request, busy: Set[int]) -> object:
        tried = self._catch_up().tried
        taken = len(tried) + sum(key not in tried for key in busy)
        return self.layout.version, taken, repr((request.fixed, request.ranges))

    def _region(
        self, request: Request, running: Floats, taken: tuple[Set[int], Set[int]], rule: Rule | None
    ) -> Region:
        space = self.layout.space
        structure = Structure(space, self.layout.conditions, request.ranges)
        rng = np.random.default_rng([self.options.seed, request.ticket, request.attempt])
        region = Region(space, structure, rng, request.fixed, request.present, rule, taken)
        region.guide = np.vstack([self._catch_up().latest[::-1], running[-_MOST_RUNNING:]])
        return region

    def _choose(
        self, request: Request, running: Floats, taken: tuple[Set[int], Set[int]], rule: Rule | None
    ) -> Floats | None:
        knowledge, region = self._catch_up(), self._region(request, running, taken, rule)
        seed, startup = self.options.seed, self.options.startup
        log_chance = knowledge.feasibility.log_chance(region.rng)
        started = knowledge.count + len(running) >= startup
        if started and knowledge.count_valued >= min(max(startup, 1), 3):
            return knowledge.surrogate.propose(region, running[-_MOST_RUNNING:], log_chance)
        if request.ticket < startup:
            names = region.space.names
            row = np.array([[design_quantile(seed, n, request.ticket, startup) for n in names]])
            for point in region.admit(region.space.from_quantiles(row)):
                return np.asarray(point)
        return farthest(region, region.guide, log_chance)

    def _say_exhausted(self) -> None:
        if not self.said_exhausted:
            self.said_exhausted = True
            warnings.warn(
                "The search space is exhausted: every point has been tried, so promising ones "
                "are measured again. With stop_when_exhausted=True the search ends instead.",
                stacklevel=4,
            )


def _nothing_allowed(request: Request) -> str:
    given = f" that has {request.fixed}" if request.fixed else ""
    return (
        f"allowed returned false for every point{given} that was put to it (the whole space, or "
        f"{PATIENCE:,} points of a larger one). Loosen the rule, or build it into the ranges."
    )
