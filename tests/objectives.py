"""Objectives and helpers that several test modules share."""

import subprocess
import sys
from pathlib import Path

import optuna

from idone_integrations import IDONESampler, Int

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "fixtures"
TARGET = {"a": 2, "b": 5, "c": 8, "d": 11}
BOWL_SPACE = dict.fromkeys(TARGET, Int(0, 20))


def bowl_at(params):
    return sum((params[name] - target) ** 2 for name, target in TARGET.items())


def bowl(trial):
    return bowl_at({name: trial.suggest_int(name, 0, 20) for name in TARGET})


def grid(trial):
    return (trial.suggest_int("x", 0, 4) - 1) ** 2 + (trial.suggest_int("y", 0, 4) - 3) ** 2


def count_warnings(said):
    """Without the garbage collector's, about files that an earlier test's Ray left open."""
    return sum(warning.category is not ResourceWarning for warning in said)


def new_study(model="pairwise", seed=0, *, sampler=None, **settings):
    sampler = sampler or IDONESampler(model=model, seed=seed)
    return optuna.create_study(sampler=sampler, **settings)


def run(objective, trials, model="pairwise", seed=0, **settings):
    study = new_study(model, seed, **settings)
    study.optimize(objective, trials, catch=ArithmeticError)
    return study


def sequence(study):
    return [trial.params for trial in study.trials]


def distinct(trials):
    return len({repr(sorted(getattr(trial, "params", trial).items())) for trial in trials})


def drive(optimizer, objective, trials):
    points = []
    for _ in range(trials):
        points.append(optimizer.ask())
        optimizer.tell(points[-1], objective(points[-1]))
    return points


def python(*arguments, **options):
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, **options)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-4000:]
    return done.stdout
