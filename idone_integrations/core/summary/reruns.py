"""Rerunning the contenders, each time the one whose rerun decides most."""

import warnings
from collections import Counter
from collections.abc import Callable

import numpy as np

from ..study.observation import Observation
from ..study.study import Study
from .constraints import hold_to_constraints
from .contenders import Ranking
from .model import SummaryModel
from .table import TrialTable

# So many equal reruns show a fixed seed. Where different points tie, a rerun may tie by chance.
_EQUAL_RERUNS, _EQUAL_RERUNS_AMONG_TIES = 3, 5
_MOST_WASTED_RERUNS = 2  # A point is given up after so many reruns that failed or went elsewhere.
_MOST_RERUN_POINTS = 10


def rerun_contenders(
    read: Callable[[], Study], rerun: Callable[[Observation, int], bool], count: int
) -> None:
    """`rerun` gets a trial, and how often its point has run, and says whether to go on.

    Several objectives take turns.
    """
    study, equal = read(), 0
    wasted: Counter[int] = Counter()
    for number in range(count):
        table = TrialTable(study, number % len(study.signs))
        keys = table.space.fingerprints(table.points)
        rows = next(
            (r for r in _by_priority(table) if wasted[keys[r[0]]] < _MOST_WASTED_RERUNS), None
        )
        if rows is None:
            warnings.warn("confirm stops: no contender could be run again.", stacklevel=3)
            return
        key, earlier = keys[rows[0]], table.trials[rows[-1]]
        if not rerun(earlier, _count_runs(table, rows[0])):
            return
        study = read()
        new = [trial for trial in study.trials[len(keys) :] if trial.complete]
        space = study.layout.space
        own, *others = space.fingerprints(space.encode([t.params for t in (earlier, *new)]))
        if own not in others:
            wasted[key] += 1
        elif _results(new[others.index(own)]) != _results(earlier):
            equal = -count  # The seed varies.
        elif (equal := equal + 1) >= _equal_reruns_needed(table, keys):
            break
    if equal > 0:
        warnings.warn(
            f"{equal} of {equal} reruns gave the very same value as before, so the seed is fixed "
            "or the objective is exact, and confirm stops. To measure noise, vary the seed.",
            stacklevel=3,
        )


def _results(trial: Observation) -> object:
    return trial.values, dict(trial.constraints)


def _count_runs(table: TrialTable, row: int) -> int:
    """The runs of a row's point, also those that failed or ran before it had all its parameters."""
    gaps = np.abs(table.points - table.points[row])
    return int((~(gaps > 0).any(axis=1)).sum())


def _equal_reruns_needed(table: TrialTable, keys: list[int]) -> int:
    values = {keys[row]: table.values[row] for row in np.flatnonzero(table.complete)}
    return _EQUAL_RERUNS if len(set(values.values())) == len(values) else _EQUAL_RERUNS_AMONG_TIES


def _by_priority(table: TrialTable) -> list[list[int]]:
    """The rows of each contender. A rerun decides most where one may win, and is little known."""
    table.require_an_eligible_trial()
    hold_to_constraints(table)
    model = SummaryModel(table)
    ranks = Ranking(model)
    runs = [model.by_point.runs[index] for index in ranks.indices[:_MOST_RERUN_POINTS]]
    counts = np.array(list(map(len, runs)))
    # Until a rerun has differed, each is rerun in turn, since not every branch need be noisy.
    chances = ranks.chances[:_MOST_RERUN_POINTS] if model.by_point.repeats_differ else 1.0
    return [runs[place] for place in np.argsort(-chances / counts, kind="stable")]
