from collections import namedtuple

import numpy as np
import pytest
from objectives import distinct
from optuna.distributions import FloatDistribution
from ray import tune
from ray.tune.search import Searcher, sample
from searching import search_for, suggest_and_tell

from idone_integrations import IDONESearch


@pytest.mark.parametrize(
    "domain",
    [
        tune.randint(-2, 5),
        tune.randint(3, 4),
        tune.lograndint(1, 20),
        tune.qrandint(1, 10, 3),
        tune.qrandint(-10, 10, 5),
        tune.qrandint(1, 6, 1),
        tune.qlograndint(1, 20, 4),
        tune.qlograndint(2, 9, 1),
        tune.quniform(0, 1, 0.1),
        tune.quniform(-0.3, 0.9, 0.3),
        tune.quniform(2, 10, 2),
        tune.qloguniform(0.05, 1, 0.05),
        tune.qloguniform(1e-4, 1e-3, 5e-5),
        tune.choice([None, [1, 2], {"a": 1}, {}, (3,), len, 1, True, 1.0, "x", "x"]),
    ],
    ids=lambda domain: domain.domain_str,
)
def test_a_finite_domain_gives_exactly_rays_values_and_types(domain):
    rng = np.random.default_rng(0)
    rays = {repr(domain.sample(random_state=rng)) for _ in range(3000)}
    ours = suggest_and_tell(search_for({"x": domain}, stop_when_exhausted=True), lambda c: 0, 99)
    assert sorted(repr(config["x"]) for config in ours) == sorted(rays - {"-0.0"})


@pytest.mark.parametrize(
    "domain",
    [tune.uniform(-1, 3), tune.loguniform(1e-6, 1), tune.randn(5, 2), tune.qrandn(1, 9, 0.2)],
)
def test_a_wide_domain_starts_with_rays_distribution(domain):
    search = search_for({"x": domain, "y": tune.uniform(0, 1)}, n_startup_trials=100)
    ours = [search.suggest(str(i))["x"] for i in range(100)]
    rays = domain.sample(size=20_000, random_state=0)
    assert {type(x) for x in ours} == {float}
    shares = np.searchsorted(np.sort(rays), np.quantile(ours, [0.1, 0.5, 0.9])) / len(rays)
    assert shares == pytest.approx([0.1, 0.5, 0.9], abs=0.03)


def test_qrandn_gives_rays_own_multiples():
    ours = suggest_and_tell(search_for({"x": tune.qrandn(0.33, 2, 0.1)}), lambda c: c["x"], 20)
    assert all(config["x"] == np.round(config["x"] / 0.1) * 0.1 for config in ours)


def test_randn_is_searched_into_its_tails(model):
    search = search_for({"x": tune.randn(0, 1)}, model=model)
    assert max(c["x"] for c in suggest_and_tell(search, lambda c: abs(c["x"] - 2.5), 40)) > 2


def test_nesting_slashes_and_constants_keep_their_shape():
    Pair = namedtuple("Pair", "left right")
    space = {
        "a/b": tune.randint(0, 2),
        "a": {"b": tune.randint(10, 12), "constant": "c"},
        "list": [7, tune.randint(20, 21), ({"deep": tune.choice(["only"])},)],
        "pair": Pair(tune.randint(1, 2), None),
        3: [],
    }
    configs = suggest_and_tell(search_for(space, stop_when_exhausted=True), lambda c: 0, 9)
    assert {(c["a/b"], c["a"]["b"]) for c in configs} == {(0, 10), (0, 11), (1, 10), (1, 11)}
    config = configs[0]
    assert config["list"] == [7, 20, ({"deep": "only"},)]
    assert (config["a"]["constant"], config["pair"].left, config[3]) == ("c", 1, [])


def test_domains_in_a_choice_form_a_conditional_space(model):
    inner = tune.choice([None, tune.randint(0, 3)])
    space = {"m": tune.choice(["plain", {"depth": tune.randint(0, 4)}, {"inner": inner}])}
    search = search_for(space, model=model, stop_when_exhausted=True)
    configs = suggest_and_tell(search, lambda c: len(repr(c)), 99)
    expected = [
        "plain",
        *({"depth": d} for d in range(4)),
        *({"inner": i} for i in (None, 0, 1, 2)),
    ]
    assert sorted(repr(config["m"]) for config in configs) == sorted(map(repr, expected))


def test_sample_from_in_the_searchers_own_space_sees_the_config():
    space = {"twice": tune.sample_from(lambda c: 2 * c["x"]), "x": tune.randint(0, 99)}
    configs = suggest_and_tell(search_for(space), lambda c: c["x"], 12)
    assert all(config["twice"] == 2 * config["x"] for config in configs)
    assert distinct(configs) == 12


def test_a_rule_sees_the_nested_config():
    def allowed(config):
        return config["net"]["width"] % config["heads"] == 0

    space = {"net": {"width": tune.randint(8, 200)}, "heads": tune.randint(2, 13)}
    assert all(map(allowed, suggest_and_tell(search_for(space, allowed=allowed), len, 20)))


@pytest.mark.parametrize(
    ("space", "message"),
    [
        ({"a": {"x": tune.grid_search([1, 2])}}, "'a/x' is a grid_search.*tune.choice"),
        ({"x": tune.choice([tune.grid_search([1])])}, "grid_search.*tune.choice"),
        ({"x": tune.choice([])}, "'x' is tune.choice.*at least one"),
        ({"x": tune.randint(5, 5)}, "'x': no value lies between 5 and 5"),
        ({"x": tune.uniform(2, 1)}, "'x': low must not exceed high"),
        ({"x": type("Own", (sample.Domain,), {"sampler": sample.Uniform()})()}, "'x': Own with"),
        ({"x": 1}, "at least one domain"),
    ],
)
def test_a_bad_space_is_named_wherever_it_is_given(space, message):
    with pytest.raises(ValueError, match=message):
        IDONESearch(space)
    with pytest.raises(ValueError, match=message):
        IDONESearch().set_search_properties("loss", "min", space)


@pytest.mark.parametrize(
    "space",
    [
        lambda trial: trial.suggest_float("x", 0, 1),
        {"x": FloatDistribution(0, 1)},
        {"y": tune.uniform(0, 1), "net": [{"x": FloatDistribution(0, 1)}]},
        {"y": tune.choice([None, FloatDistribution(0, 1)])},
    ],
)
def test_a_space_for_optuna_is_refused_with_the_recipe(space):
    with pytest.raises(ValueError, match=r"OptunaSearch\(space, sampler=IDONESampler\(\)\)"):
        IDONESearch(space)


def test_a_suggestion_leaves_out_what_tune_puts_back():
    search, x = IDONESearch(), tune.randint(1, 2)
    space = {"x": x, "epochs": 3, "net": {"y": x, "bias": True}, "data": {"path": "p"}, "l": [x, 7]}
    search.set_search_properties("loss", "min", space)
    assert search.suggest("t") == {"x": 1, "net": {"y": 1}, "l": [1, 7]}


def test_a_second_space_is_refused_but_constants_and_the_metric_are_taken():
    search = IDONESearch({"x": tune.randint(0, 2)}, stop_when_exhausted=True)
    with pytest.warns(UserWarning, match="'y' was not searched"):
        assert not search.set_search_properties("loss", "min", {"y": tune.randint(0, 2)})
    assert search.set_search_properties("loss", "min", {"epochs": 3})
    assert distinct(suggest_and_tell(search, len, 2)) == 2
    assert search.suggest("one more") == search.suggest("and another") == Searcher.FINISHED


def test_it_says_what_it_lacks():
    with pytest.raises(ValueError, match="no search space"):
        IDONESearch(metric="loss", mode="min").suggest("t")
    with pytest.raises(ValueError, match="no mode"):
        IDONESearch({"x": tune.uniform(0, 1)}).suggest("t")


def test_a_fractional_q_on_integers_is_refused_and_not_rounded():
    with pytest.raises(ValueError, match=r"q must be .*2\.5"):
        search_for({"x": tune.qrandint(0, 10, 2.5)})
