"""A driver process for the tests of recovery: (start | restore | lose-a-node) FOLDER."""

import json
import os
import signal
import sys
import time
from pathlib import Path

import ray
from ray import train, tune
from ray.cluster_utils import Cluster

from idone_integrations import IDONEScheduler, IDONESearch

action, folder = sys.argv[1], Path(sys.argv[2])
SPACE = {"x": tune.randint(0, 21), "y": tune.randint(0, 21)}
TRIALS = 16
EXCESSES = [0] if action == "lose-a-node" else [30, 12, 4, 1, 0]
configs = tune if hasattr(tune, "RunConfig") else train  # Train's until Ray 2.43


def trainable(config):
    time.sleep(0.3)
    node = ray.get_runtime_context().get_node_id()
    (folder / f"node-{node}").touch()
    while action == "lose-a-node" and len(list(folder.glob("node-*"))) < 2:
        time.sleep(0.1)  # or one node could finish everything before the other has an actor
    floor = (config["x"] - 2) ** 2 + (config["y"] - 5) ** 2
    for excess in EXCESSES:
        configs.report({"loss": floor + excess, "node": node})


class Sabotage(tune.Callback):
    """Strikes once, when `ready` holds for the finished trials."""

    def __init__(self, ready, strike):
        self.ready, self.strike = ready, strike

    def on_step_begin(self, iteration, trials, **info):
        finished = [trial for trial in trials if trial.status == "TERMINATED"]
        if not (folder / "struck").exists() and self.ready(finished):
            (folder / "struck").write_text(json.dumps([trial.trial_id for trial in finished]))
            self.strike()


def tuner(sabotage):
    search = IDONESearch(seed=0)
    config = tune.TuneConfig("min", "loss", search, IDONEScheduler(), TRIALS, reuse_actors=True)
    retries = configs.FailureConfig(max_failures=3)
    place = configs.RunConfig(
        name="run", storage_path=str(folder), failure_config=retries, callbacks=[sabotage]
    )
    return tune.Tuner(trainable, param_space=SPACE, tune_config=config, run_config=place)


def snapshot_in(place):
    return {file.name: file.read_bytes() for file in Path(place).glob("*state-*")}


def saved(finished):
    """Whether storage holds a whole snapshot with six finished trials."""
    if len(finished) < 6:
        return False
    # Tune copies its snapshot to storage in a thread, and a kill meanwhile leaves files cut short.
    # It starts no other copy while a callback runs, so waiting here lets this one end.
    earlier, stored = None, snapshot_in(folder / "run")
    while stored != earlier:
        time.sleep(0.5)
        earlier, stored = stored, snapshot_in(folder / "run")
    if stored != snapshot_in(finished[0].local_experiment_path):
        return False
    [state] = (folder / "run").glob("experiment_state-*.json")
    return state.read_text().count("TERMINATED") >= 6


def remove_worker_node():
    sys.cluster.remove_node(sys.worker_node, allow_graceful=False)


if action == "lose-a-node":
    # Kept on `sys`, because Tune pickles callbacks together with the globals that they name.
    sys.cluster = Cluster(True, head_node_args={"num_cpus": 1, "include_dashboard": False})
    # The driver joins first, or Ray may attach it to the node that is going to be removed.
    ray.init(address=sys.cluster.address)
    sys.worker_node = sys.cluster.add_node(num_cpus=1)
    both = Sabotage(lambda done: len({t.last_result["node"] for t in done}) > 1, remove_worker_node)
    results = tuner(both).fit()
    ray.shutdown()
    sys.cluster.shutdown()
else:
    ray.init(address="local", include_dashboard=False, num_cpus=2)
    if action == "start":
        tuner(Sabotage(saved, lambda: os.killpg(0, signal.SIGKILL))).fit()
    results = tune.Tuner.restore(str(folder / "run"), trainable, param_space=SPACE).fit()

ended = [result for result in results if "loss" in result.metrics]
trials = {
    last["trial_id"]: [
        config,
        last["loss"],
        last["training_iteration"] < len(EXCESSES),
        last["node"],
    ]
    for config, last in ((result.config, result.metrics) for result in ended)
}
(folder / "trials.json").write_text(json.dumps(trials))
