"""Training jobs of some 50 ms a trial, with ranges as wide as people write them.

The published scales and baselines hold only while their spaces and their arithmetic stay the same.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module

import optuna

from ..tables import Table
from . import boosting, model_choice, network
from .losses import Step


@dataclass(frozen=True)
class TrainingJob:
    train: Callable[[optuna.Trial, Table, int], Iterator[Step]]  # the integer seeds the training
    steps: int
    requires: str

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
}
