import math

import numpy as np
import pytest
from objectives import BOWL_SPACE, TARGET, bowl_at, count_warnings, distinct, drive
from ray import tune
from ray.tune.result import DEFAULT_METRIC
from ray.tune.search import Repeater
from scipy.spatial.distance import pdist
from searching import BOWL_DOMAINS, history_of, search_for, suggest_and_tell

from idone_integrations import IDONESearch, Optimizer


@pytest.mark.parametrize(
    ("metric", "mode", "result"),
    [
        ("loss", "min", lambda v: {"loss": v}),
        ("score", "max", lambda v: {"score": np.float32(-v)}),
        ("eval/loss", "min", lambda v: {"eval/loss": v}),
        ("eval/loss", "min", lambda v: {"eval": {"loss": v}}),
        (None, "min", lambda v: {DEFAULT_METRIC: v}),
        (["loss", "time"], ["min", "obs"], lambda v: {"loss": v}),
    ],
)
def test_any_metric_gives_the_cores_own_sequence(model, metric, mode, result):
    search = search_for(metric=metric, mode=mode, model=model)
    configs = suggest_and_tell(search, lambda config: result(bowl_at(config)), 20)
    assert configs == drive(Optimizer(BOWL_SPACE, model=model, seed=0), bowl_at, 20)


def test_several_objectives():
    search = search_for(metric=["near", "total"], mode=["min", "max"])
    suggest_and_tell(search, lambda c: {"near": bowl_at(c), "total": sum(c.values())}, 70)
    assert search.recommend(objective=0).value < 30
    assert search.recommend(objective=1).value > 70


@pytest.mark.parametrize(
    ("metric", "mode", "message"),
    [("loss", "lowest", "'min' or 'max'.*'lowest'"), (["a", "b"], ["min"], "one mode for each")],
)
def test_a_bad_mode_is_named(metric, mode, message):
    with pytest.raises(ValueError, match=message):
        IDONESearch(metric=metric, mode=mode)


@pytest.mark.parametrize(
    "own",
    [{"metric": "loss"}, {"mode": "min"}, {"metric": ["accuracy", "loss"]}],
    ids=["a borrowed mode", "a borrowed metric", "one mode for two"],
)
def test_a_metric_with_anothers_mode_is_named(own):
    with pytest.warns(UserWarning, match="IDONESearch has .*'(loss|min)'.*'accuracy' with 'max'"):
        IDONESearch(**own).set_search_properties("accuracy", "max", BOWL_DOMAINS)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("own", "tuners"),
    [
        (("loss", "min"), ("accuracy", "max")),
        (("loss", None), ("loss", "min")),
        (("loss", None), (None, "min")),
        ((None, "min"), ("loss", None)),
    ],
)
def test_a_metric_with_its_own_mode_is_taken_in_silence(own, tuners):
    search = IDONESearch(None, *own)
    search.set_search_properties(*tuners, BOWL_DOMAINS)
    assert (search.metric, search.mode) == ("loss", "min")


@pytest.mark.parametrize(
    "ending", [{"error": True}, {"result": {"loss": math.nan}}, {"result": {"loss": math.inf}}]
)
def test_a_region_that_ends_badly_is_left(ending):
    search, bad = search_for(), []
    for i in range(100):
        config = search.suggest(str(i))
        bad.append(config["d"] > 8)
        search.on_trial_complete(
            str(i), **(ending if bad[-1] else {"result": {"loss": bowl_at(config)}})
        )
    assert sum(bad[50:]) <= (12 if "inf" not in repr(ending) else 25)
    assert search.recommend().value < 30


def test_a_trial_stopped_while_pending_frees_its_point():
    search = search_for({"x": tune.randint(0, 3)}, stop_when_exhausted=True)
    search.suggest("stopped")
    search.on_trial_complete("stopped")
    assert history_of(search) == []
    assert distinct(suggest_and_tell(search, len, 9)) == 3


def train(search, trial_id, losses, *, stopped):
    """Tune does not pass on the result on which a scheduler stops a trial."""
    config = search.suggest(trial_id)
    results = [{"loss": loss, "training_iteration": i} for i, loss in enumerate(losses, start=1)]
    for result in results[: -1 if stopped else None]:
        search.on_trial_result(trial_id, result)
    search.on_trial_complete(trial_id, results[-1])
    return config


def test_a_stopped_trial_is_judged_by_its_peers_at_that_step():
    search = search_for()
    best = train(search, "long", [1, 5, 10], stopped=False)  # a cost that adds up
    train(search, "worse", [3, 15, 30], stopped=False)
    train(search, "stopped", [2], stopped=True)
    assert history_of(search)[-1][1] == (20,)
    assert search.recommend().params == best


def test_a_trial_that_ends_early_by_itself_is_complete():
    search = search_for()
    train(search, "long", [9, 8, 7, 6], stopped=False)
    short = train(search, "short", [10, 2], stopped=False)
    train(search, "other", [30, 20, 10, 9], stopped=False)
    assert history_of(search)[1][1:] == ((2,), {}, False, False)
    assert search.recommend().params == short


def test_a_metric_missing_from_the_last_result_is_taken_from_an_earlier_one():
    search = search_for()
    search.suggest("t")
    search.on_trial_result("t", {"loss": 4, "training_iteration": 1})
    search.on_trial_complete("t", {"saved": True, "training_iteration": 2})
    assert search.recommend().value == 4


@pytest.mark.parametrize("result", [{"acc": 1, "val": 2}, {"acc": 1, "loss": "high"}])
def test_a_metric_that_never_comes_is_said_once_with_the_keys_that_did(result):
    with pytest.warns(UserWarning, match="metric 'loss'.*reported {'acc': 1, ") as said:
        suggest_and_tell(search_for(), lambda config: result, 3)
    assert count_warnings(said) == 1


def test_repeaters_mean_counts_even_if_the_last_repeat_failed():
    search = search_for()
    repeater = Repeater(search, repeat=2)
    for trial_id in "ab":
        repeater.suggest(trial_id)
    repeater.on_trial_complete("a", {"loss": 3})
    repeater.on_trial_complete("b", error=True)
    assert search.recommend().value == 3


def test_resumed_and_restarted_trials_count_once():
    search = search_for({"a/b": tune.randint(0, 99), "n": {"k": tune.choice([{"z": 1}, [2]])}})
    search.suggest("resumed")
    search.on_trial_complete("resumed", error=True)
    for _ in range(2):
        search.on_trial_complete("resumed", {"loss": 5})
    search.on_trial_result("restarted", {"loss": 2})
    search.on_trial_complete("restarted", {"loss": 1, "config/a/b": 7, "config/n/k/z": 1})
    search.on_trial_complete("unknown", error=True)
    assert [entry[1] for entry in history_of(search)] == [(), (5,), (1,)]
    assert search.recommend().params == {"a/b": 7, "n": {"k": {"z": 1}}}


def test_64_pending_trials_differ_and_spread_out(model):
    search = search_for(model=model)
    done = suggest_and_tell(search, bowl_at, 30)
    pending = [search.suggest(str(i)) for i in range(64)]
    assert distinct(done + pending) == 94
    assert pdist([list(config.values()) for config in pending]).mean() > 4


def test_a_used_up_space_never_answers_none():
    search = search_for({"x": tune.choice("p")})
    with pytest.warns(UserWarning, match="exhausted"):
        assert [search.suggest(str(i)) for i in range(3)] == [{"x": "p"}] * 3


def test_points_to_evaluate_come_first_whole_or_partial():
    space = {"x": tune.randint(0, 9), "m": tune.choice(["none", {"depth": tune.randint(0, 9)}])}
    points = [{"x": 1, "m": {"depth": 4}}, {"x": 2}, {"m": "none"}]
    configs = suggest_and_tell(search_for(space, points_to_evaluate=points), len, 20)
    assert (configs[0], configs[1]["x"], configs[2]["m"]) == (points[0], 2, "none")
    assert distinct(configs) == 20


@pytest.mark.parametrize(
    ("domain", "value"),
    [
        (tune.loguniform(1e-5, 1e-3), 0.01),
        (tune.loguniform(1e-5, 1e-3), 0),
        (tune.uniform(0, 1), math.inf),
        (tune.quniform(0, 1, 0.1), 0.15),
        (tune.qrandint(0, 9, 3), 4),
        (tune.randint(1, 9), 2.5),
        (tune.randint(1, 9), None),
        (tune.choice(["relu", "tanh"]), "gelu"),
        (tune.choice([None, tune.randint(1, 9)]), 20),
        (
            tune.choice([{"name": "sgd", "lr": tune.uniform(0, 1)}]),
            {"name": "new", "lr": 0, "b": 1},
        ),
        ([tune.randint(1, 9), tune.randint(1, 9)], [1, 2, 3]),
        ({"size": tune.randint(1, 9)}, None),
        (3, 5),
    ],
)
def test_a_first_point_outside_the_space_runs_as_given_and_is_learnt_from(domain, value, model):
    point = {"p": value, "x": 0.25}
    space = {"p": domain, "x": tune.uniform(0, 1)}
    with pytest.warns(UserWarning, match="points_to_evaluate: {'p.*outside the space"):
        search = search_for(space, points_to_evaluate=[point], model=model)
        first, *_ = suggest_and_tell(search, lambda config: abs(config["x"] - 0.25), 9)
    assert repr(first) == repr(point)
    params, values, *_ = history_of(search)[0]
    assert (params["x"], values) == (0.25, (0,))
    assert search.recommend().params["p"] != value


def test_the_model_knows_how_far_outside_a_point_was():
    with pytest.warns(UserWarning, match="outside"):
        search = search_for(points_to_evaluate=[{"a": 30}])
        suggest_and_tell(search, bowl_at, 1)
    assert history_of(search)[0][0]["a"] == 30


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"points_to_evaluate": [{"e": 1}]}, "'e' is not in the search space"),
        ({"points_to_evaluate": {"a": 1}}, "must be a list of dicts"),
        ({"points_to_evaluate": [TARGET], "evaluated_rewards": [1, 2]}, "each of the 1 points"),
        ({"points_to_evaluate": [TARGET], "evaluated_rewards": ["x"]}, "must be a number, got 'x'"),
    ],
)
def test_bad_points_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        search_for(**options)


def test_evaluated_points_are_learnt_from_even_before_the_space_is_known():
    rows = np.random.default_rng(0).integers(21, size=(60, 4)).tolist()
    points = [dict(zip(TARGET, row, strict=True)) for row in rows]
    rewards = [-bowl_at(point) for point in points[:20]]
    search = IDONESearch(points_to_evaluate=points[:20], evaluated_rewards=rewards, seed=0)
    for point in points[20:40]:
        search.add_evaluated_point({**point, "epochs": 3}, -bowl_at(point))
    search.set_search_properties("score", "max", BOWL_DOMAINS)
    for point in points[40:]:
        search.add_evaluated_point(point, -bowl_at(point))
    search.add_evaluated_point({**TARGET, "a": 30}, None, error=True)
    search.add_evaluated_point({**TARGET, "a": 19}, 999, pruned=True)
    assert len(history_of(search)) == 62
    assert search.recommend().params == min(points, key=bowl_at)
    assert bowl_at(search.suggest("t")) < 40
