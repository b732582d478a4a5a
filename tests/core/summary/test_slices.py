import math

import numpy as np
import optuna
import pytest
from objectives import run

from idone_integrations import IDONEPruner
from idone_integrations.core.summary.slices import Slices
from idone_integrations.core.summary.table import TrialTable
from idone_integrations.sources import study_of


def losses(rate, x):
    floor = 0.2 + 0.1 * (x - 0.5) ** 2 + 0.1 * max(math.log10(rate) + 1, 0) ** 2
    return floor + 2 * np.exp(-3 * rate * np.arange(1, 31))


def objective(trial):
    curve = losses(trial.suggest_float("rate", 1e-5, 1, log=True), trial.suggest_float("x", 0, 1))
    for step, loss in enumerate(curve, start=1):
        trial.report(loss, step)
        if trial.should_prune():
            raise optuna.TrialPruned
    return loss


@pytest.mark.parametrize("pruner", [IDONEPruner, optuna.pruners.SuccessiveHalvingPruner])
@pytest.mark.parametrize("seed", range(4))
def test_the_band_holds_the_truth_where_every_trial_was_stopped(seed, pruner):
    slices = Slices(TrialTable(study_of(run(objective, 40, seed=seed, pruner=pruner())), 0))
    rates, (good, _, bad), _ = slices.effect(slices.space.column["rate"])
    x = slices.space.decode(slices.lines.centre())["x"]
    truth = np.array([losses(rate, x)[-1] for rate in rates])
    assert ((good <= truth) & (truth <= bad))[rates < 0.01].mean() > 0.85
