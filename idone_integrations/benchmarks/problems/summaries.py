"""Whether what a summary says of a real job comes true.

Results hold plain losses. The tables are in regrets: 0 is the best known loss, and 1 the median
one.
"""

import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import optuna
from optuna.trial import FixedTrial

from ...core.arrays import Floats
from ...core.summary.progress import reason_to_stop
from ...core.summary.report import Summary
from ...reviewing.functions import confirm, summarize
from ...sources import study_of
from ..report import table
from ..runner import Problem, Result, Run, records_of
from ..samplers import optuna_sampler
from .real import OnTable, Scale, Span, final_loss
from .tables import TableFile

IDLE = "idle"


@dataclass(frozen=True)
class Cut:
    name: str
    side: str
    end: float


# Each end lies where the job's good results seldom are.
CUTS = {
    "boosting": [Cut("learning_rate", "high", 0.01)],
    "network": [Cut("rate", "high", 3e-4)],
    "stock": [Cut("size0", "high", 5), Cut("point0", "high", 10)],
}


class CutTrial:
    """Stands in for a trial, and narrows one of the ranges that it is asked for."""

    def __init__(self, trial: optuna.Trial, cut: Cut) -> None:
        self._trial, self._cut = trial, cut

    def suggest_float(self, name: str, low: float, high: float, **options: Any) -> float:
        return self._trial.suggest_float(name, **self._range(name, low, high), **options)

    def suggest_int(self, name: str, low: int, high: int, **options: Any) -> int:
        return self._trial.suggest_int(name, **self._range(name, low, high), **options)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._trial, name)

    def _range(self, name: str, low: float, high: float) -> dict[str, Any]:
        cut = self._cut
        return {"low": low, "high": high} | ({cut.side: cut.end} if name == cut.name else {})


ASKED_AT, _LONGEST = 60, 120
GAINS = ((20, 20), (60, 60))  # After so many trials, it asks about so many more.
_FRESH_SEEDS, _COMPARED_CONTENDERS = 16, 3


@dataclass(frozen=True)
class Questioned(OnTable):
    """With a `cut`, one range ends short of a clear optimum, and one parameter does nothing."""

    cut: Cut | None = None

    @classmethod
    def of(cls, job: str, table: TableFile, cut: Cut | None) -> "Questioned":
        if cut is None:
            return cls(job, "answers", table, _LONGEST)
        return cls(job, f"cut-{cut.name}", table, ASKED_AT, cut)

    def measure(self, run: Run) -> Result:
        rng = np.random.default_rng([run.seed, zlib.crc32(run.problem.encode())])

        def objective(trial: Any) -> float:
            loss = final_loss(
                self.job, self.task, rng, CutTrial(trial, self.cut) if self.cut else trial
            )
            if self.cut:
                trial.suggest_float(IDLE, 0, 1)
            return loss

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
            losses = [
                final_loss(self.job, self.task, rng, FixedTrial(params))
                for _ in range(_FRESH_SEEDS)
            ]
            return float(np.nanmean(losses))

        def of_winner(name: str, summary: Summary) -> dict[str, float]:
            best = summary.contenders[0]
            said = {"value": best.value, "low": best.low, "high": best.high}
            return {f"{name} {k}": v for k, v in (said | {"worth": worth(int(best.trial))}).items()}

        early = _first(study, ASKED_AT)
        luckiest, summary = early.best_trial, summarize(early)
        contenders = summary.contenders[:_COMPARED_CONTENDERS]
        true_values = np.array([worth(int(each.trial)) for each in contenders])
        prefixes = (study_of(_first(study, count)) for count in range(_LONGEST))
        figures = {
            "luckiest value": luckiest.values[0],
            "luckiest worth": worth(luckiest.number),
            "chance": contenders[0].chance_best
            / (sum(each.chance_best for each in contenders) or 1),
            "was best": (true_values[0] == true_values.min())
            / (true_values == true_values.min()).sum(),
            "stop": next((len(p) for p in prefixes if reason_to_stop(p, None)), _LONGEST),
            **{f"gain {n}": summarize(_first(study, n)).expected_gain(more) for n, more in GAINS},
            **self._of_widen(early),
            **of_winner("summarize", summary),
        }
        return figures | of_winner("confirm", confirm(early, objective))


def _first(study: optuna.Study, count: int) -> optuna.Study:
    shorter = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    shorter.add_trials(study.trials[:count])
    return shorter


_CLEAR_REGRET = 0.25  # A cut study that ends nearer than this to the optimum has lost little.
_LEAST_PATIENT_TRIALS = 20  # This is as for stop_when_settled.


@dataclass(frozen=True)
class Case:
    study: Questioned
    result: Result
    span: Span

    def __getitem__(self, figure: str) -> float:
        return (self.result.figures or {})[figure]

    def in_regrets(self, difference: float) -> float:
        return difference / ((self.span.median - self.span.best) or 1)

    def regret(self, loss: float) -> float:
        return self.in_regrets(loss - self.span.best)

    def regret_after(self, trials: float) -> float:
        return self.regret(self.result.curve()[int(trials) - 1])


def summary_report(results: Sequence[tuple[Problem, Result]], scales: Mapping[str, Scale]) -> str:
    cases = [Case(p, r, scales[p.key].validation) for p, r in results if isinstance(p, Questioned)]
    whole = [case for case in cases if not case.study.cut]
    parts = [
        _table(["studies", "winner by", "held", "width", "flatters by", "regret"], whole, _winners),
        _table(["studies", "winner's chance among three", "it was best"], whole, _chances),
        _table(["studies", *(f"gain {n} to {n + m}: said, real" for n, m in GAINS)], whole, _gains),
        _table(["studies", "stops after", "regret", "less patience's"], whole, _stops),
        _widen(cases),
    ]
    return "\n\n".join(parts) if cases else ""


def _table(
    header: list[str], cases: Sequence[Case], rows: Callable[[Sequence[Case]], Iterator[list[str]]]
) -> str:
    groups: dict[str, list[Case]] = {}
    for name_of in (lambda c: c.study.job, lambda c: f"by {c.result.run.sampler}", lambda _: "all"):
        for case in cases:
            groups.setdefault(name_of(case), []).append(case)
    named = ((f"{name} ({len(group)})", group) for name, group in groups.items())
    return table(header, ([name, *row] for name, group in named for row in rows(group)))


def _winners(cases: Sequence[Case]) -> Iterator[list[str]]:
    for name in ("luckiest", "summarize", "confirm"):
        worth, value, low, high = (f"{name} {part}" for part in ("worth", "value", "low", "high"))
        held = width = ""
        if name != "luckiest":
            slack = 1e-12  # The mean of equal losses may differ from them by rounding.
            held = f"{np.mean([c[low] - slack <= c[worth] <= c[high] + slack for c in cases]):.0%}"
            width = f"{np.median([c.in_regrets(c[high] - c[low]) for c in cases]):.3f}"
        flattery = np.mean([c.in_regrets(c[worth] - c[value]) for c in cases])
        regret = np.mean([c.regret(c[worth]) for c in cases])
        yield [name, held, width, f"{flattery:.3f}", f"{regret:.3f}"]


def _chances(cases: Sequence[Case]) -> Iterator[list[str]]:
    yield [f"{np.mean([case[name] for case in cases]):.0%}" for name in ("chance", "was best")]


def _gains(cases: Sequence[Case]) -> Iterator[list[str]]:
    said = [np.mean([c.in_regrets(c[f"gain {n}"]) for c in cases]) for n, _ in GAINS]
    real = [np.mean([c.regret_after(n) - c.regret_after(n + m) for c in cases]) for n, m in GAINS]
    yield [f"{a:.3f}, {b:.3f}" for a, b in zip(said, real, strict=True)]


def _stops(cases: Sequence[Case]) -> Iterator[list[str]]:
    """Patience is mixed from the two counts of trials whose mean lengths lie around ours."""
    lengths = np.array([_lengths_by_patience(case) for case in cases])
    mean = np.mean([case["stop"] for case in cases])
    ours = np.array([case.regret_after(case["stop"]) for case in cases])
    theirs = [
        np.interp(mean, lengths.mean(axis=0), [case.regret_after(length) for length in own])
        for case, own in zip(cases, lengths, strict=True)
    ]
    lead = ours - theirs
    error = lead.std(ddof=1) / np.sqrt(len(lead)) if len(lead) > 1 else np.nan
    yield [f"{mean:.0f}", f"{ours.mean():.3f}", f"{lead.mean():+.3f} ± {error:.3f}"]


def _lengths_by_patience(case: Case) -> Floats:
    """For each k, the length of a study that ends after k trials without a gain."""
    records = np.array([trial + 1 for trial, _ in case.result.improvements])
    counts = np.arange(_LEAST_PATIENT_TRIALS, _LONGEST + 1)
    waited = counts - records[np.maximum(np.searchsorted(records, counts, side="right") - 1, 0)]
    ends = (counts[waited >= patience] for patience in range(_LONGEST))
    return np.array([end.min(initial=_LONGEST) for end in ends], dtype=float)


def _widen(cases: Sequence[Case]) -> str:
    groups: dict[str, list[Case]] = {}
    for case in cases:
        cut, names = case.study.cut, ["none"]
        if cut and case.regret_after(case.result.run.trials) > _CLEAR_REGRET:
            names = [f"{case.study.job}, {cut.name}", "any clear one"]
        elif cut:
            names = ["one that cost little"]
        for name in names:
            groups.setdefault(name, []).append(case)
    rows = [
        [f"{name} ({len(group)})"]
        + [f"{np.mean([c[key] > 0 for c in group]):.0%}" for key in ("named", "others", "idle")]
        for name, group in sorted(groups.items())
    ]
    return table(["cut", "widen names it", "names another", "names the idle one"], rows)
