"""Results as Markdown tables and as pictures. Lower is better."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import Floats
from .runner import Problem, Result

# The keys are a problem's row, and then a sampler.
Rows = dict[tuple[str, ...], dict[str, list[Result]]]


@dataclass(frozen=True)
class Mean:
    """A mean curve over runs, with its standard error, which is NaN for one run."""

    curve: Floats
    error: Floats
    runs: int

    @classmethod
    def of(cls, curves: Sequence[Sequence[float] | Floats]) -> "Mean":
        rows = np.array(curves)
        with np.errstate(invalid="ignore"):  # A curve is infinite before its first result.
            spread = rows.std(axis=0, ddof=1) if len(rows) > 1 else np.full(rows.shape[1], np.nan)
        return cls(rows.mean(axis=0), spread / math.sqrt(len(rows)), len(rows))

    @classmethod
    def over(cls, parts: Sequence["Mean"]) -> "Mean":
        """Each part counts alike. How far the parts lie apart is no error of their mean."""
        error = np.linalg.norm([part.error for part in parts], axis=0) / len(parts)
        curve = np.mean([part.curve for part in parts], axis=0)
        return cls(curve, error, sum(part.runs for part in parts))

    def at(self, trial: int, digits: int) -> str:
        mean, error = self.curve[trial], self.error[trial]
        return f"{mean:.{digits}f}" + ("" if math.isnan(error) else f" ± {error:.{digits}f}")

    def against(self, peer: "Mean") -> str:
        """A win or a loss takes two standard errors of the difference."""
        gap, margin = self.curve[-1] - peer.curve[-1], 2 * np.hypot(self.error, peer.error)[-1]
        return "win" if gap < -margin else "loss" if gap > margin else "tie"

    def share_to_reach(self, peer: "Mean") -> str:
        """The part of the budget, in twentieths, after which it has the peer's final mean."""
        if not len(reached := np.flatnonzero(self.curve <= peer.curve[-1])):
            return "none"
        return f"{math.ceil(20 * (reached[0] + 1) / len(self.curve)) / 20:.2f}"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, *rows]
    widths = [max(len(line[i]) for line in lines) for i in range(len(header))]
    lines.insert(1, ["-" * width for width in widths])
    padded = ((cell.ljust(w) for cell, w in zip(line, widths, strict=True)) for line in lines)
    return "\n".join(f"| {' | '.join(cells)} |" for cells in padded)


def rows_of(results: Iterable[tuple[Problem, Result]]) -> Rows:
    rows: Rows = {}
    for problem, result in results:
        rows.setdefault(problem.row, {}).setdefault(result.run.sampler, []).append(result)
    return rows


def means_of(
    rows: Rows, figure: Callable[[Result], Any], start: tuple[str, ...] = ()
) -> dict[tuple[str, ...], dict[str, Mean]]:
    """Of each row that begins with `start`; and after the rows that begin alike, of them all."""
    if start in rows:
        return {start: {name: Mean.of([*map(figure, each)]) for name, each in rows[start].items()}}
    depth, means = len(start), dict[tuple[str, ...], dict[str, Mean]]()
    parts = list(dict.fromkeys(row[: depth + 1] for row in rows if row[:depth] == start))
    for part in parts:
        means |= means_of(rows, figure, part)
    if start:
        names = [name for name in means[parts[0]] if all(name in means[part] for part in parts)]
        means[start] = {name: Mean.over([means[part][name] for part in parts]) for name in names}
    return means


def scores(rows: Rows, samplers: Sequence[str], marks: Sequence[int], digits: int) -> str:
    """The first sampler is compared with TPE, or else with the last. `marks` count trials."""
    ours, peer = samplers[0], "tpe" if "tpe" in samplers[1:] else samplers[-1]
    means, results = means_of(rows, Result.curve), _all_results(rows)
    header = ["problem", "runs", *samplers, *[f"against {peer}", "share"] * (peer != ours)]
    tests: dict[tuple[str, ...], dict[str, Mean]] = {}
    if all(result.test_loss is not None for result in results):
        tests = means_of(rows, lambda result: [result.test_loss])
        header += [f"test, {name}" for name in samplers]
    lines = []
    for row, own in means.items():
        cells = [_cell(own[name], marks, digits) if name in own else "" for name in samplers]
        if peer != ours and {ours, peer} <= own.keys():
            cells += [own[ours].against(own[peer]), own[ours].share_to_reach(own[peer])]
        elif peer != ours:
            cells += ["", ""]
        cells += [tests[row][name].at(0, 3) if name in own else "" for name in samplers if tests]
        runs = min((mean.runs for mean in own.values()), default=0)
        lines.append([" ".join(row if row in rows else [*row, "all"]), str(runs), *cells])
    when = f"after {', '.join(map(str, marks))} trials" if marks else "half-way and at the end"
    text = f"The best score {when}: mean ± standard error, lower is better.\n\n"
    tallies = (_tally([means[row] for row in rows], ours, other) for other in samplers[1:])
    return "\n".join([text + table(header, lines), "", *tallies]).rstrip()


def times(rows: Rows, samplers: Sequence[str]) -> str:
    means = means_of(rows, lambda result: [1000 * np.mean(result.seconds)])
    lines = (
        [" ".join(row), *(f"{own[name].curve[0]:.2f}" if name in own else "" for name in samplers)]
        for row, own in means.items()
    )
    return "Processor time a trial, in ms\n\n" + table(["problem", *samplers], lines)


def draw(rows: Rows, path: Path, most_panels: int = 16) -> None:
    """The mean score against the budget, for the finest rows of which there are few enough."""
    from matplotlib.figure import Figure

    means = means_of(rows, Result.curve)
    by_depth = ([row for row in means if len(row) == depth] for depth in (3, 2, 1))
    shown = next(
        (each for each in by_depth if 0 < len(each) <= most_panels), [*means][:most_panels]
    )
    across = min(len(shown), 4)
    down = math.ceil(len(shown) / across)
    figure = Figure((max(3.2 * across, 8), 2.6 * down + 1.2), layout="constrained")
    samplers = list(dict.fromkeys(result.run.sampler for result in _all_results(rows)))
    lines = {}
    for place, row in enumerate(shown, start=1):
        axes = figure.add_subplot(down, across, place, title=" ".join(row))
        for name, mean in means[row].items():
            # The first few trials are chance, and would flatten the rest.
            trials, colour = (
                np.arange(len(mean.curve) // 20, len(mean.curve)),
                f"C{samplers.index(name)}",
            )
            curve, error = mean.curve[trials], np.nan_to_num(mean.error[trials])
            (lines[name],) = axes.plot(trials + 1, curve, color=colour)
            axes.fill_between(trials + 1, curve - error, curve + error, color=colour, alpha=0.2)
    figure.supxlabel("trials, or equal parts of the budget")
    figure.supylabel("best score, lower is better (mean ± s.e.)")
    figure.legend(lines.values(), lines, loc="outside upper center", ncols=6, frameon=False)
    figure.savefig(path, dpi=90)


def _all_results(rows: Rows) -> list[Result]:
    return [result for row in rows.values() for results in row.values() for result in results]


def _cell(mean: Mean, marks: Sequence[int], digits: int) -> str:
    if marks:
        return ", ".join(mean.at(mark - 1, digits) for mark in marks if mark <= len(mean.curve))
    half_way = mean.curve[(len(mean.curve) - 1) // 2]
    return (f"{half_way:.{digits}f}, " if math.isfinite(half_way) else "") + mean.at(-1, digits)


def _tally(rows: Sequence[dict[str, Mean]], ours: str, peer: str) -> str:
    pairs = [(row[ours], row[peer]) for row in rows if {ours, peer} <= row.keys()]
    verdicts = [own.against(other) for own, other in pairs]
    better = sum(own.curve[-1] < other.curve[-1] for own, other in pairs)
    return (
        f"{ours} against {peer} on {len(pairs)} problems: wins {verdicts.count('win')}, "
        f"losses {verdicts.count('loss')}, a better mean on {better}."
    )
