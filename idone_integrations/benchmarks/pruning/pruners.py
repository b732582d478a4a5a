"""The pruners that are compared."""

from collections.abc import Callable

from optuna import pruners

from ...optuna_sampler.pruner import IDONEPruner

PRUNERS: dict[str, Callable[[int], pruners.BasePruner]] = {  # each is told the job's steps
    "unpruned": lambda steps: pruners.NopPruner(),
    "median": lambda steps: pruners.MedianPruner(),
    "halving": lambda steps: pruners.SuccessiveHalvingPruner(min_resource=1),
    "hyperband": lambda steps: pruners.HyperbandPruner(min_resource=1, max_resource=steps),
    "trend": lambda steps: IDONEPruner(),
}
