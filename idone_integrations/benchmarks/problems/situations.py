"""A search for the cases in which TPE is ahead, on small made-up objectives.

A study runs on a *landscape*, the user makes a *change* after some trials, and it runs on. Its
trials may report curves to a pruner. One such combination is a *cell*.
"""

import itertools
import math
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from fnmatch import fnmatchcase
from functools import partial
from typing import NamedTuple

import numpy as np
import optuna
from optuna import pruners
from optuna.samplers import BaseSampler, PartialFixedSampler
from optuna.trial import FrozenTrial, TrialState

from ...core.arrays import Floats, Ints
from ...optuna_sampler.sampler import IDONESampler
from ..runner import Problem, Result, Run, tenths
from ..samplers import optuna_sampler


@dataclass(frozen=True)
class Landscape:
    """By default a bowl on four floats, whose value is the squared distance to its centre."""

    noise: float = 0.0  # This is a result's standard deviation.
    cap: float = math.inf  # Values above it are cut off, which makes a plateau.
    rounding: float = 0.0  # Results are multiples of it.
    failing_margin: float = math.inf  # A trial fails this far above the optimum of one float.
    irrelevant_floats: int = 0
    branches_by: type[int] | type[str] | None = None  # Each branch has three floats to itself.

    def height(self, squared_distance: float) -> float:
        return min(squared_distance, self.cap)

    def rounded(self, value: float) -> float:
        return self.rounding * round(value / self.rounding) if self.rounding else value


LANDSCAPES = {
    "bowl": Landscape(),
    "noisy": Landscape(noise=0.03),
    "plateau": Landscape(cap=0.1),
    "rounded": Landscape(rounding=0.02),
    "rounded-plateau": Landscape(cap=0.1, rounding=0.02),
    "cliff": Landscape(failing_margin=0.05),
    "irrelevant": Landscape(irrelevant_floats=10),
    "category-branches": Landscape(branches_by=str),
    "integer-branches": Landscape(branches_by=int),
}


class Restriction(Enum):
    """Three ways to keep the float `x` from its optimum."""

    RANGE = auto()
    FIXED_VALUE = auto()
    CONSTRAINT = auto()


@dataclass(frozen=True)
class Script:
    """What the user's program has beyond the plain landscape."""

    extra_floats: int = 0  # These are otherwise left at a poor default.
    extra_categories: int = 0  # So are these.
    depths: int = 0  # An integer has so many levels, and the fifth is best.
    extra_branch: bool = False  # It is better than the others.
    restriction: Restriction | None = None
    has_size: bool = False  # The size is a float that changes nothing but the cost.
    uses_cost: bool = False
    restarted: bool = False  # It has a new sampler, which knows only the stored trials.
    in_flight: int = 1


@dataclass(frozen=True)
class Change:
    before: Script = field(default_factory=Script)
    after: Script = field(default_factory=Script)


CHANGES = {
    "nothing": Change(),
    "adds-floats": Change(after=Script(extra_floats=4)),
    "adds-choices": Change(after=Script(extra_categories=3)),
    "adds-levels": Change(Script(depths=3), Script(depths=6)),
    "adds-branch": Change(after=Script(extra_branch=True)),
    "widens": Change(before=Script(restriction=Restriction.RANGE)),
    "narrows": Change(after=Script(restriction=Restriction.RANGE)),
    "fixes": Change(after=Script(restriction=Restriction.FIXED_VALUE)),
    "constrains": Change(after=Script(restriction=Restriction.CONSTRAINT)),
    "sets-cost": Change(
        Script(has_size=True), Script(has_size=True, uses_cost=True, restarted=True)
    ),
    "keeps-cost": Change(*[Script(has_size=True, uses_cost=True)] * 2),
    "resumes": Change(after=Script(restarted=True)),
    "eight-at-once": Change(after=Script(in_flight=8)),
}


_BRANCH_FLOORS, _EXTRA_BRANCH_FLOOR = (0.0, 0.1, 0.2), -1.0
_CHOICE_PENALTIES, _DEFAULT_CHOICE_PENALTY = (0.0, 0.05, 0.1, 0.15, 0.2), 0.1
_BEST_DEPTH, _DEPTH_PENALTY = 5, 0.02  # The penalty is for each squared level away from the best.
_DEFAULT_FLOAT = 0.1
_SHORTFALL = 0.15  # A restriction keeps `x` so far below its optimum.
_SLANT = 0.8  # The next float's optimum follows `x` so far, so that a restriction moves both.
_DEAREST = 1000  # The dearest trial costs so many times the cheapest.
RANDOM_COST = (_DEAREST - 1) / math.log(_DEAREST)  # This is the mean over all sizes.


def cost_of(trial: FrozenTrial) -> float:
    return float(_DEAREST ** trial.params["size"])


class Objective:
    """One seed gives one function, whatever the script: a change leaves earlier values true."""

    def __init__(self, landscape: Landscape, script: Script, seed: int) -> None:
        self._landscape, self._script = landscape, script
        rng = np.random.default_rng([seed, 1])  # It is apart from the sampler's stream.
        self._best_x = rng.uniform(0.35, 0.85)
        self.x_limit = self._best_x - _SHORTFALL
        self._floors = [*rng.permutation(_BRANCH_FLOORS).tolist(), _EXTRA_BRANCH_FLOOR]
        self._centres = rng.uniform(0.15, 0.85, (len(self._floors), 3)).tolist()
        self._extra_centres = rng.uniform(0.25, 0.85, script.extra_floats).tolist()
        self._choice_penalties = [
            rng.permutation(_CHOICE_PENALTIES).tolist() for _ in range(script.extra_categories)
        ]

    def value(self, trial: optuna.Trial) -> float:
        """Free of noise. It is NaN if the trial fails."""
        landscape, x_offset = self._landscape, self._suggest_x(trial) - self._best_x
        branch = self._suggest_branch(trial)
        offsets = [
            trial.suggest_float(f"y{branch}.{index}", 0, 1) - centre
            for index, centre in enumerate(self._centres[branch])
        ]
        offsets[0] -= _SLANT * x_offset
        for index in range(landscape.irrelevant_floats):
            trial.suggest_float(f"irrelevant{index}", 0, 1)
        value = landscape.height(x_offset**2 + sum(offset**2 for offset in offsets))
        value += self._extras(trial) + (self._floors[branch] if landscape.branches_by else 0)
        return math.nan if offsets[-1] > landscape.failing_margin else landscape.rounded(value)

    def optimum(self) -> float:
        script = self._script
        value = self._landscape.height(_SHORTFALL**2 if script.restriction else 0)
        value -= sum((_DEFAULT_FLOAT - centre) ** 2 for centre in self._extra_centres)
        value -= script.extra_categories * _DEFAULT_CHOICE_PENALTY
        if script.depths:
            value += _DEPTH_PENALTY * max(_BEST_DEPTH - script.depths, 0) ** 2
        return self._landscape.rounded(value + script.extra_branch * _EXTRA_BRANCH_FLOOR)

    def admits(self, trial: FrozenTrial) -> bool:
        """Whether the user could still take this trial, which may have run before the change."""
        if self._script.restriction is Restriction.FIXED_VALUE:
            return bool(trial.params["x"] == self.x_limit)
        return self._script.restriction is None or trial.params["x"] <= self.x_limit

    def _suggest_x(self, trial: optuna.Trial) -> float:
        restriction = self._script.restriction
        x = trial.suggest_float("x", 0, self.x_limit if restriction is Restriction.RANGE else 1)
        if restriction is Restriction.CONSTRAINT:
            trial.set_constraint("x", x - self.x_limit)
        return x

    def _suggest_branch(self, trial: optuna.Trial) -> int:
        count = len(_BRANCH_FLOORS) + self._script.extra_branch
        if self._landscape.branches_by is int:
            return trial.suggest_int("model", 0, count - 1)
        if self._landscape.branches_by is str:
            # Optuna refuses other choices under an old name.
            return int(trial.suggest_categorical(f"model of {count}", list(map(str, range(count)))))
        return 0

    def _extras(self, trial: optuna.Trial) -> float:
        """What the script's own parameters add. Their defaults add nothing."""
        script, value = self._script, 0.0
        for index, centre in enumerate(self._extra_centres):
            value += (trial.suggest_float(f"extra{index}", 0, 1) - centre) ** 2
            value -= (_DEFAULT_FLOAT - centre) ** 2
        for index, penalties in enumerate(self._choice_penalties):
            choice = trial.suggest_categorical(f"setting{index}", range(len(penalties)))
            value += penalties[choice] - _DEFAULT_CHOICE_PENALTY
        if script.depths:
            depth = trial.suggest_int("depth", 1, script.depths)
            value += _DEPTH_PENALTY * (depth - _BEST_DEPTH) ** 2
        if script.has_size:
            trial.suggest_float("size", 0, 1)
        return value


_EPOCHS, _BATCHES, _FOLDS, _INSTANCES = 30, 1000, 5, 12
_PROGRESS = np.arange(1, _EPOCHS + 1) / _EPOCHS

# Steps, and how far each report lies above the trial's result. `x` acts as a learning rate.
_Shape = Callable[[float, np.random.Generator], tuple[Ints, Floats]]


def _from_one(excess: Floats) -> tuple[Ints, Floats]:
    return np.arange(1, len(excess) + 1), excess


def _silent(x: float, rng: np.random.Generator) -> tuple[Ints, Floats]:
    return _from_one(np.empty(0))


def _smooth(steps: int, x: float, rng: np.random.Generator) -> tuple[Ints, Floats]:
    return _from_one(0.3 * (steps / np.arange(1, steps + 1) - 1))


def _converging(x: float, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """A high rate is done within a few steps, and a low one improves to the last."""
    excess = np.exp(-(2 * 30**x) * _PROGRESS)
    return _from_one(excess - excess[-1] + rng.normal(0, 0.001, _EPOCHS))


def _overfitting(x: float, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """A high rate leads early, and then loses some of what it gained."""
    excess = np.exp(-(3 + 9 * x) * _PROGRESS) + 0.15 * x * _PROGRESS**2
    excess += rng.normal(0, 0.02, _EPOCHS)
    return _from_one(excess - excess[-1])


def _parts(count: int, rng: np.random.Generator) -> Floats:
    """Some parts are harder for every trial, and the result is the mean of all."""
    excess = 0.2 * np.sin(2.0 * np.arange(count)) + rng.normal(0, 0.03, count)
    return np.asarray(excess - excess.mean())


def _folds(x: float, rng: np.random.Generator) -> tuple[Ints, Floats]:
    return np.arange(_FOLDS), _parts(_FOLDS, rng)


def _instances(x: float, rng: np.random.Generator) -> tuple[Ints, Floats]:
    order = rng.permutation(_INSTANCES)
    return order, _parts(_INSTANCES, rng)[order]


@dataclass(frozen=True)
class Reports:
    curve: _Shape
    pruner: Callable[[], pruners.BasePruner]
    interval: int = 1  # So many reports lie between two calls of `should_prune`.
    stops_when_done: bool = False  # Then a stopped trial's last report is a result like any other.


_SHORT, _LONG = partial(_smooth, _EPOCHS), partial(_smooth, _BATCHES)
_HYPERBAND = partial(pruners.HyperbandPruner, min_resource=3, max_resource=_EPOCHS)
_PATIENT = partial(pruners.PatientPruner, None, patience=3)

REPORTS = {
    "none": Reports(_silent, pruners.NopPruner),
    "smooth-median": Reports(_SHORT, pruners.MedianPruner, 3),
    "smooth-halving": Reports(_SHORT, partial(pruners.SuccessiveHalvingPruner, 3), 3),
    "smooth-hyperband": Reports(_SHORT, _HYPERBAND, 3),
    "long-median": Reports(_LONG, pruners.MedianPruner, 100),
    "long-hyperband": Reports(_LONG, partial(pruners.HyperbandPruner, 100, _BATCHES), 100),
    "converging-patient": Reports(_converging, _PATIENT, stops_when_done=True),
    "overfitting-median": Reports(_overfitting, pruners.MedianPruner, 3),
    "overfitting-hyperband": Reports(_overfitting, _HYPERBAND, 3),
    "overfitting-patient": Reports(_overfitting, _PATIENT, stops_when_done=True),
    "folds-median": Reports(_folds, pruners.MedianPruner),
    "instances-wilcoxon": Reports(_instances, pruners.WilcoxonPruner, 3),
}


TIMES = (20, 50, 110, 250)
_CROSSES_WITH_REPORTS = 44


class Cell(NamedTuple):
    landscape: str
    change: str
    time: int  # So many trials have run before the change.
    reports: str

    @property
    def name(self) -> str:
        return f"{self.landscape}/{self.change}/{self.time}/{self.reports}"


ALL_CELLS = [
    cell
    for cell in itertools.starmap(Cell, itertools.product(LANDSCAPES, CHANGES, TIMES, REPORTS))
    if LANDSCAPES[cell.landscape].branches_by or not CHANGES[cell.change].after.extra_branch
]


def sample_of_cells() -> list[Cell]:
    """Always the same. It has each line by itself, and each landscape with each change."""
    rng = np.random.default_rng(0)
    chosen = {cell for cell in ALL_CELLS if (cell.landscape, cell.reports) == ("bowl", "none")}
    # "keeps-cost" changes nothing: it is the bowl's control for "sets-cost".
    crossed = [cell for cell in ALL_CELLS if cell.change != "keeps-cost"]
    silent = [cell for cell in crossed if cell.reports == "none"]
    chosen |= {cell for cell in silent if cell.change in ("nothing", "adds-branch")}
    for _, at_all_times in itertools.groupby(silent, lambda cell: (cell.landscape, cell.change)):
        chosen.update(_draw(list(at_all_times), 1, rng))
    chosen |= {Cell("bowl", "nothing", time, name) for name in REPORTS for time in TIMES[:2]}
    reporting = [cell for cell in crossed if cell.reports != "none"]
    chosen.update(_draw(reporting, _CROSSES_WITH_REPORTS, rng))
    return [cell for cell in ALL_CELLS if cell in chosen]


def _draw(cells: Sequence[Cell], count: int, rng: np.random.Generator) -> list[Cell]:
    """A long study is drawn less often, for it takes more of the suite's time."""
    weights = np.array([1 / cell.time for cell in cells])
    return [cells[i] for i in rng.choice(len(cells), count, False, weights / weights.sum())]


def matching_cells(patterns: Sequence[str]) -> list[Cell]:
    """From the whole cross. A pattern is a cell's name, with wildcards as in a shell."""
    cells: list[Cell] = []
    for pattern in patterns:
        if not (found := [cell for cell in ALL_CELLS if fnmatchcase(cell.name, pattern)]):
            raise ValueError(
                f"No situation matches {pattern!r}; expected landscape/change/time/reports, where "
                f"* stands for anything. The landscapes are {', '.join(LANDSCAPES)}; the changes "
                f"{', '.join(CHANGES)}; the times {', '.join(map(str, TIMES))}; and the reports "
                f"{', '.join(REPORTS)}."
            )
        cells += found
    return list(dict.fromkeys(cells))


TRIALS_AFTER = 40
_LEAST_REGRET = 0.001


@dataclass(frozen=True)
class Stretch:
    """A stretch of a study in which the user changes nothing."""

    landscape: str
    reports: str
    script: Script
    sampler: str
    seed: int

    @property
    def objective(self) -> Objective:
        return Objective(LANDSCAPES[self.landscape], self.script, self.seed)

    def new_study(self) -> optuna.Study:
        name = str(self.seed)  # It decides Hyperband's brackets.
        pruner = REPORTS[self.reports].pruner()
        return optuna.create_study(sampler=self._new_sampler(), pruner=pruner, study_name=name)

    def take_over(self, study: optuna.Study) -> None:
        """Give the study the sampler that this phase's script would."""
        if self.script.restarted:
            study.sampler = self._new_sampler()
        if self.script.restriction is Restriction.FIXED_VALUE:
            study.sampler = PartialFixedSampler({"x": self.objective.x_limit}, study.sampler)

    def run(self, study: optuna.Study, trials: int) -> None:
        """Running trials take steps in turn, so those that are pruned end first."""
        objective, running = self.objective, deque[Iterator[bool]]()
        while trials or running:
            if trials and len(running) < self.script.in_flight:
                running.append(self._trial(study, objective))
                next(running[-1])
                trials -= 1
            elif next(trial := running.popleft(), False):
                running.append(trial)

    def score(self, study: optuna.Study) -> float:
        """log10 of the true regret of the trial that the user would take."""
        objective, trials = self.objective, study.get_trials(deepcopy=False)
        states = [TrialState.COMPLETE]
        # After a restriction the pruner goes by trials that are ruled out, and may stop all others.
        if self.script.restriction or REPORTS[self.reports].stops_when_done:
            states.append(TrialState.PRUNED)
        results = [t.user_attrs for t in trials if t.state in states and objective.admits(t)]
        taken = min(results, key=lambda attrs: attrs["result"], default={"truth": math.inf})
        score = math.log10(np.clip(taken["truth"] - objective.optimum(), _LEAST_REGRET, 1))
        if self.script.uses_cost:  # A tenth of the bill is worth a tenth of the regret.
            score += math.log10(np.mean(list(map(cost_of, trials[-TRIALS_AFTER:]))) / RANDOM_COST)
        return score

    def _new_sampler(self) -> BaseSampler:
        make = optuna_sampler(self.sampler, "a situation")
        sampler = make(seed=self.seed)
        if self.script.uses_cost and isinstance(sampler, IDONESampler):
            return make(seed=self.seed, cost=cost_of)
        return sampler

    def _trial(self, study: optuna.Study, objective: Objective) -> Iterator[bool]:
        """It yields True wherever another worker may get a turn."""
        trial, reports = study.ask(), REPORTS[self.reports]
        truth = objective.value(trial)
        yield True
        if math.isnan(truth):
            study.tell(trial, state=TrialState.FAIL)
            return
        rng = np.random.default_rng([self.seed, 2, trial.number])
        result = truth + rng.normal(0, LANDSCAPES[self.landscape].noise)
        trial.set_user_attr("truth", truth)
        trial.set_user_attr("result", result)
        steps, excess = reports.curve(trial.params["x"], rng)
        curve = zip(steps.tolist(), (result + excess).tolist(), strict=True)
        for count, (step, value) in enumerate(curve, start=1):
            trial.report(value, step)
            if count % reports.interval or count == len(steps):
                continue
            if trial.should_prune():
                if reports.stops_when_done:
                    trial.set_user_attr("result", value)
                study.tell(trial, state=TrialState.PRUNED)
                return
            yield True
        study.tell(trial, result)


@dataclass(frozen=True)
class Situation(Problem):
    cell: Cell

    def __post_init__(self) -> None:
        vars(self).update(name=self.cell.name, trials=self.cell.time + TRIALS_AFTER)

    @property
    def needs_constraints(self) -> bool:
        return CHANGES[self.cell.change].after.restriction is Restriction.CONSTRAINT

    def measure(self, run: Run) -> Result:
        cell, change, start = self.cell, CHANGES[self.cell.change], time.process_time()
        before = Stretch(cell.landscape, cell.reports, change.before, run.sampler, run.seed)
        before.run(study := before.new_study(), cell.time)
        after = replace(before, script=change.after)
        after.take_over(study)
        after.run(study, TRIALS_AFTER)
        seconds = (time.process_time() - start) / run.trials
        return Result(run, [(run.trials - 1, after.score(study))], tenths([seconds]))
