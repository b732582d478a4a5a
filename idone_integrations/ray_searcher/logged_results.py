"""A trial's earlier results, from the file in which Tune logs them."""

import contextlib
import json
import warnings
from pathlib import PurePosixPath
from typing import Any

from ray.air.constants import EXPR_RESULT_FILE
from ray.tune.experiment import Trial


def logged_results(trial: Trial) -> list[dict[str, Any]]:
    """In order, and with its last result even if the file was saved before that."""
    results = []
    for line in _lines(trial):
        with contextlib.suppress(ValueError):  # a driver that is killed leaves half a line
            results.append(json.loads(line))
    return [*results, trial.last_result] if results else []


def _lines(trial: Trial) -> list[bytes]:
    if trial.storage is None:
        return []
    path = str(PurePosixPath(trial.storage.trial_fs_path, EXPR_RESULT_FILE))
    try:
        with trial.storage.storage_filesystem.open_input_stream(path) as file:
            return bytes(file.read()).splitlines()
    except OSError as error:
        warnings.warn(
            f"IDONEScheduler goes on without the earlier results of {trial}: {error}", stacklevel=2
        )
        return []
