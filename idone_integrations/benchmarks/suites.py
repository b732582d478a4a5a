"""Named selections of problems, samplers and seeds."""

from dataclasses import dataclass

from .problems import training
from .problems.catalogue import INTEGER_NAMES, LONG_NAMES, NAMES
from .real import suite as real

_SHORT = [name for name in NAMES if name.startswith(("mixed-", "hpo", "nas"))]
_PAPER = ("advanced", "paper-advanced", "paper-basic", "annealing", "hyperopt", "random")


@dataclass(frozen=True)
class Suite:
    problems: tuple[str, ...]
    samplers: tuple[str, ...]
    seeds: int
    trials: int | None = None  # by default each problem's own
    in_flight: int = 1


SUITES = {
    "quick": Suite(tuple(_SHORT), ("idone", "tpe"), seeds=24),
    "tiny": Suite(("rosenbrock10", "route"), ("idone", "tpe", "random"), seeds=2, trials=25),
    "full": Suite(tuple(NAMES), ("idone", "tpe", "random"), seeds=20),
    "peers": Suite(tuple(_SHORT), ("idone", "tpe", "gp", "hyperopt", "random"), seeds=10),
    "parallel": Suite(
        ("hpolib-naval_propulsion", "hpolib-protein_structure"), ("idone", "tpe"), 30, in_flight=8
    ),
    "real": Suite(real.ON_TABLES, ("idone", "tpe"), seeds=10),
    "answers": Suite((), ("idone", "tpe"), seeds=4),  # its problems are the real jobs
    "warm-start": Suite((), ("idone",), seeds=8),  # its problems are the real jobs
    "curves": Suite((), ("random",), seeds=60),  # its problems are the files of --curves
    "situations": Suite((), ("idone", "tpe"), seeds=2),  # it draws its own problems
    "branches": Suite((), ("idone", "tpe"), seeds=16),  # it has problems of its own
    "training": Suite(tuple(training.NAMES), ("idone", "idone-cost", "tpe"), seeds=48),
    "long": Suite(tuple(LONG_NAMES), ("idone", "tpe", "cma-es"), seeds=16),
    "integers": Suite(tuple(INTEGER_NAMES), ("idone", "advanced", "tpe"), seeds=10),
    "paper": Suite(("route", "binary100"), _PAPER, seeds=5),
    "scaling": Suite(tuple(f"binary{d}" for d in (5, 10, 20, 50, 100, 150)), _PAPER, seeds=2),
}
