import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from objectives import distinct
from searching import history_of

from idone_integrations import IDONESearch


def drive(action, folder):
    command = [sys.executable, str(Path(__file__).with_name("driver.py")), action, str(folder)]
    environment = {**os.environ, "TUNE_GLOBAL_CHECKPOINT_S": "0.2"}
    return subprocess.run(command, env=environment, start_new_session=True, timeout=300).returncode


def check_that_the_model_has_every_trial(folder):
    trials = json.loads((folder / "trials.json").read_text())
    search = IDONESearch()
    search.restore_from_dir(folder / "run")
    learnt = [(p, stopped or values[0]) for p, values, *_, stopped in history_of(search) if values]
    ran = [(config, stopped or float(value)) for config, value, stopped, _ in trials.values()]
    assert sorted(map(repr, learnt)) == sorted(map(repr, ran))
    assert distinct(config for config, *_ in trials.values()) == len(trials)
    return trials


@pytest.mark.newest_only
def test_a_killed_driver_is_restored(offline, tmp_path):
    assert drive("start", tmp_path) == -signal.SIGKILL
    finished_before = json.loads((tmp_path / "struck").read_text())
    assert drive("restore", tmp_path) == 0
    trials = check_that_the_model_has_every_trial(tmp_path)
    assert len(trials) == 16
    assert (
        sum(stopped for key, (_, _, stopped, _) in trials.items() if key not in finished_before)
        >= 2
    )
    assert 6 <= len(finished_before) < 16
    assert len(trials.keys() & finished_before) >= 6


@pytest.mark.newest_only
def test_an_experiment_outlives_one_of_two_nodes(offline, tmp_path):
    assert drive("lose-a-node", tmp_path) == 0
    trials = check_that_the_model_has_every_trial(tmp_path)
    assert len(trials) >= 15  # Tune may give up the trial whose actor it was just reusing
    assert len({node for *_, node in trials.values()}) == 2
    assert len(json.loads((tmp_path / "struck").read_text())) < 16
