"""Rerunning the contenders and the baseline, each time the point whose rerun decides most."""

import warnings
from collections import Counter
from collections.abc import Callable, Mapping

import numpy as np

from ..study.observation import Observation
from ..study.study import Study
from .baseline import Baseline, find_baseline
from .constraints import hold_to_constraints
from .contenders import Ranking
from .front import Front
from .table import TrialTable, index_of

# So many equal reruns show a fixed seed. Where different points tie, a rerun may tie by chance.
_EQUAL_RERUNS, _EQUAL_RERUNS_AMONG_TIES = 3, 5
_MOST_WASTED_RERUNS = 2  # A point is given up after so many reruns that failed or went elsewhere.
_MOST_RERUN_POINTS = 10
_BASELINE_SHARE = 0.7  # The baseline gets this share of the runs that the likeliest winner does.


def rerun_contenders(
    read: Callable[[], Study],
    rerun: Callable[[Observation, int], bool],
    count: int,
    objective: int | str | None,
    baseline: Baseline,
) -> None:
    """`rerun` gets a trial, and how often its point has run, and says whether to go on."""
    study, equal = read(), 0
    index = None if objective is None else index_of(study, objective)
    wasted: Counter[int] = Counter()
    if count and isinstance(baseline, Mapping) and find_baseline(study, baseline) is None:
        count = count - 1 if rerun(Observation(baseline), 0) else 0
        study = read()
    for _ in range(count):
        table, trials = _by_priority(study, index, find_baseline(study, baseline))
        keyed = ((trial, table.key_of(trial)) for trial in trials)
        earlier, key = next((e for e in keyed if wasted[e[1]] < _MOST_WASTED_RERUNS), (None, 0))
        if earlier is None:
            warnings.warn("confirm stops: no contender could be run again.", stacklevel=3)
            return
        known = len(study)
        if not rerun(earlier, _count_runs(table, earlier)):
            return
        study = read()
        new = [trial for trial in study.trials[known:] if trial.complete]
        space = study.layout.space
        own, *others = space.fingerprints(space.encode([t.params for t in (earlier, *new)]))
        if own not in others:
            wasted[key] += 1
        elif not earlier.complete:
            continue
        elif _results(new[others.index(own)]) != _results(earlier):
            equal = -count  # The seed varies.
        elif (equal := equal + 1) >= _equal_reruns_needed(table):
            break
    if equal > 0:
        warnings.warn(
            f"{equal} of {equal} reruns gave the very same value as before, so the seed is fixed, "
            "the results come from a cache, or the objective is exact, and confirm stops. To "
            "measure noise, vary the seed.",
            stacklevel=3,
        )


def _results(trial: Observation) -> object:
    return trial.values, dict(trial.constraints)


def _count_runs(table: TrialTable, trial: Observation) -> int:
    """The runs of its point, also those that failed or ran before it had all its parameters."""
    gaps = np.abs(table.points - table.space.encode([trial.params]))
    return int((~(gaps > 0).any(axis=1)).sum())


def _equal_reruns_needed(table: TrialTable) -> int:
    values = {table.keys[row]: table.values[row] for row in np.flatnonzero(table.complete)}
    return _EQUAL_RERUNS if len(set(values.values())) == len(values) else _EQUAL_RERUNS_AMONG_TIES


def _by_priority(
    study: Study, objective: int | None, baseline: Observation | None
) -> tuple[TrialTable, list[Observation]]:
    """The latest run of each point. A rerun decides most where one may win, and is little known."""
    if objective is None and len(study.signs) > 1:
        front = Front(study, None, None)
        table, trials = front.rankings[front.main].table, front.deciding()
        weights = [1.0] * len(trials)
    else:
        hold_to_constraints(table := TrialTable(study, objective))
        ranks = Ranking(table)
        weights = ranks.chances[:_MOST_RERUN_POINTS].tolist()
        trials = list(map(ranks.trial_at, range(len(weights))))
        if not ranks.by_point.repeats_differ:  # Not every branch need be noisy, so each has a turn.
            weights = [1.0] * len(trials)
    runs = [table.runs_of(trial) for trial in trials]
    priorities = [weight / len(its) for weight, its in zip(weights, runs, strict=True)]
    if baseline is not None:
        runs.append(own := table.runs_of(baseline))
        priorities.append(
            _BASELINE_SHARE * max(weights) / len(own) if len(own) > 1 else 2 * max(priorities)
        )
        runs[-1] = own or [baseline]
    return table, [runs[place][-1] for place in np.argsort(np.negative(priorities), kind="stable")]
