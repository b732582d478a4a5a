"""Processor time of `should_prune`, side by side with the median rule's."""

import time

import optuna
from optuna.pruners import BasePruner, MedianPruner

from ...optuna_sampler.pruner import IDONEPruner
from ..reporting.report import table

_CASES = [(50, 50), (10, 10_000), (2_000, 50)]  # complete trials, and the reports of each
_TURNS, _MOST_CALLS = 10, 100  # of a trial, spread evenly over its reports


def measure_pruners() -> str:
    rows = []
    for trials, reports in _CASES:
        studies = [_study(pruner, trials, reports) for pruner in (IDONEPruner(), MedianPruner())]
        turns = [[_microseconds(study, reports) for study in studies] for _ in range(1 + _TURNS)]
        ours, median = (sum(times) / _TURNS for times in zip(*turns[1:], strict=True))
        label = f"{trials:,} trials of {reports:,} reports"
        rows.append([label, f"{ours:.0f}", f"{median:.0f}", f"{median / ours:.1f}"])
    return table(["microseconds a call of should_prune", "idone", "median", "median / idone"], rows)


def _study(pruner: BasePruner, trials: int, reports: int) -> optuna.Study:
    study = optuna.create_study(pruner=pruner, sampler=optuna.samplers.RandomSampler(seed=0))
    for floor in range(trials):
        curve = {step: floor + 10 / step for step in range(1, reports + 1)}
        study.add_trial(optuna.trial.create_trial(value=curve[reports], intermediate_values=curve))
    return study


def _microseconds(study: optuna.Study, reports: int) -> float:
    """The mean over a trial that is a little ahead, so that it runs to its end."""
    trial, times = study.ask(), []
    for step in range(1, reports):
        trial.report(10 / step - 0.5, step)
        if step % max(reports // _MOST_CALLS, 1) == 0:
            start = time.process_time()
            trial.should_prune()
            times.append(time.process_time() - start)
    study.tell(trial, state=optuna.trial.TrialState.FAIL)
    return 1e6 * sum(times) / len(times)
