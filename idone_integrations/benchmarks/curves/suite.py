"""Each pruner on each file of recorded curves, as a table by family."""

from collections.abc import Sequence
from pathlib import Path

from ..reporting.report import Summary, group, table, with_error
from ..running.runner import NOTHING_TO_REPORT, Runner
from .recorded import Recording, Replay, find_recordings

_PRUNERS = ("trend", "unpruned", "median", "halving")


def compare(names: Sequence[str] | None, folder: Path | None, seeds: range, runner: Runner) -> str:
    """`names` are those of families or of files."""
    recordings = find_recordings(folder)
    known = {name: None for each in recordings for name in (each.family, each.name)}
    if unknown := [name for name in names or () if name not in known]:
        raise ValueError(f"Unknown problem {unknown[0]!r}; expected one of {', '.join(known)}.")
    chosen = [each for each in recordings if not names or {each.family, each.name} & {*names}]
    replays = [Replay(recording, pruner) for recording in chosen for pruner in _PRUNERS]
    results = group(runner.results([[(r, r.run_of(seed)) for r in replays] for seed in seeds]))
    by_file: dict[Recording, list[Summary]] = {}
    for recording in chosen:
        problems = [Replay(recording, pruner).run_of(0).problem for pruner in _PRUNERS]
        if results.keys() >= set(problems):
            by_file[recording] = [Summary.of(results[problem]["random"]) for problem in problems]
    if not by_file:
        raise ValueError(NOTHING_TO_REPORT)
    by_family = {
        family: _together([row for each, row in by_file.items() if each.family == family])
        for family in dict.fromkeys(recording.family for recording in by_file)
    }
    rows = [(recording.name, row) for recording, row in by_file.items()]
    rows += [*by_family.items(), ("mean of the families", _together(list(by_family.values())))]
    cells = ([name, *(with_error(each.mean, each.error) for each in row)] for name, row in rows)
    heading = "The score at the end of the budget: mean ± standard error, lower is better."
    return f"{heading}\n\n{table(['curves', *_PRUNERS], cells)}\n\nResults: {runner.output}"


def _together(rows: Sequence[Sequence[Summary]]) -> list[Summary]:
    return [Summary.over(column) for column in zip(*rows, strict=True)]
