"""Studies whose summaries are held against what really happens. Figures are plain losses."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import optuna
from optuna.trial import FixedTrial

from ...core.answers.summary import Summary
from ...core.loop.stopping import reason_to_stop
from ...reviewing.functions import confirm, summarize
from ...sources import study_of
from ..real.jobs import JOBS
from ..real.tables import Source, load
from ..running.results import Result, Run, records_of
from ..running.samplers import optuna_sampler, quiet
from .cuts import IDLE, Cut, CutTrial

ASKED_AT, TRIALS = 60, 120
GAINS = ((20, 20), (60, 60))  # after so many trials, of so many more
_FRESH_SEEDS, _COMPARED_CONTENDERS = 16, 3


@dataclass(frozen=True)
class Questioned:
    job: str
    table: Source
    cut: Cut | None = None

    @property
    def scale_key(self) -> str:
        return f"{self.job} {self.table.name}"

    def run_of(self, sampler: str, seed: int) -> Run:
        kind = f"cut-{self.cut.name}" if self.cut else "answers"
        name = f"{self.job}-{kind}:{self.table.name}"
        return Run(name, sampler, seed, ASKED_AT if self.cut else TRIALS, 1, self.table.digest)

    def measure(self, run: Run) -> Result:
        rng = np.random.default_rng([run.seed, zlib.crc32(run.problem.encode())])

        def objective(trial: Any) -> float:
            loss = self._loss(CutTrial(trial, self.cut) if self.cut else trial, rng)
            if self.cut:
                trial.suggest_float(IDLE, 0, 1)
            return loss

        with quiet(), JOBS[self.job].on_one_thread():
            sampler = optuna_sampler(run.sampler, run.problem)(seed=int(rng.integers(2**31)))
            study = optuna.create_study(sampler=sampler)
            study.optimize(objective, run.trials)
            figures = self._of_widen(study) if self.cut else self._of_all(study, objective, rng)
        records = records_of([trial.value for trial in study.trials])
        return Result(run, records, [], figures={k: float(v) for k, v in figures.items()})

    def _of_widen(self, study: optuna.Study) -> dict[str, float]:
        widen, cut = summarize(study).widen, self.cut
        is_named = cut is not None and widen.get(cut.name) == cut.side
        return {"named": is_named, "others": len(widen) - is_named, "idle": IDLE in widen}

    def _of_all(
        self, study: optuna.Study, objective: Callable[[Any], float], rng: np.random.Generator
    ) -> dict[str, float]:
        @cache
        def worth(number: int) -> float:
            params = study.trials[number].params
            losses = [self._loss(FixedTrial(params), rng) for _ in range(_FRESH_SEEDS)]
            return float(np.nanmean(losses))

        def of_winner(name: str, summary: Summary) -> dict[str, float]:
            best = summary.contenders[0]
            said = {"value": best.value, "low": best.low, "high": best.high}
            return {f"{name} {k}": v for k, v in (said | {"worth": worth(int(best.trial))}).items()}

        early = _first(study, ASKED_AT)
        luckiest, summary = early.best_trial, summarize(early)
        rivals = summary.contenders[:_COMPARED_CONTENDERS]
        worths = np.array([worth(int(rival.trial)) for rival in rivals])
        prefixes = (study_of(_first(study, count)) for count in range(TRIALS))
        figures = {
            "luckiest value": luckiest.values[0],
            "luckiest worth": worth(luckiest.number),
            "chance": rivals[0].chance_best / (sum(rival.chance_best for rival in rivals) or 1),
            "was best": (worths[0] == worths.min()) / (worths == worths.min()).sum(),
            "stop": next((len(p) for p in prefixes if reason_to_stop(p, None)), TRIALS),
            **{f"gain {n}": summarize(_first(study, n)).expected_gain(more) for n, more in GAINS},
            **self._of_widen(early),
            **of_winner("summarize", summary),
        }
        return figures | of_winner("confirm", confirm(early, objective))

    def _loss(self, trial: Any, rng: np.random.Generator) -> float:
        job = JOBS[self.job]
        task = job.own_tasks.get(self.table.name) or load(self.table)
        *_, last = job.train(trial, task, int(rng.integers(2**31)))
        return last.validation_loss


def _first(study: optuna.Study, count: int) -> optuna.Study:
    shorter = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    shorter.add_trials(study.trials[:count])
    return shorter
