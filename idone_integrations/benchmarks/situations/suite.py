"""Narrowing the cells down to those in which a loss holds up on fresh seeds."""

import math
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

# A suspect gets fresh seeds until it is cleared or listed. Each round has the fresh seeds in all,
# and the standard errors of the gap up to which it is cleared, and above which it is listed. Early
# rounds ask for more than two, or chance would get several tries.
_ROUNDS = ((4, 0.0, math.inf), (8, 0.5, 4.0), (12, 1.0, 3.5), (20, 2.0, 2.0))


def compare(
    patterns: Sequence[str] | None, samplers: Sequence[str], seeds: range, runner: Runner
) -> str:
    """Every cell runs the `seeds`, and the suspects those that follow."""
    if len(samplers) != 2:
        raise ValueError(f"The situations compare two samplers; got {', '.join(samplers)}.")
    cells = _runnable(matching(patterns) if patterns else sample())
    first = _round("every cell", cells, samplers, seeds, runner)
    if not first:
        raise ValueError(NOTHING_TO_REPORT)
    suspects = [cell for cell, comparison in first.items() if comparison.gap > 0]
    summary = f"{len(first)} cells ran {len(seeds)} seeds, and {len(suspects)} were suspects."

    # Among hundreds of cells some are behind by chance, so the seeds that picked them do not count.
    losses, unfinished = dict[Cell, Comparison](), len(cells) - len(first)
    for count, cleared, listed in _ROUNDS:
        fresh = range(seeds.stop, seeds.stop + count)
        results = _round(f"suspects, {count} fresh seeds", suspects, samplers, fresh, runner)
        unfinished += len(suspects) - len(results)
        losses |= {cell: r for cell, r in results.items() if r.is_behind_by(errors=listed)}
        undecided = (cell for cell in results if cell not in losses)
        suspects = [cell for cell in undecided if results[cell].is_behind_by(errors=cleared)]
    if unfinished:
        summary += f" The runs of {unfinished} cells are unfinished, so the list may grow."
    losses = {cell: losses[cell] for cell in cells if cell in losses}
    tables = report.by_time(first, samplers), report.losses(losses, samplers)
    return "\n\n".join([*filter(None, tables), summary, f"Results: {runner.output}"])


def _round(
    label: str, cells: Sequence[Cell], samplers: Sequence[str], seeds: range, runner: Runner
) -> dict[Cell, Comparison]:
    """Without the cells that lack a result, as they may if nothing is to be run."""
    if not cells:
        return {}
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
