"""Results as Markdown tables."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats
from ..running.results import Result

Grouped = dict[str, dict[str, list[Result]]]  # by problem, then by sampler


@dataclass(frozen=True)
class Summary:
    mean: float
    error: float  # the mean's standard error; NaN for one run
    half_way: float
    runs: int

    @classmethod
    def of(cls, results: Sequence[Result]) -> "Summary":
        return cls.of_curves(curves_of(results))

    @classmethod
    def of_curves(cls, curves: Floats) -> "Summary":
        runs, trials = curves.shape
        error = curves[:, -1].std(ddof=1) / math.sqrt(runs) if runs > 1 else math.nan
        return cls(curves[:, -1].mean(), error, curves[:, (trials - 1) // 2].mean(), runs)

    @classmethod
    def over(cls, parts: Sequence["Summary"]) -> "Summary":
        """Each part counts alike. How far the parts lie apart is no error of their mean."""
        mean, half_way = np.mean([(part.mean, part.half_way) for part in parts], axis=0)
        error = math.hypot(*(part.error for part in parts)) / len(parts)
        return cls(mean, error, half_way, sum(part.runs for part in parts))

    def against(self, peer: "Summary") -> str:
        margin = 2 * math.hypot(self.error, peer.error)
        if self.mean < peer.mean - margin:
            return "win"
        return "loss" if self.mean > peer.mean + margin else "tie"


def group(results: Iterable[Result]) -> Grouped:
    grouped: Grouped = defaultdict(dict)
    for result in results:
        grouped[result.run.problem].setdefault(result.run.sampler, []).append(result)
    return dict(grouped)


def curves_of(results: Sequence[Result]) -> Floats:
    return np.array([result.curve() for result in results])


def samplers_in(grouped: Grouped) -> list[str]:
    return list(dict.fromkeys(sampler for row in grouped.values() for sampler in row))


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, *rows]
    widths = [max(len(line[i]) for line in lines) for i in range(len(header))]
    lines.insert(1, ["-" * width for width in widths])
    padded = ((cell.ljust(w) for cell, w in zip(line, widths, strict=True)) for line in lines)
    return "\n".join(f"| {' | '.join(cells)} |" for cells in padded)


def scores(grouped: Grouped, samplers: Sequence[str]) -> str:
    """The first sampler is compared with each of the others."""
    ours, *peers = samplers
    summaries = {
        problem: {sampler: Summary.of(results) for sampler, results in row.items()}
        for problem, row in grouped.items()
    }
    judged = [peer for peer in peers if not peer.startswith(f"{ours}-")][:1] or peers[:1]
    rows = []
    for problem, row in summaries.items():
        cells = [_cell(row[sampler]) if sampler in row else "" for sampler in samplers]
        for peer in judged:
            both = ours in row and peer in row
            cells += (
                [row[ours].against(row[peer]), f"{row[ours].half_way:.2f}"] if both else [""] * 2
            )
        rows.append([problem, *cells])
    extra = [title for peer in judged for title in (f"against {peer}", f"{ours} half-way")]
    lines = [
        "Best score, lower is better: mean ± standard error (runs)",
        "",
        table(["problem", *samplers, *extra], rows),
        "",
    ]
    for peer in peers:
        pairs = [(row[ours], row[peer]) for row in summaries.values() if {ours, peer} <= row.keys()]
        lines.append(f"{ours} against {peer} {_tally(pairs)}")
    return "\n".join(lines)


def budgets(grouped: Grouped, samplers: Sequence[str]) -> str:
    """The last sampler is the yardstick."""
    rows = []
    for problem, row in grouped.items():
        curves = {sampler: curves_of(results).mean(axis=0) for sampler, results in row.items()}
        goal = curves[samplers[-1]][-1] if samplers[-1] in curves else -math.inf
        rows.append([problem, *(_progress(curves[s], goal) if s in row else "" for s in samplers)])
    return (
        "Mean score at half of the budget and at its end (and the share of the budget, in "
        f"twentieths, that reaches {samplers[-1]}'s final mean)\n\n"
    ) + table(["problem", *samplers], rows)


def share_to_reach(curve: Floats, goal: float) -> float | None:
    """The part of the budget, in twentieths, after which the curve is as low as the goal."""
    reached = np.flatnonzero(curve <= goal)
    return math.ceil(20 * (reached[0] + 1) / len(curve)) / 20 if len(reached) else None


def _progress(curve: Floats, goal: float) -> str:
    share = f" ({part:.2f})" if (part := share_to_reach(curve, goal)) else ""
    return f"{curve[(len(curve) - 1) // 2]:.2f}, {curve[-1]:.2f}{share}"


def times(grouped: Grouped, samplers: Sequence[str]) -> str:
    rows = [
        [problem, *(_milliseconds(row[s]) if s in row else "" for s in samplers)]
        for problem, row in grouped.items()
    ]
    return "Processor time a trial, in ms\n\n" + table(["problem", *samplers], rows)


def _milliseconds(results: Sequence[Result]) -> str:
    return f"{1000 * np.mean([result.seconds for result in results]):.2f}"


def with_error(mean: float, error: float, digits: int = 2) -> str:
    return f"{mean:.{digits}f}" + ("" if math.isnan(error) else f" ± {error:.{digits}f}")


def _cell(summary: Summary) -> str:
    return f"{with_error(summary.mean, summary.error)} ({summary.runs})"


def _tally(pairs: Sequence[tuple[Summary, Summary]]) -> str:
    verdicts = [ours.against(peer) for ours, peer in pairs]
    better = sum(ours.mean < peer.mean for ours, peer in pairs)
    sooner = sum(ours.half_way <= peer.mean for ours, peer in pairs)
    return (
        f"on {len(pairs)} problems: wins {verdicts.count('win')}, losses {verdicts.count('loss')}, "
        f"a better mean on {better}, its final mean in half of the trials on {sooner}."
    )
