"""The supply chain, as a job of one step."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import optuna

from ...problems.supply_chain import MOST_UNITS, STORES, TEST_RUNS, VALIDATION_RUNS, Chain
from .losses import Step


def train(trial: optuna.Trial, chain: Chain, seed: int) -> Iterator[Step]:
    points, sizes = (
        np.array([trial.suggest_int(f"{kind}{store}", 1, MOST_UNITS) for store in range(STORES)])
        for kind in ("point", "size")
    )
    cost = partial(chain.daily_cost, points, sizes, seed)
    yield Step(cost(VALIDATION_RUNS), partial(cost, TEST_RUNS))
