"""Training jobs of some 50 ms a trial, with ranges as wide as people write them.

The published scales and baselines hold only while their spaces and their arithmetic stay the same.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

import optuna

from ...problems.supply_chain import CHAINS
from . import boosting, control, model_choice, network, stock
from .losses import Step


@dataclass(frozen=True)
class TrainingJob:
    train: Callable[[optuna.Trial, Any, int], Iterator[Step]]  # on a table or own task, and a seed
    steps: int
    requires: str
    own_tasks: Mapping[str, Any] = field(default_factory=dict)  # in the place of tables

    @contextmanager
    def on_one_thread(self) -> Iterator[None]:
        """Two workers whose threads compete for the cores can be fifty times slower."""
        from threadpoolctl import threadpool_limits

        import_module(self.requires)  # the limit reaches only libraries that are loaded
        with threadpool_limits(1):
            yield


JOBS = {
    "boosting": TrainingJob(boosting.train, boosting.ROUNDS, "lightgbm"),
    "network": TrainingJob(network.train, network.EPOCHS, "numpy"),
    "model_choice": TrainingJob(model_choice.train, 1, "sklearn"),
    "control": TrainingJob(control.train, control.EPOCHS, "numpy", control.LAKES),
    "stock": TrainingJob(stock.train, 1, "numpy", CHAINS),
}
