"""The real jobs' scores as tables and as a picture."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from ..reporting.report import Grouped, Summary, curves_of, share_to_reach, table, with_error
from ..running.results import Result
from .studies import TRAININGS, TRIALS, RealStudy

BySampler = Mapping[str, Sequence[Result]]
Scored = Mapping[RealStudy, BySampler]


def tables(scored: Scored, samplers: Sequence[str]) -> str:
    """One for each mode. The first sampler is compared with TPE, or else with the last."""
    ours, peer = samplers[0], "tpe" if "tpe" in samplers[1:] else samplers[-1]
    header = ["job", "table", "runs", *samplers, *(f"test, {name}" for name in samplers)]
    header += [f"against {peer}", "share"] if peer != ours else []
    parts = [
        "The validation score at half of the budget and at its end, and the test regret of the "
        "chosen trial: means ± standard errors, lower is better.\nThe share is the part of the "
        f"budget after which {ours} has its peer's final mean."
    ]
    for mode in dict.fromkeys(study.mode for study in scored):
        rows = [
            [job, name, *_cells(group, samplers), *(_verdict(group, ours, peer) * (peer != ours))]
            for job, name, group in _groups(scored, mode)
        ]
        budget = f"{TRIALS} trials" if mode == "trials" else f"{TRAININGS} trainings' steps, {mode}"
        parts += [budget, table(header, rows)]
    return "\n\n".join(parts)


def draw(scored: Scored, path: Path) -> list[Path]:
    """Each job over all of its tables, and the jobs together in each mode. Then the jobs alone."""
    from ..reporting.figures import convergence, regret_in_percent

    panels: Grouped = {}
    in_trials = [(study.job, row) for study, row in scored.items() if study.mode == "trials"]
    in_steps = [
        (f"{TRAININGS} trainings, {study.mode}", row)
        for study, row in scored.items()
        if study.mode != "trials"
    ]
    for title, row in [*in_trials, *(("together", row) for _, row in in_trials), *in_steps]:
        for sampler, results in row.items():
            panels.setdefault(title, {}).setdefault(sampler, []).extend(results)
    figures = {path: convergence(panels, {title for title, _ in in_steps}, "log10 of the regret")}
    if jobs := {job: panels[job] for job, _ in in_trials}:
        figures[path.with_stem(f"{path.stem}-jobs")] = regret_in_percent(jobs)
    for where, figure in figures.items():
        figure.savefig(where, dpi=90)
    return list(figures)


def _groups(scored: Scored, mode: str) -> Iterator[tuple[str, str, list[BySampler]]]:
    """Each job on each table, then on all of them, and then all the jobs."""
    rows = {study: row for study, row in scored.items() if study.mode == mode}
    jobs = dict.fromkeys(study.job for study in rows)
    for job in jobs:
        by_table = {study.table.name: row for study, row in rows.items() if study.job == job}
        yield from ((job, name, [row]) for name, row in by_table.items())
        if len(by_table) > 1:
            yield job, "all", list(by_table.values())
    if len(jobs) > 1:
        yield "together", "all", list(rows.values())


def _cells(group: Sequence[BySampler], samplers: Sequence[str]) -> list[str]:
    scores = [_validation(group, sampler) for sampler in samplers]
    tests = [_test(group, sampler) for sampler in samplers]
    return [
        str(min(score.runs for score in scores)),
        *(f"{score.half_way:.2f}, {with_error(score.mean, score.error)}" for score in scores),
        *(with_error(test.mean, test.error, digits=3) for test in tests),
    ]


def _verdict(group: Sequence[BySampler], ours: str, peer: str) -> list[str]:
    our_curve, their_curve = (
        np.mean([curves_of(row[sampler]).mean(axis=0) for row in group], axis=0)
        for sampler in (ours, peer)
    )
    share = share_to_reach(our_curve, their_curve[-1])
    verdict = _validation(group, ours).against(_validation(group, peer))
    return [verdict, "none" if share is None else f"{share:.2f}"]


def _validation(group: Sequence[BySampler], sampler: str) -> Summary:
    return Summary.over([Summary.of(row[sampler]) for row in group])


def _test(group: Sequence[BySampler], sampler: str) -> Summary:
    regrets = (np.array([[result.test_loss] for result in row[sampler]]) for row in group)
    return Summary.over([Summary.of_curves(column) for column in regrets])
