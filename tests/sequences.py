"""Prints a digest of the trials that seeded studies take, in many situations.

A change that should not alter the search leaves the output as it is:

    python tests/sequences.py > before.txt   # and again after the change, then compare

The last digits of a sequence depend on the processor, so compare runs on one machine. Only public
names are used, so that any release can run it.
"""

import hashlib
import math
import pickle
import sys
import warnings

import numpy as np
import optuna
from ray import tune

from idone_integrations import (
    Advanced,
    Basic,
    Choice,
    Float,
    IDONEPruner,
    IDONESampler,
    IDONESearch,
    Int,
    Optimizer,
    confirm,
    summarize,
)


def loss_of(params):
    """A bowl with noise that depends on the point alone."""
    numbers = [value for value in params.values() if isinstance(value, int | float)]
    letters = sum(len(value) for value in params.values() if isinstance(value, str))
    bowl = sum((math.log1p(abs(value)) - 0.4) ** 2 for value in numbers)
    return bowl + letters / 20 + 0.01 * math.sin(1e4 * bowl)


def mixed(trial):
    trial.suggest_float("rate", 1e-4, 1, log=True)
    trial.suggest_float("x", 0, 1)
    trial.suggest_int("depth", 0, 9)
    trial.suggest_categorical("act", ["relu", "sigmoid", "gelu2"])
    return loss_of(trial.params)


def integers(trial):
    return loss_of({name: trial.suggest_int(name, -5, 5) for name in "abcde"})


def branches(trial):
    model = trial.suggest_categorical("model", ["svm", "forest", "boosting"])
    trial.suggest_float("size", 0, {"svm": 1, "forest": 5, "boosting": 0.3}[model])
    trial.suggest_float(f"{model}_own", 0, 2)
    return loss_of(trial.params)


def many_branches(trial):
    branch = trial.suggest_categorical("branch", list(range(12)))
    return branch / 10 + loss_of({i: trial.suggest_float(f"x{branch}{i}", 0, 1) for i in "ab"})


def nested_ranges(trial):
    trial.suggest_float("b", 0, 1 - trial.suggest_float("a", 0, 0.9))
    trial.suggest_int("n", 0, trial.suggest_int("m", 1, 6))
    return loss_of(trial.params)


def failing(trial):
    value = mixed(trial)
    return math.nan if trial.params["x"] > 0.6 else value


def training(trial, objective=mixed):
    floor = objective(trial)
    for epoch in range(1, 13):
        trial.report(loss := floor + (1 + floor) / epoch, epoch)
        if trial.should_prune():
            raise optuna.TrialPruned
    return loss


def optimize(objective, trials, pruner=None, directions=("minimize",), **options):
    sampler = IDONESampler(seed=1, **options)
    study = optuna.create_study(
        study_name="s", sampler=sampler, pruner=pruner, directions=list(directions)
    )
    study.optimize(objective, trials)
    return study


def resumed(change=lambda study: None, objective=mixed):
    study = optimize(mixed, 20)
    study.sampler = IDONESampler(seed=2)
    change(study)
    study.optimize(objective, 15)
    return study


def fix_depth(study):
    study.sampler = optuna.samplers.PartialFixedSampler({"depth": 3}, study.sampler)


def in_batches():
    study = optuna.create_study(sampler=IDONESampler(seed=1))
    for _ in range(8):
        trials = [study.ask() for _ in range(4)]
        for trial, value in reversed([(trial, mixed(trial)) for trial in trials]):
            study.tell(trial, value)
    return study


def confirmed():
    def noisy(trial):
        return mixed(trial) + np.random.default_rng(trial.number).normal(0, 0.05)

    confirm(study := optimize(noisy, 25), noisy, n_trials=6)
    return study


DOMAINS = {
    "rate": tune.loguniform(1e-4, 1),
    "x": tune.uniform(0, 1),
    "depth": tune.randint(0, 10),
    "act": tune.choice(["relu", "sigmoid"]),
}


def tuned(trials=30, at_once=1, stop_above=math.inf, pickled_at=None, **options):
    """Calls the searcher as Tune does. A trial that starts above `stop_above` is cut short."""
    search, configs = IDONESearch(DOMAINS, "loss", "min", seed=1, **options), []
    for first in range(0, trials, at_once):
        search = pickle.loads(pickle.dumps(search)) if first == pickled_at else search
        batch = {f"t{i}": search.suggest(f"t{i}") for i in range(first, first + at_once)}
        for trial, config in batch.items():
            floor = loss_of(config)
            for epoch in range(1, 7):
                result = {"loss": floor + 1 / epoch, "training_iteration": epoch}
                result["time_total_s"] = epoch * (1 + config["depth"])
                if epoch == 2 and floor > stop_above:
                    break
                search.on_trial_result(trial, result)
            search.on_trial_complete(trial, result | {"done": True})
        configs += batch.values()
    return configs, summarize(search).contenders


def told(model, trials):
    space = {"a": Int(0, 9), "b": Int(0, 9), "c": Choice(["u", "vv"]), "d": Float(0, 1, step=0.25)}
    optimizer, points = Optimizer(space, model=model, seed=1), []
    for _ in range(trials):
        points.append(optimizer.ask())
        optimizer.tell(points[-1], loss_of(points[-1]))
    return points


SITUATIONS = {
    "mixed": lambda: optimize(mixed, 40),
    "long": lambda: optimize(mixed, 170),
    "long on integers": lambda: optimize(integers, 220),
    "advanced": lambda: optimize(integers, 60, model="advanced"),
    "maximise": lambda: optimize(lambda t: -mixed(t), 25, directions=["maximize"]),
    "branches": lambda: optimize(branches, 50),
    "many branches": lambda: optimize(many_branches, 70),
    "nested ranges": lambda: optimize(nested_ranges, 50),
    "failures": lambda: optimize(failing, 35),
    "constraint": lambda: optimize(mixed, 35, constraints_func=lambda t: [t.params["x"] - 0.3]),
    "allowed": lambda: optimize(mixed, 30, allowed=lambda p: p["rate"] < 0.2),
    "cost": lambda: optimize(mixed, 30, cost=lambda t: 1 + t.params["depth"] ** 2),
    "two objectives": lambda: optimize(
        lambda t: (mixed(t), t.params["x"]), 30, directions=["minimize"] * 2
    ),
    "prior": lambda: optimize(mixed, 25, prior={"rate": 0.1, "depth": (1, 3)}),
    "source": lambda: optimize(mixed, 25, source_studies=[optimize(mixed, 30)]),
    "settles": lambda: optimize(mixed, 200, stop_when_settled=True),
    "IDONEPruner": lambda: optimize(training, 60, IDONEPruner()),
    "IDONEPruner on branches": lambda: optimize(lambda t: training(t, branches), 50, IDONEPruner()),
    "IDONEPruner and a constraint": lambda: optimize(
        training, 40, IDONEPruner(), constraints_func=lambda t: [t.params["x"] - 0.4]
    ),
    "MedianPruner": lambda: optimize(training, 45, optuna.pruners.MedianPruner()),
    "HyperbandPruner": lambda: optimize(training, 45, optuna.pruners.HyperbandPruner(1, 12)),
    "batches": in_batches,
    "resumed": resumed,
    "enqueued": lambda: resumed(lambda study: study.enqueue_trial({"depth": 7})),
    "fixed": lambda: resumed(fix_depth),
    "new parameter": lambda: resumed(objective=lambda t: mixed(t) + t.suggest_float("new", 0, 1)),
    "confirmed": confirmed,
    "Tune": tuned,
    "Tune, long": lambda: tuned(140),
    "Tune, four at once": lambda: tuned(32, at_once=4),
    "Tune, a scheduler": lambda: tuned(40, stop_above=1.2),
    "Tune, cost": lambda: tuned(cost="duration"),
    "Tune, allowed": lambda: tuned(allowed=lambda config: config["x"] > 0.6),
    "Tune, first points": lambda: tuned(points_to_evaluate=[{"depth": 2}], prior={"x": 0.5}),
    "Tune, restored": lambda: tuned(pickled_at=15),
    "Optimizer": lambda: told("pairwise", 40),
    "Optimizer, basic": lambda: told("basic", 40),
    "paper, basic": lambda: told(Basic(paper=True), 60),
    "paper, advanced": lambda: told(Advanced(paper=True), 60),
    "paper, on branches": lambda: optimize(branches, 30, model=Advanced(paper=True)),
}


def digest(outcome):
    if isinstance(outcome, optuna.Study):
        outcome = [(t.params, t.state.name, t.last_step) for t in outcome.trials]
    return hashlib.sha256(repr(outcome).encode()).hexdigest()[:16]


if __name__ == "__main__":
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or SITUATIONS:
        outcome = SITUATIONS[name]()
        print(f"{name}: {digest(outcome)}")
        if isinstance(outcome, optuna.Study):
            print(f"{name}, its summary: {digest(summarize(outcome, objective=0).contenders)}")
