"""The benchmark's command line."""

import argparse
import os
from collections.abc import Sequence
from pathlib import Path

from .answers import suite as answers
from .branches import suite as branches
from .curves import suite as curves
from .problems.catalogue import ALL_NAMES, find_problem
from .problems.training import Training
from .real import suite as real
from .reporting import report
from .running.libraries import installed
from .running.results import Run
from .running.runner import NOTHING_TO_REPORT, Job, Runner
from .running.samplers import CONTESTANTS, optuna_sampler
from .situations import suite as situations
from .special.coverage import measure_coverage
from .special.speed import measure_speed
from .suites import SUITES
from .warm import suite as warm

_SPECIAL = ("speed", "coverage")


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _parser()
    args = parser.parse_args(arguments)
    try:
        for option, also in (("tables", "warm-start"), ("scales", None)):
            if vars(args)[option] and args.suite not in ("real", "answers", also):
                raise ValueError(f"--{option} is for the real training jobs: add --suite real.")
        if args.curves and args.suite != "curves":
            raise ValueError("--curves is for the recorded curves: add --suite curves.")
        if args.suite in _SPECIAL:
            print(_measure(args))
        elif args.suite == "real":
            print(_train(args))
        elif args.suite == "answers":
            print(_question(args))
        elif args.suite == "warm-start":
            print(warm.compare(args.problems, args.tables, _seeds(args, args.suite), _runner(args)))
        elif args.suite == "curves":
            print(_replay(args))
        elif suite := {"situations": situations, "branches": branches}.get(args.suite):
            samplers, seeds = _optuna_samplers(args), _seeds(args, args.suite)
            print(suite.compare(args.problems, samplers, seeds, _runner(args)))
        else:
            _compare(args)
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
    add("--suite", choices=[*SUITES, *_SPECIAL], default="quick", help="default: %(default)s")
    names = (
        f"binaryN, or any of {', '.join(ALL_NAMES)}; with --suite real, {', '.join(real.NAMES)}; "
        "with --suite situations, patterns such as 'plateau/*/50/none'; "
        "with --suite answers, jobs such as boosting; with --suite curves, families or files; "
        "with --suite warm-start, jobs and starts; with --suite branches, names such as bowls20"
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


def _measure(args: argparse.Namespace) -> str:
    seeds = _seeds(args, "training")
    if args.yahpo and not installed("the simulated jobs", "onnxruntime"):
        args.yahpo = None
    if args.suite == "speed":
        return measure_speed(args.yahpo)
    return measure_coverage(args.yahpo, args.scripts, seeds)


def _train(args: argparse.Namespace) -> str:
    names, seeds = args.problems or real.ON_TABLES, _seeds(args, args.suite)
    samplers = _optuna_samplers(args)
    return real.compare(names, args.tables, samplers, seeds, _runner(args), args.scales)


def _question(args: argparse.Namespace) -> str:
    samplers, seeds = _optuna_samplers(args), _seeds(args, args.suite)
    return answers.compare(args.problems, args.tables, samplers, seeds, _runner(args), args.scales)


def _replay(args: argparse.Namespace) -> str:
    if args.samplers or args.trials or args.in_flight:
        raise ValueError(
            "--suite curves replays its files in a random order, within its own budget: drop "
            "--samplers, --trials and --in-flight."
        )
    return curves.compare(args.problems, args.curves, _seeds(args, args.suite), _runner(args))


def _optuna_samplers(args: argparse.Namespace) -> list[str]:
    """For a suite that runs its own studies."""
    if args.trials or args.in_flight:
        raise ValueError(
            f"--suite {args.suite} has its own budgets: drop --trials and --in-flight."
        )
    if not (samplers := _samplers(args)):
        raise ValueError(NOTHING_TO_REPORT)
    for name in samplers:
        optuna_sampler(name, f"--suite {args.suite}")
        if CONTESTANTS[name].needs_cost:
            raise ValueError(f"{name} reads a simulated job's cost: leave it out of this suite.")
    return samplers


def _samplers(args: argparse.Namespace) -> list[str]:
    names = dict.fromkeys(args.samplers or SUITES[args.suite].samplers)
    return [n for n in names if args.report_only or installed(n, CONTESTANTS[n].requires)]


def _seeds(args: argparse.Namespace, suite: str) -> range:
    return range(args.first_seed, args.first_seed + (args.seeds or SUITES[suite].seeds))


def _runner(args: argparse.Namespace) -> Runner:
    return Runner(args.output, args.workers, args.report_only)


def _compare(args: argparse.Namespace) -> None:
    jobs, runner = _jobs(args), _runner(args)
    results = runner.results([[job] for job in jobs])
    if not results:
        raise ValueError(NOTHING_TO_REPORT)
    grouped = report.group(results)
    chosen, ran = args.samplers or SUITES[args.suite].samplers, {run.sampler for _, run in jobs}
    samplers = [name for name in dict.fromkeys(chosen) if name in ran]
    tables = [report.scores(grouped, samplers), report.times(grouped, samplers)]
    if any(isinstance(problem, Training) for problem, _ in jobs):
        tables.insert(1, report.budgets(grouped, samplers))
    print(*tables, sep="\n\n")
    if installed("plots", "matplotlib"):
        from .reporting.figures import draw_all

        paths = draw_all(grouped, runner.beside_output(args.suite))
        print(f"\nResults: {args.output}\nPlots: {', '.join(map(str, paths))}")


def _jobs(args: argparse.Namespace) -> list[Job]:
    suite = SUITES[args.suite]
    in_flight = args.in_flight or suite.in_flight
    if misplaced := [name for name in args.problems or () if name in real.NAMES]:
        raise ValueError(f"{misplaced[0]} is a real training job: add --suite real.")
    found = (
        find_problem(name, args.tsplib, args.yahpo) for name in args.problems or suite.problems
    )
    problems = list({problem.name: problem for problem in found}.values())
    samplers = _samplers(args)
    if not args.report_only:
        problems = [problem for problem in problems if installed(problem.name, problem.requires)]
    for name in samplers:
        if in_flight > 1 and not CONTESTANTS[name].parallel:
            raise ValueError(f"{name} runs one trial at a time; leave it out, or --in-flight.")
    trials = args.trials or suite.trials
    if (trials or in_flight > 1) and any(isinstance(problem, Training) for problem in problems):
        raise ValueError("A training job has its own budget: leave out --trials and --in-flight.")
    return [
        (p, Run(p.name, sampler, seed, trials or p.trials, in_flight, p.data_digest))
        for seed in _seeds(args, args.suite)
        for p in problems
        for sampler in samplers
        if not CONTESTANTS[sampler].needs_cost or (isinstance(p, Training) and p.timed)
    ]
