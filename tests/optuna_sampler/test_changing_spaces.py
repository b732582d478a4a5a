import pytest
from objectives import TARGET, bowl, distinct, new_study, run

from idone_integrations import IDONESampler


@pytest.mark.parametrize("seed", range(3))
def test_a_branch_with_no_parameters_is_tried_once(model, seed):
    def objective(trial):
        return -1 if trial.suggest_categorical("kind", ["flat", "bowl"]) == "flat" else bowl(trial)

    assert distinct(run(objective, 60, model, seed).trials) == 60


def branches(trial):
    kind = trial.suggest_categorical("kind", ["none", "p", "q", "r"])
    size = 0 if kind == "none" else trial.suggest_int("p" if kind == "p" else "q or r", 0, 3)
    if kind == "r" and size == 2:
        size += trial.suggest_int("deep", 0, 2)
    return size + trial.suggest_int("last", 0, 1)


def layers(trial):
    return sum(trial.suggest_int(f"units{i}", 0, 2) for i in range(trial.suggest_int("n", 0, 3)))


def triangle(trial):
    return trial.suggest_int("y", 0, trial.suggest_int("x", 0, 5))


@pytest.mark.parametrize(("objective", "size"), [(branches, 30), (layers, 40), (triangle, 21)])
def test_a_conditional_space_is_learnt_and_used_up(model, objective, size):
    sampler = IDONESampler(model=model, seed=0, stop_when_exhausted=True)
    study = run(objective, 100, sampler=sampler)
    assert distinct(study.trials) == size
    assert len(study.trials) <= size + 2  # each wrong guess at a condition costs a repeat


def test_the_parameters_of_the_better_branch_are_tuned(model):
    def objective(trial):
        if trial.suggest_categorical("kind", ["line", "bowl"]) == "line":
            return 300 + trial.suggest_float("slope", 0, 100)
        return bowl(trial)

    assert run(objective, 90, model).best_value <= (2 if model == "pairwise" else 6)


def test_earlier_trials_stay_useful_when_a_parameter_appears_or_disappears(model):
    def with_extra(trial):
        return trial.suggest_float("extra", 0, 1) + bowl(trial)

    for first, second in [(bowl, with_extra), (with_extra, bowl)]:
        study = run(first, 70, model)
        study.optimize(second, 12)
        assert min(trial.value for trial in study.trials[70:]) < 12  # at random, 60
        assert distinct(study.trials) == 82


@pytest.mark.parametrize(
    ("before", "low", "high"), [((0, 6), 0, 20), ((0, 20), 1, 12), ((0, 20), 12, 30)]
)
@pytest.mark.newest_only
def test_earlier_trials_stay_useful_when_a_range_changes(model, before, low, high):
    def changed(trial, low=low, high=high):
        ranges = {name: (low, high) if name == "d" else (0, 20) for name in TARGET}
        return sum((trial.suggest_int(k, *ranges[k]) - target) ** 2 for k, target in TARGET.items())

    study = run(lambda trial: changed(trial, *before), 70, model)
    study.optimize(changed, 15)
    assert all(low <= trial.params["d"] <= high for trial in study.trials[70:])
    assert min(trial.value for trial in study.trials[70:]) < 20  # at random, 30 or more
    assert distinct(study.trials) == 85


def test_a_float_range_that_depends_on_another_float():
    def objective(trial):
        high = trial.suggest_float("high", 0.1, 1)
        return (high - 0.7) ** 2 + (trial.suggest_float("low", 0, high) - 0.3) ** 2

    study = run(objective, 50)
    assert all(trial.params["low"] <= trial.params["high"] for trial in study.trials)
    assert study.best_value < 1e-3


def test_a_wider_range_reopens_a_used_up_space():
    study = new_study()
    with pytest.warns(UserWarning, match="exhausted"):
        study.optimize(lambda trial: trial.suggest_int("x", 0, 2), 4)
    study.optimize(lambda trial: trial.suggest_int("x", 0, 9), 8)
    assert distinct(study.trials) == 10


def test_a_best_trial_that_is_now_out_of_range_does_not_stop_the_refining():
    def objective(low):
        def value(trial):
            rest = sum((trial.suggest_float(name, 0, 1) - 0.4) ** 2 for name in "abc")
            return rest + trial.suggest_float("x", low, 1)

        return value

    study = run(objective(0), 30)
    study.optimize(objective(0.5), 40)
    assert min(trial.value for trial in study.trials[30:]) < 0.501
