"""One worker process of a shared study: STORAGE STUDY TRIALS WORKERS FOLDER [die]."""

import os
import signal
import sys
import time
from pathlib import Path

import optuna
from optuna.storages.journal import JournalFileBackend, JournalStorage

from idone_integrations import IDONESampler

location, name, trials, workers, folder, *die = sys.argv[1:]


def objective(trial):
    x = [trial.suggest_int(name, 0, 20) for name in "abcd"]
    if die:
        os.kill(os.getpid(), signal.SIGKILL)
    return sum((value - target) ** 2 for value, target in zip(x, (2, 5, 8, 11), strict=True))


storage = location if "://" in location else JournalStorage(JournalFileBackend(location))
study = optuna.load_study(study_name=name, storage=storage, sampler=IDONESampler(seed=0))
# All start together, or the first would finish before the last has imported Optuna.
Path(folder, f"ready-{os.getpid()}").touch()
while len(list(Path(folder).glob("ready-*"))) < int(workers):
    time.sleep(0.01)
study.optimize(objective, int(trials))
