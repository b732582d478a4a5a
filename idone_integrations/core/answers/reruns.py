"""Rerunning the contenders, each time the one whose rerun decides most."""

import warnings
from collections import Counter
from collections.abc import Callable

import numpy as np

from ..study.observation import Observation
from ..study.study import Study
from .contenders import Standings
from .estimate import Estimate
from .view import StudyView

# So many equal reruns show a fixed seed. Where different points tie, a rerun may tie by chance.
_EQUAL_RERUNS, _EQUAL_RERUNS_AMONG_TIES = 3, 5
_MOST_VAIN_RERUNS = 2  # of one point: they failed, or the space has changed and they went elsewhere
_RACERS = 10


def rerun_contenders(
    read: Callable[[], Study], rerun: Callable[[Observation, int], bool], count: int
) -> None:
    """`rerun` gets a trial, and how often its point has run, and says whether to go on.

    Several objectives take turns.
    """
    study, equal = read(), 0
    vain: Counter[int] = Counter()
    for turn in range(count):
        view = StudyView(study, turn % len(study.signs))
        keys = view.space.fingerprints(view.points)
        rows = next((r for r in _by_promise(view) if vain[keys[r[0]]] < _MOST_VAIN_RERUNS), None)
        if rows is None:
            warnings.warn("confirm stops: no contender could be run again.", stacklevel=3)
            return
        key, earlier = keys[rows[0]], view.trials[rows[-1]]
        if not rerun(earlier, _count_runs(view, rows[0])):
            return
        study = read()
        new = [trial for trial in study.trials[len(keys) :] if trial.complete]
        space = study.layout.space
        own, *others = space.fingerprints(space.encode([t.params for t in (earlier, *new)]))
        if own not in others:
            vain[key] += 1
        elif new[others.index(own)].values != earlier.values:
            equal = -count  # the seed varies
        elif (equal := equal + 1) >= _equal_reruns_needed(view, keys):
            break
    if equal > 0:
        warnings.warn(
            f"{equal} of {equal} reruns gave the very same value as before, so the seed is fixed "
            "or the objective is exact, and confirm stops. To measure noise, vary the seed.",
            stacklevel=3,
        )


def _count_runs(view: StudyView, row: int) -> int:
    """Also those that failed, or that ran before the space gained a parameter."""
    gaps = np.abs(view.points - view.points[row])
    return int((~(gaps > 0).any(axis=1)).sum())


def _equal_reruns_needed(view: StudyView, keys: list[int]) -> int:
    values = {keys[row]: view.values[row] for row in np.flatnonzero(view.complete)}
    return _EQUAL_RERUNS if len(set(values.values())) == len(values) else _EQUAL_RERUNS_AMONG_TIES


def _by_promise(view: StudyView) -> list[list[int]]:
    """The rows of each contender. A rerun decides most where one may win, and is little known."""
    view.require_a_standing_trial()
    estimate = Estimate(view)
    standings = Standings(estimate)
    runs = [estimate.tally.runs[index] for index in standings.indices[:_RACERS]]
    counts = np.array(list(map(len, runs)))
    # Until a rerun has differed, each has one turn: not every branch need be noisy.
    chances = standings.chances[:_RACERS] if estimate.tally.repeats_differ else 1.0
    return [runs[place] for place in np.argsort(-chances / counts, kind="stable")]
