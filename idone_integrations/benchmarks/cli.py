"""The benchmark's command line."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

from .problems.catalogue import ALL_NAMES, find_problem
from .problems.training import Training
from .reporting import report
from .running.results import Run, read_results
from .running.runner import Job, run_all
from .running.samplers import CONTESTANTS
from .special.coverage import measure_coverage
from .special.speed import measure_speed
from .special.warm_start import measure_warm_start
from .suites import SUITES

_SPECIAL = ("speed", "coverage", "warm-start")


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _parser()
    args = parser.parse_args(arguments)
    try:
        if args.suite in _SPECIAL:
            print(_measure(args))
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
    add("--problems", nargs="+", metavar="NAME", help=f"binaryN, or any of {', '.join(ALL_NAMES)}")
    add("--samplers", nargs="+", choices=CONTESTANTS, help="the first is compared with the rest")
    add("--seeds", type=_positive, metavar="N", help="how many seeds to run")
    add("--first-seed", type=_natural, metavar="N", default=0, help="default: %(default)s")
    add("--trials", type=_positive, metavar="N", help="default: each problem's own")
    add("--in-flight", type=_positive, metavar="N", help="trials asked for before one is told")
    workers = min(os.cpu_count() or 1, 4)
    add("--workers", type=_positive, metavar="N", default=workers, help="default: %(default)s")
    add("--tsplib", type=Path, metavar="FILE", help="the route's cities; default: generated ones")
    add("--yahpo", type=Path, metavar="FOLDER", help="YAHPO Gym's data, for the training jobs")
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
    seeds = range(args.first_seed, args.first_seed + (args.seeds or SUITES["training"].seeds))
    if args.yahpo and not _installed("the training jobs", "onnxruntime"):
        args.yahpo = None
    if args.suite == "speed":
        return measure_speed(args.yahpo)
    if args.suite == "coverage":
        return measure_coverage(args.yahpo, args.scripts, seeds)
    return measure_warm_start(args.yahpo, seeds)


def _compare(args: argparse.Namespace) -> None:
    jobs = _jobs(args)
    if args.report_only:
        stored = read_results(args.output)
        results = [stored[run] for _, run in jobs if run in stored]
    else:
        args.output.parent.mkdir(parents=True, exist_ok=True)
        results = run_all(jobs, args.output, args.workers)
    if not results:
        raise ValueError("There is nothing to report: no run of this selection has a result.")
    grouped = report.group(results)
    chosen, ran = args.samplers or SUITES[args.suite].samplers, {run.sampler for _, run in jobs}
    samplers = [name for name in dict.fromkeys(chosen) if name in ran]
    tables = [report.scores(grouped, samplers), report.times(grouped, samplers)]
    if any(isinstance(problem, Training) for problem, _ in jobs):
        tables.insert(1, report.budgets(grouped, samplers))
    print(*tables, sep="\n\n")
    if _installed("plots", "matplotlib"):
        from .reporting.figures import draw_all

        paths = draw_all(grouped, args.output.with_name(f"{args.output.stem}-{args.suite}"))
        print(f"\nResults: {args.output}\nPlots: {', '.join(map(str, paths))}")


def _jobs(args: argparse.Namespace) -> list[Job]:
    suite = SUITES[args.suite]
    in_flight = args.in_flight or suite.in_flight
    found = (
        find_problem(name, args.tsplib, args.yahpo) for name in args.problems or suite.problems
    )
    problems = list({problem.name: problem for problem in found}.values())
    samplers = list(dict.fromkeys(args.samplers or suite.samplers))
    if not args.report_only:
        problems = [problem for problem in problems if _installed(problem.name, problem.requires)]
        samplers = [name for name in samplers if _installed(name, CONTESTANTS[name].requires)]
    for name in samplers:
        if in_flight > 1 and not CONTESTANTS[name].parallel:
            raise ValueError(f"{name} runs one trial at a time; leave it out, or --in-flight.")
    trials = args.trials or suite.trials
    if (trials or in_flight > 1) and any(isinstance(problem, Training) for problem in problems):
        raise ValueError("A training job has its own budget: leave out --trials and --in-flight.")
    return [
        (p, Run(p.name, sampler, seed, trials or p.trials, in_flight, p.data_digest))
        for seed in range(args.first_seed, args.first_seed + (args.seeds or suite.seeds))
        for p in problems
        for sampler in samplers
        if not CONTESTANTS[sampler].needs_cost or (isinstance(p, Training) and p.timed)
    ]


def _installed(what: str, module: str | None) -> bool:
    if module is None or find_spec(module) is not None:
        return True
    remedy = "pip install torch" if module == "torch" else "it comes with the `benchmarks` extra"
    print(f"Skipping {what}: {module} is not installed ({remedy}).", file=sys.stderr)
    return False
