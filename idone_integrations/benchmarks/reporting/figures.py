"""Results as pictures."""

import math
import re
from collections.abc import Container, Iterator
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..problems import training
from ..running.results import Result
from ..running.samplers import CONTESTANTS
from .report import Grouped, curves_of, samplers_in

_COLOURS = dict(zip(CONTESTANTS, [*(f"C{i}" for i in range(10)), "crimson", "navy"], strict=False))


def draw_all(grouped: Grouped, prefix: Path) -> list[Path]:
    figures = {"convergence": convergence(grouped), "time": time_a_trial(grouped)}
    sizes = {int(m[1]): row for p, row in grouped.items() if (m := re.fullmatch(r"binary(\d+)", p))}
    if len(sizes) > 1:
        figures["size"] = by_size(sizes)
    paths = [prefix.with_name(f"{prefix.name}-{name}.png") for name in figures]
    for figure, path in zip(figures.values(), paths, strict=True):
        figure.savefig(path, dpi=90)
    return paths


def convergence(
    grouped: Grouped, by_budget: Container[str] = training.NAMES, score: str = "best score"
) -> Figure:
    """The problems in `by_budget` count equal parts of a budget, and the others trials."""
    figure = Figure(layout="constrained")
    for axes, row in _panels(figure, grouped, f"{score}, lower is better (mean ± s.e.)", by_budget):
        ceiling = -math.inf
        for sampler, results in row.items():
            curves = curves_of(results)
            trials, mean = np.arange(1.0, curves.shape[1] + 1), curves.mean(axis=0)
            if axes.get_title() in by_budget:
                trials = np.linspace(0, 100, len(mean) + 1)[1:]
            error = curves.std(axis=0, ddof=len(curves) > 1) / math.sqrt(len(curves))
            axes.plot(trials, mean, color=_COLOURS[sampler], label=sampler)
            axes.fill_between(
                trials, mean - error, mean + error, color=_COLOURS[sampler], alpha=0.2
            )
            ceiling = max(ceiling, (mean + error)[len(mean) // 20])
        # The first few trials are chance, and would flatten the rest.
        floor = axes.dataLim.y0
        if ceiling > floor:
            axes.set_ylim(floor - 0.04 * (ceiling - floor), ceiling + 0.04 * (ceiling - floor))
    _legend(figure)
    return figure


def regret_in_percent(grouped: Grouped) -> Figure:
    """For scores that are log10 of a regret: the same curves, in units that need no glossary."""
    figure = convergence(grouped, by_budget=())
    figure.supylabel(
        "validation loss above the best known\n(% of a random trial's; lower is better)", size=10
    )
    for axes in figure.axes:
        low, high = axes.get_ylim()
        ticks = [p for p in (1, 2, 3, 5, 10, 20, 30, 50, 100) if low <= math.log10(p / 100) <= high]
        axes.set_yticks(np.log10(ticks) - 2, [f"{percent}%" for percent in ticks])
    return figure


def time_a_trial(grouped: Grouped) -> Figure:
    figure = Figure(layout="constrained")
    for axes, row in _panels(figure, grouped, "processor time a trial (ms)", training.NAMES):
        for sampler, results in row.items():
            seconds = np.mean([result.seconds for result in results], axis=0)
            middles = (np.arange(len(seconds)) + 0.5) * results[0].run.trials / len(seconds)
            axes.semilogy(middles, 1000 * seconds, color=_COLOURS[sampler], label=sampler)
    _legend(figure)
    return figure


def by_size(sizes: dict[int, dict[str, list[Result]]]) -> Figure:
    """The paper's Figure 5."""
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    score, time = figure.subplots(1, 2)
    for sampler in samplers_in({str(size): row for size, row in sizes.items()}):
        runs = {size: sizes[size][sampler] for size in sorted(sizes) if sampler in sizes[size]}
        finals = [curves_of(results)[:, -1].mean() for results in runs.values()]
        totals = [np.mean([r.seconds for r in rs]) * rs[0].run.trials for rs in runs.values()]
        score.plot(list(runs), finals, "o-", color=_COLOURS[sampler], label=sampler)
        time.semilogy(list(runs), totals, "o-", color=_COLOURS[sampler])
    score.set(xlabel="binary variables", ylabel="best score, lower is better")
    time.set(xlabel="binary variables", ylabel="processor time a run (s)")
    _legend(figure)
    return figure


def _panels(
    figure: Figure, grouped: Grouped, label: str, by_budget: Container[str]
) -> Iterator[tuple[Axes, dict[str, list[Result]]]]:
    columns = min(len(grouped), 4)
    rows = math.ceil(len(grouped) / columns)
    figure.set_size_inches(max(3.2 * columns, 8), 2.6 * rows + 1.2)
    figure.supylabel(label)
    for i, (problem, row) in enumerate(grouped.items(), start=1):
        unit = "% of the budget" if problem in by_budget else "trials"
        yield figure.add_subplot(rows, columns, i, title=problem, xlabel=unit), row


def _legend(figure: Figure) -> None:
    lines = {str(line.get_label()): line for axes in figure.axes for line in axes.lines}
    named = {label: line for label, line in lines.items() if label in _COLOURS}
    figure.legend(named.values(), named, loc="outside upper center", ncols=5, frameon=False)
