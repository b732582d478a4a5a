"""The cross of landscapes, changes, times and reports, and the sample of it that is run."""

import itertools
from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np

from .changes import CHANGES
from .landscapes import LANDSCAPES
from .reports import REPORTS

TIMES = (20, 50, 110, 250)
_CROSSES_WITH_REPORTS = 44


class Cell(NamedTuple):
    landscape: str
    change: str
    time: int  # how many trials have run before the change
    reports: str

    @property
    def name(self) -> str:
        return f"{self.landscape}/{self.change}/{self.time}/{self.reports}"


ALL_CELLS = [
    cell
    for cell in itertools.starmap(Cell, itertools.product(LANDSCAPES, CHANGES, TIMES, REPORTS))
    if LANDSCAPES[cell.landscape].branches_by or not CHANGES[cell.change].after.extra_branch
]


def sample() -> list[Cell]:
    """Always the same. It has each line by itself, and each landscape with each change."""
    rng = np.random.default_rng(0)
    chosen = {cell for cell in ALL_CELLS if (cell.landscape, cell.reports) == ("bowl", "none")}
    # "keeps-cost" changes nothing: it is the bowl's control for "sets-cost".
    crossed = [cell for cell in ALL_CELLS if cell.change != "keeps-cost"]
    silent = [cell for cell in crossed if cell.reports == "none"]
    chosen |= {cell for cell in silent if cell.change in ("nothing", "adds-branch")}
    for _, at_all_times in itertools.groupby(silent, lambda cell: (cell.landscape, cell.change)):
        chosen.update(_draw(list(at_all_times), 1, rng))
    chosen |= {Cell("bowl", "nothing", time, name) for name in REPORTS for time in TIMES[:2]}
    reporting = [cell for cell in crossed if cell.reports != "none"]
    chosen.update(_draw(reporting, _CROSSES_WITH_REPORTS, rng))
    return [cell for cell in ALL_CELLS if cell in chosen]


def _draw(cells: Sequence[Cell], count: int, rng: np.random.Generator) -> list[Cell]:
    """A long study is drawn less often, for it takes more of the suite's time."""
    weights = np.array([1 / cell.time for cell in cells])
    return [cells[i] for i in rng.choice(len(cells), count, False, weights / weights.sum())]


def matching(patterns: Sequence[str]) -> list[Cell]:
    """From the whole cross. A pattern is a cell's name, with wildcards as in a shell."""
    cells: list[Cell] = []
    for pattern in patterns:
        if not (found := [cell for cell in ALL_CELLS if fnmatchcase(cell.name, pattern)]):
            raise ValueError(
                f"No situation matches {pattern!r}; expected landscape/change/time/reports, where "
                f"* stands for anything. The landscapes are {', '.join(LANDSCAPES)}; the changes "
                f"{', '.join(CHANGES)}; the times {', '.join(map(str, TIMES))}; and the reports "
                f"{', '.join(REPORTS)}."
            )
        cells += found
    return list(dict.fromkeys(cells))
