"""`prior` and `source_studies` name parameters as configs do."""

import math
import pickle

import numpy as np
import optuna
import pytest
from objectives import count_warnings, run
from ray import tune
from searching import search_for, suggest_and_tell

from idone_integrations import IDONESampler, IDONESearch

ADAM = {"name": "adam", "rate": tune.loguniform(1e-5, 1e-2)}
SGD = {"name": "sgd", "rate": tune.loguniform(1e-3, 1), "momentum": tune.uniform(0, 1)}
SPACE = {
    "net": {"depth": tune.randint(1, 9), "shape": tune.choice([(4, 8), (16, 16), (2,)])},
    "optimizer": tune.choice([ADAM, SGD]),
    "widths": [tune.randint(1, 99), tune.randint(1, 99)],
    "act": tune.choice([math.sin, math.cos]),
    "epochs": 3,
}
GUESS = {
    "net": {"depth": 3, "shape": (16, 16)},
    "optimizer": {"name": "sgd", "rate": 0.005, "momentum": 0.9},
    "widths": [5, 70],
    "act": math.cos,
}


def loss(config):
    return (
        config["net"]["depth"]
        + config["optimizer"].get("momentum", 2)
        + len(config["net"]["shape"])
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_prior_is_a_part_of_a_config(seed):
    assert search_for(SPACE, seed=seed, prior=GUESS).suggest("t") == GUESS | {"epochs": 3}


@pytest.mark.parametrize("seed", range(3))
def test_a_flat_path_names_a_parameter_in_each_option_that_it_fits(seed):
    first = search_for(
        SPACE, seed=seed, prior={"net/depth": (2, 4), "optimizer/rate": 0.5}
    ).suggest("t")
    assert (first["net"]["depth"], first["optimizer"]["name"], first["optimizer"]["rate"]) == (
        3,
        "sgd",
        0.5,
    )


@pytest.mark.parametrize(
    ("prior", "name"),
    [
        ({"net": {"depth": "9"}}, "net/depth"),
        ({"optimizer": {"name": "lion"}}, "optimizer"),
        ({"optimizer/rate": None}, "rate"),
        ({"act": "relu"}, "act"),
    ],
)
def test_a_guess_that_does_not_fit_is_named(prior, name):
    with pytest.raises(ValueError, match=rf"prior\['.*{name}"):
        search_for(SPACE, prior=prior)


def test_an_unknown_name_gets_one_warning():
    with pytest.warns(UserWarning, match="'net/dept'.*'net/depth'") as said:
        search = search_for(SPACE, prior={"net": {"dept": 3}})
        search.set_search_properties("loss", "min", SPACE)
    assert count_warnings(said) == 1


def test_the_queue_comes_before_the_guess():
    search = search_for(SPACE, prior={"net/depth": 3}, points_to_evaluate=[{"net": {"depth": 7}}])
    assert [search.suggest(trial)["net"]["depth"] for trial in "ab"] == [7, 3]


def test_a_searcher_is_a_source_whatever_the_order_of_its_options():
    best = min(suggest_and_tell(source := search_for(SPACE), loss, 12), key=loss)
    other = SPACE | {"optimizer": tune.choice([SGD, ADAM])}
    assert search_for(other, source_studies=[source]).suggest("t") == best


def test_an_optuna_study_is_a_source():
    source = run(
        lambda t: (
            t.suggest_int("net/depth", 1, 8) + len(t.suggest_categorical("act", ["cos", "other"]))
        ),
        9,
    )
    first = search_for(SPACE, source_studies=[source]).suggest("t")
    assert (first["net"]["depth"], first["act"]) == (1, math.cos)


def test_a_checkpoint_holds_them_and_new_ones_win(tmp_path):
    suggest_and_tell(source := search_for(SPACE), loss, 8)
    search = search_for(SPACE, prior=GUESS, source_studies=[source])
    search.save(path := tmp_path / "checkpoint")
    restored, overruled = IDONESearch(), IDONESearch(prior={"net/depth": 8})
    restored.restore(path)
    overruled.restore(path)
    copy, expected = pickle.loads(pickle.dumps(search)), suggest_and_tell(search, loss, 7)
    assert suggest_and_tell(restored, loss, 7) == suggest_and_tell(copy, loss, 7) == expected
    first, second = suggest_and_tell(overruled, loss, 2)
    assert (first["net"]["depth"], second) == (8, expected[1])


@pytest.mark.newest_only
def test_a_job_in_which_every_trial_failed_is_a_source_of_nothing(fit, caplog):
    failed = fit(lambda config: 1 / 0, {"net": SPACE["net"]}, None, 1)
    assert search_for(SPACE, source_studies=[failed]).suggest("t") == search_for(SPACE).suggest("t")
    assert "1 trial, on 0 of" in caplog.text


@pytest.mark.newest_only
def test_any_job_is_a_source_for_any_front_end(fit):
    def train(config):
        return {"loss": config["net"]["depth"] + config["optimizer"].get("momentum", 2)}

    space = {name: SPACE[name] for name in ("net", "optimizer")}
    earlier = fit(train, space, None, 6)
    best = earlier.get_best_result().config
    with pytest.warns(UserWarning, match="Tune hides"):
        search = IDONESearch(source_studies=[earlier], prior={"size": 2})
        today = fit(train, space | {"size": tune.choice(np.arange(3))}, search, 1)
    assert today[0].config["net"] == best["net"]
    assert today[0].config["optimizer"] == pytest.approx(best["optimizer"])
    trial = optuna.create_study(sampler=IDONESampler(source_studies=[earlier])).ask()
    assert trial.suggest_int("net/depth", 1, 8) == best["net"]["depth"]
