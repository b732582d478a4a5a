"""A trial's earlier results, from the file in which Tune logs them."""

import contextlib
import json
import warnings
from typing import Any

from ray.air.constants import EXPR_RESULT_FILE
from ray.tune.experiment import Trial


def logged_results(trial: Trial) -> list[dict[str, Any]]:
    """In order, and with its last result even if the file was saved before that."""
    if (storage := trial.storage) is None:
        return []
    results, path = [], f"{storage.trial_fs_path}/{EXPR_RESULT_FILE}"
    try:
        with storage.storage_filesystem.open_input_stream(path) as file:
            for line in bytes(file.read()).splitlines():
                with contextlib.suppress(ValueError):  # a driver that is killed leaves half a line
                    results.append(json.loads(line))
    except OSError as error:
        warnings.warn(f"IDONEScheduler lacks the earlier results of {trial}: {error}", stacklevel=2)
    return [*results, trial.last_result] if results else []
