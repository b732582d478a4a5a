"""The suite's tables. Losses are in regrets: 0 is the best known loss, and 1 the median one."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats
from ..real.scales import Span
from ..reporting.report import table
from ..running.results import Result
from .studies import GAINS, TRIALS, Questioned

_CLEAR_REGRET = 0.25  # a cut study that ends nearer than this to the optimum has lost little
_LEAST_PATIENT_TRIALS = 20  # as for stop_when_settled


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


def tables(cases: Sequence[Case]) -> str:
    whole = [case for case in cases if not case.study.cut]
    parts = [
        _table(["studies", "winner by", "held", "width", "flatters by", "regret"], whole, _winners),
        _table(["studies", "winner's chance among three", "it was best"], whole, _chances),
        _table(["studies", *(f"gain {n} to {n + m}: said, real" for n, m in GAINS)], whole, _gains),
        _table(["studies", "stops after", "regret", "less patience's"], whole, _stops),
        _widen(cases),
    ]
    return "\n\n".join(parts)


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
            slack = 1e-12  # the mean of equal losses may differ from them by rounding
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
    counts = np.arange(_LEAST_PATIENT_TRIALS, TRIALS + 1)
    waited = counts - records[np.maximum(np.searchsorted(records, counts, side="right") - 1, 0)]
    ends = (counts[waited >= patience] for patience in range(TRIALS))
    return np.array([end.min(initial=TRIALS) for end in ends], dtype=float)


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
