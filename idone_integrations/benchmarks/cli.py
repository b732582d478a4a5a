"""The benchmark's command line."""

import argparse
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from .problems.functions import ALL_NAMES, Function
from .problems.real import REAL_NAMES
from .problems.simulated import SIMULATED_NAMES, Simulated
from .report import draw, rows_of, scores, times
from .runner import Problem, Result, installed, run_all
from .samplers import CONTESTANTS, optuna_sampler
from .speed import measure_speed
from .suites import SUITES, Results, Suite

_SUITES_OF_OPTIONS = {
    "tables": ("real", "answers", "warm-start", "folds"),
    "scales": ("real", "answers", "warm-start"),
    "curves": ("curves",),
    "folds": ("folds",),
    "studies": ("answers",),
}


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _parser()
    args = parser.parse_args(arguments)
    try:
        for option, suites in _SUITES_OF_OPTIONS.items():
            if vars(args)[option] and args.suite not in suites:
                raise ValueError(f"--{option} is not for this suite: add --suite {suites[0]}.")
        if args.suite == "speed":
            print(measure_speed(args.yahpo))
        else:
            _run(SUITES[args.suite], args)
    except (ValueError, OSError) as error:
        parser.exit(2, f"error: {error}\n")
    except KeyboardInterrupt:
        parser.exit(130, f"Interrupted. The same command resumes from {args.output}.\n")
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m idone_integrations.benchmarks",
        description="Compare IDONE with its peers. Options override the suite's own settings.",
    )
    add = parser.add_argument
    add("--suite", choices=[*SUITES, "speed"], default="quick", help="default: %(default)s")
    names = (
        f"binaryN, or any of {', '.join([*ALL_NAMES, *SIMULATED_NAMES])}; "
        f"with --suite real, {', '.join(REAL_NAMES)}; "
        "with --suite situations, patterns such as 'plateau/*/50/none'; "
        "with --suite answers, jobs such as boosting, held-out or published; "
        "with --suite curves, families or files; "
        "with --suite warm-start, jobs and starts; with --suite branches, names such as bowls20; "
        "with --suite folds, rules such as race, and jobs, tables or searches"
    )
    add("--problems", nargs="+", metavar="NAME", help=names)
    add("--samplers", nargs="+", choices=CONTESTANTS, help="the first is compared with the rest")
    add("--seeds", type=_positive, metavar="N", help="how many seeds to run")
    add("--first-seed", type=_natural, metavar="N", default=0, help="default: %(default)s")
    add("--trials", type=_positive, metavar="N", help="default: each problem's own")
    add("--in-flight", type=_positive, metavar="N", help="trials asked for before one is told")
    workers = min(os.cpu_count() or 1, 4)
    add("--workers", type=_positive, metavar="N", default=workers, help="default: %(default)s")
    add("--tsplib", type=Path, metavar="FILE", help="the route's cities; default: generated ones")
    add("--yahpo", type=Path, metavar="FOLDER", help="YAHPO Gym's data, for the simulated jobs")
    tables = "CSV files for the real jobs; default: scikit-learn's bundled data"
    add("--tables", type=Path, metavar="FOLDER", help=tables)
    add("--scales", type=Path, metavar="FILE", help="more scales, as in the tables' scales.json")
    add("--curves", type=Path, metavar="FOLDER", help="recorded learning curves, as JSON")
    add("--folds", type=Path, metavar="FOLDER", help="recorded searches as CSV, and scales.json")
    add("--studies", type=Path, metavar="FOLDER", help="published Optuna studies, as JSON")
    scripts = "for coverage: scripts that define accuracy(trial)"
    add("--scripts", type=Path, nargs="+", default=[], metavar="FILE", help=scripts)
    output = Path("benchmark-results/results.jsonl")
    add("--output", type=Path, metavar="FILE", default=output, help="default: %(default)s")
    add("--report-only", action="store_true", help="run nothing; report what --output holds")
    return parser


def _natural(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"expected a whole number of at least 0, got {text!r}")
    return int(text)


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number of at least 1, got {text!r}")
    return int(text)


def _run(suite: Suite, args: argparse.Namespace) -> None:
    def is_at_hand(name: str, module: str | None) -> bool:
        return args.report_only or installed(name, module)

    named = dict.fromkeys(args.samplers or suite.samplers)
    samplers = [name for name in named if is_at_hand(name, CONTESTANTS[name].requires)]
    found = {problem.name: problem for problem in suite.problems(args)}.values()
    problems = [each for each in found if samplers and is_at_hand(each.name, each.requires)]
    seeds = range(args.first_seed, args.first_seed + (args.seeds or suite.seeds))
    if not (results := _results(suite, args, problems, samplers, seeds)):
        raise ValueError("There is nothing to report: no run of this selection has a result.")
    if suite.report:
        print(f"{suite.report(results, args)}\n\nResults: {args.output}")
        return
    rows = rows_of(results)
    print(scores(rows, samplers, suite.marks, suite.digits), end="\n\n")
    if suite.shows_times:
        print(times(rows, samplers), end="\n\n")
    if suite.retrial_seeds:
        # Among hundreds of problems some are behind by chance, so only fresh seeds may decide.
        behind = [
            problem for problem in problems if _is_behind(rows.get(problem.row, {}), samplers)
        ]
        fresh = range(seeds.stop, seeds.stop + suite.retrial_seeds)
        retried = rows_of(_results(suite, args, behind, samplers, fresh))
        print(f"{samplers[0]} was behind on {len(behind)}.", end="\n\n")
        if retried:
            print(
                "On fresh seeds:",
                scores(retried, samplers, suite.marks, suite.digits),
                "",
                sep="\n",
            )
    print(f"Results: {args.output}")
    if installed("plots", "matplotlib"):
        draw(rows, path := args.output.with_name(f"{args.output.stem}-{args.suite}.png"))
        print(f"Plot: {path}")


def _results(
    suite: Suite,
    args: argparse.Namespace,
    problems: Sequence[Problem],
    samplers: Sequence[str],
    seeds: range,
) -> Results:
    trials, in_flight = args.trials or suite.trials, args.in_flight or suite.in_flight
    are_functions = all(isinstance(problem, Function) for problem in problems)
    if (trials or in_flight > 1) and not are_functions:
        raise ValueError("These problems have their own budgets: drop --trials and --in-flight.")
    for name in samplers:
        if in_flight > 1 and not CONTESTANTS[name].parallel:
            raise ValueError(f"{name} runs one trial at a time; leave it out, or --in-flight.")
        if not are_functions:
            optuna_sampler(name, problems[0].name)
        if name == "idone-cost" and not all(isinstance(each, Simulated) for each in problems):
            raise ValueError(f"{name} reads a simulated job's cost: leave it out of this suite.")
    jobs = [
        (problem, replace(run, trials=trials or run.trials, in_flight=in_flight))
        for problem in problems
        for run in problem.runs(samplers, seeds)
    ]
    # Seed by seed, so that an interrupted suite has some of every problem.
    jobs.sort(key=lambda job: job[1].seed)
    return suite.score(run_all(jobs, args.output, args.workers, report_only=args.report_only), args)


def _is_behind(results: Mapping[str, Sequence[Result]], samplers: Sequence[str]) -> bool:
    means = {name: np.mean([r.curve()[-1] for r in each]) for name, each in results.items()}
    return samplers[0] in means and bool(means[samplers[0]] > min(means.values()))
