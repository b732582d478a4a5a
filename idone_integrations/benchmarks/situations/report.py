"""The situations' scores as tables."""

from collections.abc import Mapping, Sequence

from ..reporting.report import table, with_error
from .cells import TIMES, Cell
from .comparison import Comparison


def by_time(comparisons: Mapping[Cell, Comparison], samplers: Sequence[str]) -> str:
    """Shows whether a change is met alike in every phase of a study, whoever is ahead."""
    rows = []
    for cell in (cell for cell in comparisons if cell.time == TIMES[0]):
        row = [comparisons.get(cell._replace(time=time)) for time in TIMES]
        if all(row):
            scores = (f"{c.ours.mean():.2f} ({c.theirs.mean():.2f})" for c in row if c)
            rows.append([cell.landscape, cell.change, cell.reports, *scores])
    if not rows:
        return ""
    return (
        f"The mean score by the time of the change: {samplers[0]} ({samplers[1]}), "
        "lower is better\n\n"
    ) + table(["landscape", "change", "reports", *map(str, TIMES)], rows)


def losses(comparisons: Mapping[Cell, Comparison], samplers: Sequence[str]) -> str:
    ahead = f"{samplers[1]} is ahead of {samplers[0]} by two standard errors, on fresh seeds,"
    if not comparisons:
        return f"{ahead} in no cell."
    rows = [
        [
            cell.name,
            str(len(c.ours)),
            f"{c.ours.mean():.2f}",
            f"{c.theirs.mean():.2f}",
            with_error(c.gap, c.error),
        ]
        for cell, c in comparisons.items()
    ]
    return f"{ahead} in {len(rows)} of the cells:\n\n" + table(
        ["cell", "seeds", *samplers, "gap"], rows
    )
