"""Three rounds, each on seeds of its own, that narrow the cells down to the real losses."""

import sys
from collections.abc import Sequence

import numpy as np
import optuna

from ..running.runner import NOTHING_TO_REPORT, Job, Runner
from . import report
from .cells import Cell, matching, sample
from .changes import CHANGES, Restriction
from .comparison import Comparison
from .study import Phase, Situation

_SECOND_ROUND, _THIRD_ROUND = 2, 6  # times the first round's seeds


def compare(
    patterns: Sequence[str] | None, samplers: Sequence[str], seeds: range, runner: Runner
) -> str:
    """`seeds` are the first round's. The later rounds take those that follow."""
    if len(samplers) != 2:
        raise ValueError(f"The situations compare two samplers; got {', '.join(samplers)}.")
    cells = _runnable(matching(patterns) if patterns else sample())
    more = range(seeds.start, seeds.stop + _SECOND_ROUND * len(seeds))
    fresh = range(more.stop, more.stop + _THIRD_ROUND * len(seeds))

    first = _round("every cell", cells, samplers, seeds, runner)
    if not first:
        raise ValueError(NOTHING_TO_REPORT)
    behind = [cell for cell, comparison in first.items() if comparison.gap > 0]
    second = _round("cells that are behind", behind, samplers, more, runner)
    suspects = [cell for cell, comparison in second.items() if comparison.is_behind_by(errors=1)]
    # Among hundreds of cells some are behind by chance, so the seeds that picked them do not count.
    third = _round("suspects", suspects, samplers, fresh, runner)
    losses = {cell: result for cell, result in third.items() if result.is_behind_by(errors=2)}

    summary = (
        f"{len(first)} cells ran {len(seeds)} seeds, {len(second)} of them {len(more)}, and "
        f"{len(third)} suspects {len(fresh)} fresh ones."
    )
    if unfinished := len(cells + behind + suspects) - len(first) - len(second) - len(third):
        summary += f" The rounds of {unfinished} cells are unfinished, so the list may grow."
    tables = report.by_time(first, samplers), report.losses(losses, samplers)
    return "\n\n".join([*filter(None, tables), summary, f"Results: {runner.output}"])


def _round(
    label: str, cells: Sequence[Cell], samplers: Sequence[str], seeds: range, runner: Runner
) -> dict[Cell, Comparison]:
    """Without the cells that lack a result, as they may if nothing is to be run."""
    batches: dict[Phase, list[Job]] = {}
    situations = [Situation(cell) for cell in cells]
    for situation in situations:
        for run in (situation.run_of(sampler, seed) for seed in seeds for sampler in samplers):
            batches.setdefault(situation.first_phase(run), []).append((situation, run))
    scores = {r.run: r.curve()[-1] for r in runner.results(list(batches.values()), label)}
    comparisons = {}
    for situation in situations:
        runs = [[situation.run_of(sampler, seed) for seed in seeds] for sampler in samplers]
        if all(run in scores for row in runs for run in row):
            ours, theirs = (np.array([scores[run] for run in row]) for row in runs)
            comparisons[situation.cell] = Comparison(ours, theirs)
    return comparisons


def _runnable(cells: list[Cell]) -> list[Cell]:
    if hasattr(optuna.Trial, "set_constraint"):
        return cells
    kept = [c for c in cells if CHANGES[c.change].after.restriction is not Restriction.CONSTRAINT]
    if len(kept) < len(cells):
        print("Skipping the cells with a constraint: they need Optuna 5.", file=sys.stderr)
    return kept
