import pytest
from objectives import bowl, distinct, new_study, run

from idone_integrations import IDONESampler

FEATURES = [f"f{i}" for i in range(30)]


def features(trial):
    return -sum(i * trial.suggest_int(name, 0, 1) for i, name in enumerate(FEATURES))


def test_after_the_first_trial_none_is_outside_the_rule(model):
    def allowed(params):
        return sum(params[name] for name in FEATURES) <= 5

    study = run(features, 25, sampler=IDONESampler(model=model, seed=0, allowed=allowed))
    assert all(allowed(trial.params) for trial in study.trials[1:])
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
    attention = [trial.params for trial in study.trials if "heads" in trial.params]
    assert len(attention) > 10
    assert all(map(allowed, attention[1:]))


@pytest.mark.parametrize(
    ("allowed", "message"),
    [
        (lambda p: False, "allowed returned false for every point"),
        (lambda p: p["typo"], r"allowed raised KeyError\('typo'\)"),
        (lambda p: 1 / 0, "allowed raised ZeroDivisionError"),
    ],
)
def test_a_bad_rule_is_an_error_and_the_first_result_is_kept(allowed, message):
    study = new_study(sampler=IDONESampler(allowed=allowed))
    with pytest.raises(ValueError, match=message):
        study.optimize(lambda trial: trial.suggest_int("x", 0, 9), 5)
    assert study.trials[0].value == study.trials[0].params["x"]
