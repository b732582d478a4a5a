"""Running the jobs on the tables, and putting the results on one scale."""

from collections.abc import Sequence
from pathlib import Path

from ..reporting.report import group
from ..running.libraries import installed
from ..running.results import Result
from ..running.runner import NOTHING_TO_REPORT, Job, Runner
from . import report
from .jobs import JOBS
from .scales import Scale, read_scales, read_scales_file, write_scales
from .studies import MODES, RealStudy, TypicalLoss
from .tables import Source, find_tables

NAMES = tuple(
    f"{name}-{mode}"
    for mode in MODES
    for name, job in JOBS.items()
    if mode == "trials" or job.steps > 1
)
ON_TABLES = tuple(name for name in NAMES if not JOBS[name.split("-")[0]].own_tasks)


def compare(
    names: Sequence[str],
    folder: Path | None,
    samplers: Sequence[str],
    seeds: range,
    runner: Runner,
    scales_file: Path | None = None,
) -> str:
    if not installed("the real jobs", "sklearn"):
        raise ValueError(NOTHING_TO_REPORT)
    tables, given = find_tables(folder), read_scales(folder)
    given |= read_scales_file(scales_file) if scales_file else {}
    studies = list(dict.fromkeys(study for name in names for study in _named(name, tables)))
    if not runner.report_only:
        jobs = {study.job for study in studies}
        runnable = {job for job in jobs if installed(job, JOBS[job].requires)}
        studies = [study for study in studies if study.job in runnable]
    typical = {
        _key(study): TypicalLoss(study.job, "typical", study.table)
        for study in studies
        if _key(study) not in given
    }
    work: list[Job] = [(study, study.run_of("random", 0)) for study in typical.values()]
    work += [
        (s, s.run_of(sampler, seed)) for seed in seeds for s in studies for sampler in samplers
    ]
    results = group(runner.results([[job] for job in work]))

    by_key: dict[str, list[Result]] = {}
    for study in studies:
        for runs in results.get(study.name, {}).values():
            by_key.setdefault(_key(study), []).extend(runs)
    measured = {
        key: Scale.measured(results[study.name]["random"][0], by_key[key])
        for key, study in typical.items()
        if study.name in results and key in by_key
    }
    scales = given | measured
    scored = {
        study: {name: list(map(scale.scored, runs)) for name, runs in results[study.name].items()}
        for study in studies
        if (scale := scales.get(_key(study))) and len(results.get(study.name, ())) == len(samplers)
    }
    if not scored:
        raise ValueError(NOTHING_TO_REPORT)

    lines = [report.tables(scored, samplers), "", f"Results: {runner.output}"]
    if measured:
        write_scales(path := runner.beside_output("real-scales.json"), scales)
        lines.append(
            f"Scales: {path}\n  {len(measured)} of them take their best loss from these very runs, "
            "so the scores compare only with each other.\n  To hold a folder's scales fixed, copy "
            "that file into it as scales.json."
        )
    if installed("plots", "matplotlib"):
        paths = report.draw(scored, runner.beside_output("real.png"))
        lines.append(f"Plots: {', '.join(map(str, paths))}")
    return "\n".join(lines)


def _named(name: str, tables: Sequence[Source]) -> list[RealStudy]:
    """On every table, or on the one whose name follows a colon."""
    problem, _, only = name.partition(":")
    if problem in NAMES and (own_tasks := JOBS[problem.split("-")[0]].own_tasks):
        tables = [Source(task, None, "") for task in own_tasks]
    chosen = [table for table in tables if only in ("", table.name)]
    if problem not in NAMES or not chosen:
        raise ValueError(
            f"Unknown problem {name!r}; expected one of {', '.join(NAMES)}, perhaps with a colon "
            f"and one of the tables {', '.join(table.name for table in tables)}."
        )
    job, mode = problem.split("-")
    return [RealStudy(job, mode, table) for table in chosen]


def _key(study: RealStudy) -> str:
    return f"{study.job} {study.table.name}"
