"""One study in one situation, and its score."""

import math
import pickle
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import optuna
from optuna.samplers import BaseSampler, PartialFixedSampler
from optuna.trial import TrialState

from ...optuna_sampler.sampler import IDONESampler
from ..pruning.reports import verdicts
from ..running.results import Result, Run, tenths
from ..running.samplers import optuna_sampler, quiet
from .cells import TIMES, Cell
from .changes import CHANGES, Restriction, Script
from .landscapes import LANDSCAPES
from .objective import RANDOM_COST, Objective, cost_of
from .reports import REPORTS

TRIALS_AFTER = 40
_LEAST_REGRET = 0.001


@dataclass(frozen=True)
class Phase:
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
        name = str(self.seed)  # it decides Hyperband's brackets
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
        if self.script.uses_cost:  # a tenth of the bill is worth a tenth of the regret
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
        for value, stops in verdicts(trial, curve, len(steps), reports.interval):
            if stops:
                if reports.stops_when_done:
                    trial.set_user_attr("result", value)
                study.tell(trial, state=TrialState.PRUNED)
                return
            yield True
        study.tell(trial, result)


@dataclass(frozen=True)
class Situation:
    cell: Cell

    def run_of(self, sampler: str, seed: int) -> Run:
        return Run(self.cell.name, sampler, seed, self.cell.time + TRIALS_AFTER)

    def first_phase(self, run: Run) -> Phase:
        cell = self.cell
        return Phase(
            cell.landscape, cell.reports, CHANGES[cell.change].before, run.sampler, run.seed
        )

    @quiet()
    def measure(self, run: Run) -> Result:
        before = self.first_phase(run)
        study = pickle.loads(_study_at(before, self.cell.time))
        after, start = replace(before, script=CHANGES[self.cell.change].after), time.process_time()
        after.take_over(study)
        after.run(study, TRIALS_AFTER)
        seconds = (time.process_time() - start) / TRIALS_AFTER
        return Result(run, [(run.trials - 1, after.score(study))], tenths([seconds]))


@lru_cache(maxsize=len(TIMES))
def _study_at(phase: Phase, trials: int) -> bytes:
    """Pickled with its sampler. Cells that begin alike share it, which halves the suite's time."""
    earlier = max((count for count in TIMES if count < trials), default=0)
    study = pickle.loads(_study_at(phase, earlier)) if earlier else phase.new_study()
    phase.run(study, trials - earlier)
    return pickle.dumps(study)
