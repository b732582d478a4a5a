"""Processor time of `should_prune`, side by side with the median rule's."""

import time

import optuna
from optuna.pruners import BasePruner, MedianPruner

from ...optuna_sampler.pruner import IDONEPruner
from ..reporting.report import table

_CASES = [(50, 50), (10, 10_000), (2_000, 50)]  # complete trials, and the reports of each
_TURNS, _CALLS_PER_TURN = 20, 10


def measure_pruners() -> str:
    rows = []
    for trials, reports in _CASES:
        running = [_running(pruner, trials, reports) for pruner in (IDONEPruner(), MedianPruner())]
        turns = [[_microseconds(trial) for trial in running] for _ in range(_TURNS)]
        ours, median = (sum(times) / _TURNS for times in zip(*turns, strict=True))
        label = f"{trials:,} trials of {reports:,} reports"
        rows.append([label, f"{ours:.0f}", f"{median:.0f}", f"{median / ours:.1f}"])
    return table(["microseconds a call of should_prune", "idone", "median", "median / idone"], rows)


def _running(pruner: BasePruner, trials: int, reports: int) -> optuna.Trial:
    """It is near its end and a little behind, so no short cut decides."""
    study = optuna.create_study(pruner=pruner, sampler=optuna.samplers.RandomSampler(seed=0))
    for floor in range(trials):
        curve = {step: floor + 10 / step for step in range(1, reports + 1)}
        study.add_trial(optuna.trial.create_trial(value=curve[reports], intermediate_values=curve))
    trial = study.ask()
    for step in range(1, reports - 1):
        trial.report(0.5 + 10 / step, step)
    return trial


def _microseconds(trial: optuna.Trial) -> float:
    start = time.process_time()
    for _ in range(_CALLS_PER_TURN):
        trial.should_prune()
    return 1e6 * (time.process_time() - start) / _CALLS_PER_TURN
