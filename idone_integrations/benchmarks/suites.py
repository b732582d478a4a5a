"""The suites: each is a list of problems, with its usual samplers and seeds, and a score."""

import sys
import zlib
from argparse import Namespace
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import optuna

from .problems.branches import BRANCHINGS
from .problems.curves import Replay, find_recordings
from .problems.folds import RULES, fold_problems, folds_report
from .problems.functions import FULL_NAMES, INTEGER_NAMES, LONG_NAMES, find_function
from .problems.held_out import DEFAULTS, HeldOut, held_out_report
from .problems.jobs import JOBS
from .problems.limits import LIMITED, limits_report
from .problems.published import find_published, published_report
from .problems.real import (
    REAL_NAMES,
    OnTable,
    measured_scales,
    read_scales,
    real_studies,
    tables_of,
    with_typical_losses,
    write_scales,
)
from .problems.simulated import SIMULATED_NAMES, Band, Simulated, band_report
from .problems.situations import Situation, matching_cells, sample_of_cells
from .problems.summaries import CUTS, Questioned, summary_report
from .problems.tables import find_tables
from .problems.warm_starts import STARTS, warm_starts
from .problems.yahpo import FAMILIES, yahpo_digest
from .runner import Problem, Result

Results = Sequence[tuple[Problem, Result]]
_Named = TypeVar("_Named")


def _as_they_are(results: Results, args: Namespace) -> Results:
    return results


@dataclass(frozen=True)
class Suite:
    """Its functions get the command line's arguments, which name problems and their data.

    Attributes:
        score: Turns stored results into scores.
        marks: The trials after which scores are shown; by default half-way and at the end.
        report: Tables in the place of the usual ones, for figures that are no scores.
        shows_times: Whether the objectives are so quick that a trial's time is the sampler's.
        retrial_seeds: A problem on which the first sampler is behind runs so many fresh seeds.
    """

    problems: Callable[[Namespace], Sequence[Problem]]
    seeds: int
    samplers: Sequence[str] = ("idone", "tpe")
    score: Callable[[Results, Namespace], Results] = _as_they_are
    marks: Sequence[int] = ()
    digits: int = 2
    report: Callable[[Results, Namespace], str] | None = None
    shows_times: bool = False
    trials: int | None = None
    in_flight: int = 1
    retrial_seeds: int = 0


def _chosen(names: Sequence[str] | None, known: Mapping[str, _Named]) -> list[_Named]:
    if unknown := [name for name in names or () if name not in known]:
        raise ValueError(f"Unknown problem {unknown[0]!r}; expected one of {', '.join(known)}.")
    return [known[name] for name in names or known]


def _of_functions(names: Sequence[str], seeds: int, *samplers: str, **settings: Any) -> Suite:
    def problems(args: Namespace) -> list[Problem]:
        return [
            Simulated.named(name, args.yahpo)
            if name in SIMULATED_NAMES
            else find_function(name, args.tsplib)
            for name in args.problems or names
        ]

    return Suite(problems, seeds, samplers or ("idone", "tpe"), shows_times=True, **settings)


def _real(args: Namespace) -> list[Problem]:
    on_tables = [name for name in REAL_NAMES if not JOBS[name.split("-")[0]].own_tasks]
    tables = find_tables(args.tables)
    studies = [study for name in args.problems or on_tables for study in real_studies(name, tables)]
    return with_typical_losses(studies, read_scales(args.tables, args.scales))


def _warm_starts(args: Namespace) -> list[Problem]:
    """The names are those of jobs and of starts. If there are none of a kind, all of those run."""
    jobs = [name for name, job in JOBS.items() if not job.own_tasks]
    names = _chosen(args.problems, {name: name for name in (*jobs, *STARTS)})
    jobs, starts = ([k for k in each if k in names] or [*each] for each in (jobs, STARTS))
    studies = list(warm_starts(jobs, starts, find_tables(args.tables)))
    return with_typical_losses(studies, read_scales(args.tables, args.scales))


def _regrets(results: Results, args: Namespace) -> Results:
    scales = read_scales(args.tables, args.scales)
    if measured := measured_scales(results):
        path = args.output.with_name(f"{args.output.stem}-{args.suite}-scales.json")
        write_scales(path, scales := scales | measured)
        print(
            f"Scales: {path}\n  {len(measured)} of them take their best loss from these very runs, "
            "so the scores compare only with each other.\n  To hold a folder's scales fixed, copy "
            "that file into it as scales.json.\n"
        )
    studies = ((p, r) for p, r in results if isinstance(p, OnTable) and p.mode != "typical")
    return [(p, scales[p.key].scored(result)) for p, result in studies if p.key in scales]


def _questioned(args: Namespace) -> list[Problem]:
    """A job runs on each of its tables or tasks that has a scale."""
    names = _chosen(args.problems, {name: name for name in (*JOBS, "held-out", "published")})
    problems: list[Problem] = [*find_published(args.studies)] if "published" in names else []
    if "held-out" in names:
        tables = find_tables(args.tables)
        problems += [HeldOut(job, "held-out", table) for job in DEFAULTS for table in tables]
    if not (jobs := [name for name in names if name in JOBS]):
        return problems
    if not (scales := read_scales(args.tables, args.scales)):
        raise ValueError(
            "--suite answers needs scales: a scales.json among --tables, or --scales FILE. "
            "--suite real writes such a file."
        )
    tables = find_tables(args.tables)
    return problems + [
        Questioned.of(job, table, cut)
        for job in jobs
        for table in tables_of(job, tables)
        for cut in (None, *CUTS.get(job, ()))
        if f"{job} {table.name}" in scales
    ]


def _answers_report(results: Results, args: Namespace) -> str:
    of_jobs = summary_report(results, read_scales(args.tables, args.scales))
    return "\n\n".join(filter(None, [of_jobs, held_out_report(results), published_report(results)]))


def _replays(args: Namespace) -> list[Replay]:
    """The names are those of families or of files."""
    if args.samplers:
        raise ValueError("--suite curves replays its files in a random order: drop --samplers.")
    files = find_recordings(args.curves)
    names = _chosen(args.problems, {name: name for f in files for name in (f.family, f.name)})
    chosen = [file for file in files if file.family in names or file.name in names]
    return [
        Replay(f, pruner) for pruner in ("trend", "unpruned", "median", "halving") for f in chosen
    ]


def _races(args: Namespace) -> list[Problem]:
    """The names are those of rules, and of jobs, tables or searches."""
    problems = fold_problems(args.folds, find_tables(args.tables))
    names = set(_chosen(args.problems, {name: name for p in problems for name in p.row}))
    rules, others = names & RULES.keys() or RULES, names - RULES.keys()
    return [p for p in problems if p.row[0] in rules and (not others or others & {*p.row})]


def _situations(args: Namespace) -> list[Situation]:
    cells = matching_cells(args.problems) if args.problems else sample_of_cells()
    situations = list(map(Situation, cells))
    if not hasattr(optuna.Trial, "set_constraint") and any(s.needs_constraints for s in situations):
        print("Skipping the cells with a constraint: they need Optuna 5.", file=sys.stderr)
        return [each for each in situations if not each.needs_constraints]
    return situations


def _bands(args: Namespace) -> list[Band]:
    families = FAMILIES if args.yahpo or not args.scripts else ()
    return [
        *(
            Band(f"band-{f}", args.yahpo, yahpo_digest(args.yahpo, f), "onnxruntime")
            for f in families
        ),
        *(Band(f"band-{s.stem}", s, f"{zlib.crc32(s.read_bytes()):x}") for s in args.scripts),
    ]


_SHORT = [name for name in FULL_NAMES if name.startswith(("mixed-", "hpo", "nas"))]
_PAPER = ("advanced", "paper-advanced", "paper-basic", "annealing", "hyperopt", "random")

SUITES = {
    "quick": _of_functions(_SHORT, 24),
    "tiny": _of_functions(["rosenbrock10", "route"], 2, "idone", "tpe", "random", trials=25),
    "full": _of_functions(FULL_NAMES, 20, "idone", "tpe", "random"),
    "peers": _of_functions(_SHORT, 10, "idone", "tpe", "gp", "hyperopt", "random"),
    "parallel": _of_functions([name for name in _SHORT if "hpolib" in name], 30, in_flight=8),
    "long": _of_functions(LONG_NAMES, 16, "idone", "tpe", "cma-es"),
    "integers": _of_functions(INTEGER_NAMES, 10, "idone", "advanced", "tpe"),
    "paper": _of_functions(["route", "binary100"], 5, *_PAPER),
    "scaling": _of_functions([f"binary{d}" for d in (5, 10, 20, 50, 100, 150)], 2, *_PAPER),
    "training": _of_functions(SIMULATED_NAMES, 48, "idone", "idone-cost", "tpe"),
    "real": Suite(_real, 10, score=_regrets),
    "warm-start": Suite(_warm_starts, 8, ["idone"], score=_regrets, marks=(3, 15, 30, 60)),
    "curves": Suite(_replays, 60, ["random"]),
    "folds": Suite(_races, 8, report=lambda results, _: folds_report(results)),
    "situations": Suite(_situations, 2, retrial_seeds=20),
    "branches": Suite(
        lambda args: _chosen(args.problems, {each.name: each for each in BRANCHINGS}),
        seeds=16,
        marks=(50, 100, 400),
        digits=3,
    ),
    "limits": Suite(
        lambda args: _chosen(args.problems, {each.name: each for each in LIMITED}),
        seeds=16,
        report=lambda results, _: limits_report(results),
    ),
    "answers": Suite(
        _questioned,
        seeds=4,
        report=_answers_report,
    ),
    "coverage": Suite(_bands, 48, ["idone"], report=lambda results, _: band_report(results)),
}
