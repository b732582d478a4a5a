import json
import math
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from objectives import distinct
from ray import tune
from searching import history_of, interrupted_once, reporting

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


@pytest.mark.newest_only
@pytest.mark.parametrize("fate", ["cut short", "empty", "old"])
def test_trials_that_the_checkpoint_lacks_are_read_from_their_logs(fit, fate, tmp_path):
    def trainable(config):
        for epoch in range(1, 4):
            reporting.report({"loss": config["f"](config["x"]) + 1 / epoch})

    class KeepsAnOldOne(IDONESearch):
        def suggest(self, trial_id):
            if not (tmp_path / "old").exists():
                self.save(tmp_path / "old")
            return super().suggest(trial_id)

    space = {"x": tune.randint(0, 6), "f": tune.choice([math.sqrt, math.exp])}
    search = KeepsAnOldOne(seed=0, points_to_evaluate=[{"x": x} for x in (1, 3, 5)])
    place = interrupted_once(tmp_path / "flag", lambda result: result["config"]["x"] == 5)
    first = fit(trainable, space, search, 7, max_concurrent_trials=1, place=place)
    (file,) = Path(first.experiment_path).glob("searcher-state-*")
    old = (tmp_path / "old").read_bytes()
    file.write_bytes({"cut short": file.read_bytes()[:200], "empty": b"", "old": old}[fate])
    with pytest.warns(UserWarning, match="3 trials were read from Tune's logs") as said:
        results = tune.Tuner.restore(first.experiment_path, trainable, param_space=space).fit()
    assert sum("Tune's logs" in str(warning.message) for warning in said) == 1
    assert {each.path for each in first} < {each.path for each in results}
    assert distinct(result.config for result in results) == len(results) == 7
    later = IDONESearch()
    later.restore_from_dir(results.experiment_path)
    learnt = sorted(values[0] for _, values, *_ in history_of(later) if values)
    assert learnt == sorted(each.metrics["loss"] for each in results if not each.error)
