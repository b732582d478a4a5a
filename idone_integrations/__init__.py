"""IDONE surrogate optimisation for Optuna and Ray Tune.

The names below, and the modules `plots` and `sklearn`, are public. Every other module is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from . import old_paths
from .core.models import Advanced, Basic, Pairwise
from .core.space.axes import Choice, Float, Int
from .core.summary.baseline import Comparison
from .core.summary.contenders import Contender, Recommendation
from .core.summary.front import Tradeoff
from .core.summary.report import Summary
from .standalone.minimize import minimize
from .standalone.optimizer import Optimizer

__version__ = "0.5.0"

# IDONESearch and IDONEScheduler are left out so that `import *` works without Ray.
__all__ = [
    "Advanced",
    "Basic",
    "Choice",
    "Comparison",
    "Contender",
    "Float",
    "IDONEPruner",
    "IDONESampler",
    "Int",
    "Optimizer",
    "Pairwise",
    "Recommendation",
    "Summary",
    "Tradeoff",
    "confirm",
    "minimize",
    "summarize",
]

old_paths.register()

_ADAPTERS = {
    "IDONEPruner": ".optuna_sampler.pruner",
    "IDONESampler": ".optuna_sampler.sampler",
    "IDONEScheduler": ".ray_searcher.scheduler",
    "IDONESearch": ".ray_searcher.searcher",
    "confirm": ".reviewing.functions",
    "summarize": ".reviewing.functions",
}

if TYPE_CHECKING:
    from .optuna_sampler.pruner import IDONEPruner
    from .optuna_sampler.sampler import IDONESampler
    from .ray_searcher.scheduler import IDONEScheduler as IDONEScheduler
    from .ray_searcher.searcher import IDONESearch as IDONESearch
    from .reviewing.functions import confirm, summarize
else:

    def __getattr__(name: str) -> object:
        if name not in _ADAPTERS:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_ADAPTERS[name], __name__), name)
