"""Which points keep their constraints on average, and not by the luck of one run.

A constraint such as a measured time is noisy too, and the best trial that met it is the one that
was luckiest. So each gets the summary's model, and advice must be likely to meet it (Letham and
others, 2019). A constraint that shows no noise is taken at its word.
"""

import copy
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..study.observation import RERUN
from .model import SummaryModel, draws_of
from .table import TrialTable

_SURE = 0.9
_FEWEST_TRIALS = 10  # Fewer cannot tell noise from anything else.
_LEAST_NOISE_SHARE = 0.01  # A smaller share of the values' deviation is the model's own error.
_CHECKED_TRIALS = 100  # Only so many of the best are put to the test.


@dataclass(frozen=True)
class Constraint:
    """Arrays with an entry for each trial. `noise` is a deviation, and is 0 for an exact one."""

    name: str
    means: Floats
    chances: Floats
    noise: float


def hold_to_constraints(table: TrialTable) -> list[Constraint]:
    """Narrow `table.eligible` to the points that meet the noisy constraints on average."""
    constraints = [_constraint(table, name) for name in table.study.first_rows]
    if table.eligible.any() and any(each.noise for each in constraints):
        # A point must have met them at least once, and then all of its runs count.
        counts = np.isin(table.keys, table.keys[table.eligible]) & table.complete
        counts &= [table.study.objection(trial) is None for trial in table.trials]
        chances = counts * np.prod([each.chances for each in constraints], axis=0)
        if chances.any():
            table.eligible = chances >= min(_SURE, chances.max())
    return constraints


def _constraint(table: TrialTable, name: str) -> Constraint:
    values = np.array([trial.constraints.get(name, np.nan) for trial in table.trials])
    exact = Constraint(name, values, np.where(values > 0, 0.0, 1.0), noise=0)
    # The reruns of an `Optimizer` have only copies of their constraints.
    known = table.complete & np.isfinite(values) & [trial.trial != RERUN for trial in table.trials]
    # Whole numbers are counts, or say yes or no.
    if known.sum() < _FEWEST_TRIALS or not (values[known] % 1).any():
        return exact
    own = copy.copy(table)
    own.values, own.complete, own.has_value, own.eligible = values, known, known, known
    model = SummaryModel(own)
    if not _is_noisy(model):
        return exact
    runs, means, chances = model.by_point.runs, values.copy(), exact.chances.copy()
    merits = [np.where(table.eligible[rows], table.values[rows], np.inf).min() for rows in runs]
    best = np.argsort(merits, kind="stable")[:_CHECKED_TRIALS]
    for index, draws in zip(best, draws_of(model, best).T, strict=True):
        means[runs[index]], chances[runs[index]] = np.median(draws), np.mean(draws <= 0)
    (slope_at_the_limit,) = model.scale.slopes(np.zeros(1))
    return Constraint(name, means, chances, float(np.sqrt(model.nugget) / slope_at_the_limit))


def _is_noisy(model: SummaryModel) -> bool:
    by_point = model.by_point
    if by_point.repeats_differ or by_point.repeats_agree or by_point.reruns_agree:
        return by_point.repeats_differ
    least = (_LEAST_NOISE_SHARE * model.data.targets.std()) ** 2
    return sum(each.chance for each in model.hypotheses if each.nugget > least) > _SURE
