import os
import pickle

import pytest
from objectives import TARGET, bowl_at
from ray import cloudpickle, tune
from searching import BOWL_DOMAINS, search_for, suggest_and_tell

from idone_integrations import IDONESearch, Int
from idone_integrations.ray_searcher import checkpoint


class Thing:
    pass


def test_after_restore_the_suggestions_are_those_that_would_have_come(model, tmp_path):
    def score(config):
        return {"score": -bowl_at(config)}

    space = {**BOWL_DOMAINS, "x": tune.choice([0.5, {"y": tune.loguniform(1, 9)}])}
    search = search_for(space, "score", "max", None, model=model, allowed=lambda c: c["a"] != 3)
    suggest_and_tell(search, score, 25)
    pending = search.suggest("pending")
    search.save(tmp_path / "checkpoint")
    restored = IDONESearch()
    restored.restore(tmp_path / "checkpoint")
    for each in (search, restored):
        each.on_trial_complete("pending", score(pending))
    assert suggest_and_tell(restored, score, 15) == suggest_and_tell(search, score, 15)
    assert (restored.metric, restored.mode) == ("score", "max")


def test_choices_of_objects_and_lambdas_survive(tmp_path):
    search = search_for({"x": tune.choice([Thing(), Thing(), lambda: 1])}, stop_when_exhausted=True)
    suggest_and_tell(search, len, 2)
    search.save_to_dir(tmp_path)
    restored = IDONESearch()
    restored.restore_from_dir(tmp_path)
    assert len(suggest_and_tell(restored, len, 9)) == 1


def test_it_can_be_pickled_before_it_is_configured():
    search = cloudpickle.loads(cloudpickle.dumps(IDONESearch(points_to_evaluate=[TARGET])))
    search.set_search_properties("loss", "min", BOWL_DOMAINS)
    assert search.suggest("t") == TARGET
    assert not hasattr(search, "searcher")  # Tune would take it for a wrapper


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data[: len(data) // 2], "damaged"),
        (lambda data: data[:-9] + bytes([data[-9] ^ 1]) + data[-8:], "damaged"),
        (lambda data: b"", "damaged, or is not a checkpoint"),
        (lambda data: cloudpickle.dumps({}), "not a checkpoint of IDONESearch"),
        (lambda data: data.replace(b"format 1", b"format 2", 1), "format 2.*upgrade"),
    ],
)
def test_a_damaged_or_newer_checkpoint_is_refused_and_changes_nothing(damage, message, tmp_path):
    path, search = tmp_path / "checkpoint", search_for()
    search.save(path)
    path.write_bytes(damage(path.read_bytes()))
    suggest_and_tell(search, bowl_at, 3)
    with pytest.raises(ValueError, match=message):
        search.restore(path)
    assert search.suggest("t") == suggest_and_tell(search_for(), bowl_at, 4)[3]


def test_a_save_that_fails_leaves_the_old_checkpoint(tmp_path, monkeypatch):
    def disk_full(descriptor):
        raise OSError("No space left on device")

    path, search = tmp_path / "checkpoint", search_for()
    search.save(path)
    before = path.read_bytes()
    suggest_and_tell(search, bowl_at, 3)
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError, match="No space"):
        search.save(path)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("cost", ["duration", lambda result: result["time_total_s"]])
def test_costs_steer_the_search_and_survive(cost, tmp_path):
    def train(config):
        return {"loss": (config["x"] - 0.3) ** 2, "time_total_s": 1000 ** config["size"]}

    space, configs = {"size": tune.uniform(0, 1), "x": tune.uniform(0, 1)}, []
    for seed in range(4):
        search = search_for(space, seed=seed, cost=cost)
        suggest_and_tell(search, train, 6)
        search.save(tmp_path / "checkpoint")
        restored = IDONESearch()
        restored.restore(tmp_path / "checkpoint")
        configs += suggest_and_tell(restored, train, 20)
    assert sum(config["size"] < 0.3 for config in configs) >= 60  # about 66, and 32 without costs


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({}, (True, "Basic")),
        ({"stop_when_exhausted": False, "model": "pairwise"}, (False, "Pairwise")),
    ],
)
def test_an_option_that_was_given_wins_even_if_it_is_the_default(given, expected, tmp_path):
    search_for(stop_when_exhausted=True, model="basic").save(tmp_path / "checkpoint")
    later = cloudpickle.loads(cloudpickle.dumps(IDONESearch(**given)))
    later.restore(tmp_path / "checkpoint")
    options = later._experiment.engine.options
    assert (options.stop_when_exhausted, type(options.model).__name__) == expected


def test_a_newer_checkpoint_asks_for_an_upgrade_before_its_classes_are_looked_up(tmp_path):
    payload = pickle.dumps({"format": 99, "new": Int(0, 1)}).replace(b"Int", b"New")
    checkpoint.write(tmp_path / "checkpoint", payload)
    with pytest.raises(ValueError, match=r"format 99.*upgrade"):
        IDONESearch().restore(tmp_path / "checkpoint")


def test_saving_into_a_missing_folder_names_the_users_path(tmp_path):
    with pytest.raises(FileNotFoundError, match="missing/mine"):
        search_for().save(tmp_path / "missing" / "mine")


def test_a_metric_that_is_no_name_is_refused_at_once():
    with pytest.raises(ValueError, match="metric must be a name"):
        IDONESearch(metric=3)
