import pytest
from objectives import bowl, distinct, new_study, run
from optuna.trial import TrialState

from idone_integrations import IDONESampler

FEATURES = [f"f{i}" for i in range(30)]


def features(trial):
    return -sum(i * trial.suggest_int(name, 0, 1) for i, name in enumerate(FEATURES))


def test_no_trial_is_outside_the_rule(model):
    def allowed(params):
        return sum(params[name] for name in FEATURES) <= 5

    study = run(features, 25, sampler=IDONESampler(model=model, seed=0, allowed=allowed))
    assert all(allowed(trial.params) for trial in study.trials)
    assert allowed(study.sampler.recommend(study).params)
    assert distinct(study.trials) == 25


def test_a_rule_that_can_judge_a_part_guides_the_first_trial_too():
    study = run(features, 1, sampler=IDONESampler(allowed=lambda p: sum(p.values()) <= 5))
    assert sum(study.trials[0].params.values()) <= 5


def test_an_enqueued_first_trial_shows_the_space():
    study = new_study(sampler=IDONESampler(allowed=lambda p: p["a"] + p["b"] + p["c"] == 3))
    study.enqueue_trial({"a": 1, "b": 1, "c": 1, "d": 1})
    study.optimize(bowl, 15)
    assert {t.params["a"] + t.params["b"] + t.params["c"] for t in study.trials} == {3}


def test_a_rule_on_one_branch(model):
    def objective(trial):
        if trial.suggest_categorical("kind", ["linear", "attention"]) == "linear":
            return 500 + trial.suggest_float("rate", 0, 1)
        return trial.suggest_int("width", 32, 256) - trial.suggest_int("heads", 2, 12)

    def allowed(params):
        return params["kind"] == "linear" or params["width"] % params["heads"] == 0

    study = run(objective, 40, sampler=IDONESampler(model=model, seed=0, allowed=allowed))
    attention = [trial.params for trial in study.trials if trial.params.keys() > {"heads"}]
    assert len(attention) > 10
    assert all(map(allowed, attention))


@pytest.mark.parametrize(
    ("allowed", "message"),
    [
        (lambda p: p["typo"], r"allowed raised KeyError\('typo'\)"),
        (lambda p: 1 / 0, "allowed raised ZeroDivisionError"),
    ],
)
def test_a_bad_rule_is_an_error_and_the_first_result_is_kept(allowed, message):
    study = new_study(sampler=IDONESampler(allowed=allowed))
    with pytest.raises(ValueError, match=message):
        study.optimize(lambda trial: trial.suggest_int("x", 0, 9), 5)
    assert study.trials[0].value == study.trials[0].params["x"]


def shares(trial):
    return -sum(trial.suggest_float(name, 0, 1) for name in "abc")


RULES = {
    "sum": lambda p: p["a"] + p["b"] + p["c"] <= 1,
    "values": lambda p: sum(p.values()) <= 0.8,
    "get": lambda p: p.get("a", 0) + p.get("b", 0) >= 1.7,
    "ratio": lambda p: p["c"] > 2 * p["a"] + p["b"],
}


@pytest.mark.parametrize("rule", RULES.values(), ids=RULES)
@pytest.mark.parametrize("n_jobs", [1, 4])
def test_no_trial_trains_on_a_forbidden_point_even_at_the_start(rule, n_jobs):
    for seed in range(2):
        study = new_study(sampler=IDONESampler(seed=seed, allowed=rule))
        study.optimize(shares, 8, n_jobs=n_jobs)
        trained = study.get_trials(states=[TrialState.COMPLETE])
        assert len(trained) >= 4
        assert all(rule(trial.params) for trial in trained)


def test_a_sources_point_that_leaves_no_allowed_value_does_not_train():
    def objective(trial):
        return -trial.suggest_categorical("batch", [8, 64]) * trial.suggest_int("length", 64, 512)

    def allowed(params):
        return params["batch"] * params["length"] <= 4000

    sampler = IDONESampler(seed=0, allowed=allowed, source_studies=[run(objective, 10)])
    study = run(objective, 8, sampler=sampler)
    assert study.trials[0].state == TrialState.PRUNED
    assert all(allowed(trial.params) for trial in study.trials[1:])


def test_enqueued_values_run_whatever_the_rule_says():
    study = new_study(sampler=IDONESampler(seed=0, allowed=lambda p: p["a"] < 0.5))
    study.enqueue_trial({"a": 0.9})
    study.optimize(shares, 1)
    assert study.best_params["a"] == 0.9


@pytest.mark.parametrize("rule", [lambda p: False, lambda p: p["a"] + p["c"] < -1])
def test_a_rule_that_allows_nothing_is_an_error(rule):
    with pytest.raises(ValueError, match="allowed returned false for every point"):
        run(shares, 3, sampler=IDONESampler(allowed=rule))
