"""Whether what a summary says from fixed folds holds on rows that the study never saw."""

import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import optuna

from ... import summarize
from ..report import table
from ..runner import Problem, Result, Run
from ..samplers import optuna_sampler
from .folds import FOLDS, RULES, race, train_folds
from .jobs import Step
from .real import OnTable
from .tables import split_into_folds

_FITS = 150
# The libraries' own defaults, or the nearest that the jobs' spaces have, are the baseline.
DEFAULTS: dict[str, dict[str, Any]] = {
    "boosting": {"learning_rate": 0.1, "num_leaves": 31, "max_depth": 12, "min_child_samples": 20}
    | {"feature_fraction": 1.0, "bagging_fraction": 1.0, "bagging_freq": 1, "extra_trees": False}
    | {"lambda_l1": 1e-8, "lambda_l2": 1e-8},
    "model_choice": {"scaler": "standard", "pca": False, "model": "svm", "svm_c": 1, "gamma": 0.05},
}


class HeldOut(OnTable):
    """Each seed shuffles the table's rows anew. With an odd one, the folds are raced."""

    def study_of(self, run: Run) -> tuple[optuna.Study, dict[int, float]]:
        """With each complete trial's loss on the test rows."""
        rng = np.random.default_rng([run.seed, zlib.crc32(self.name.encode())])
        seed, rule = int(rng.integers(2**31)), "race" if run.seed % 2 else "unpruned"
        sampler = optuna_sampler(run.sampler, self.name)(seed=seed)
        study = optuna.create_study(sampler=sampler, pruner=RULES[rule]())
        study.enqueue_trial(DEFAULTS[self.job])
        folds, tests, spent = split_into_folds(self.table, FOLDS, seed), {}, 0
        while spent < _FITS:
            trial, ends = study.ask(), list[Step]()
            spent += len(race(trial, rule, train_folds(self.job, trial, folds, rng, ends), FOLDS))
            if len(ends) == FOLDS:
                tests[trial.number] = float(np.mean([end.measure_test_loss() for end in ends]))
        return study, tests

    def measure(self, run: Run) -> Result:
        return Result(run, [], [], figures=figures_of(*self.study_of(run)))


def figures_of(study: optuna.Study, tests: dict[int, float]) -> dict[str, float]:
    summary = summarize(study)
    best, baseline = summary.contenders[0], summary.baseline
    loss, own = tests[int(best.trial)], study.trials[int(best.trial)].values[0]
    gain, figures = tests[0] - loss, {"its interval holds": float(best.low <= loss <= best.high)}
    if baseline is None:  # Its run was taken to have diverged.
        return figures
    return figures | {
        "the gain's holds": baseline.low <= gain <= baseline.high,
        "a gain is claimed": baseline.low > 0,
        "and there is none": baseline.low > 0 >= gain,
        "gain on the folds": study.trials[0].values[0] - own,
        "gain stated": baseline.gain,
        "gain on the test rows": gain,
    }


def held_out_report(results: Sequence[tuple[Problem, Result]]) -> str:
    groups: dict[str, list[dict[str, float]]] = {}
    own = [(p, r.run, r.figures or {}) for p, r in results if isinstance(p, HeldOut)]
    for problem, run, figures in own:
        for name in (problem.job, "raced" if run.seed % 2 else "not raced", "all"):
            groups.setdefault(name, []).append(figures)
    names = list(dict.fromkeys(name for *_, figures in own for name in figures))
    rows = (
        [f"{name} ({len(group)})"]
        + [f"{np.mean([f[k] for f in group if k in f]):.3g}" for k in names]
        for name, group in sorted(groups.items())
    )
    return table(["held out", *names], rows) if own else ""
