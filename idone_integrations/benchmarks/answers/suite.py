"""Running the questioned studies."""

from collections.abc import Sequence
from pathlib import Path

from ..real.jobs import JOBS
from ..real.scales import read_scales, read_scales_file
from ..real.tables import Source, find_tables
from ..running.libraries import installed
from ..running.runner import NOTHING_TO_REPORT, Job, Runner
from .cuts import CUTS
from .report import Case, tables
from .studies import Questioned


def compare(
    names: Sequence[str] | None,
    folder: Path | None,
    samplers: Sequence[str],
    seeds: range,
    runner: Runner,
    scales_file: Path | None,
) -> str:
    """`names` are those of jobs. A job runs on each of its tables or tasks that has a scale."""
    if unknown := [name for name in names or () if name not in JOBS]:
        raise ValueError(f"Unknown problem {unknown[0]!r}; expected one of {', '.join(JOBS)}.")
    scales = read_scales(folder) | (read_scales_file(scales_file) if scales_file else {})
    if not scales:
        raise ValueError(
            "--suite answers needs scales: a scales.json among --tables, or --scales FILE. "
            "--suite real writes such a file."
        )
    jobs = [
        job for job in names or JOBS if runner.report_only or installed(job, JOBS[job].requires)
    ]
    found = find_tables(folder) if any(not JOBS[job].own_tasks for job in jobs) else []
    studies = [
        Questioned(job, source, cut)
        for job in dict.fromkeys(jobs)
        for source in [Source(task, None, "") for task in JOBS[job].own_tasks] or found
        for cut in (None, *CUTS.get(job, ()))
    ]
    work = {
        study.run_of(sampler, seed): study
        for seed in seeds
        for study in studies
        for sampler in samplers
        if study.scale_key in scales
    }
    batches: list[list[Job]] = [[(study, run)] for run, study in work.items()]
    cases = [
        Case(study := work[result.run], result, scales[study.scale_key].validation)
        for result in runner.results(batches)
    ]
    if not cases:
        raise ValueError(NOTHING_TO_REPORT)
    return f"{tables(cases)}\n\nResults: {runner.output}"
