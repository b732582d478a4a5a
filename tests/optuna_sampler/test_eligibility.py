"""The sampler, the pruner, the summary, `confirm` and the command agree on which trials count."""

import json

import numpy as np
import optuna
import pytest
from objectives import new_study, run
from optuna import pruners
from optuna.samplers import BaseSampler, PartialFixedSampler, RandomSampler, TPESampler
from optuna.trial import TrialState, create_trial

from idone_integrations import IDONEPruner, IDONESampler, confirm, summarize
from idone_integrations.reviewing.command import main


def noise(trial):
    return np.random.default_rng(trial.number).normal(0, 0.01)


def bowl_at(centre, high=1):
    def objective(trial):
        x, y = trial.suggest_float("x", 0, high), trial.suggest_float("y", 0, 1)
        return (x - centre) ** 2 + 0.1 * (y - 0.5) ** 2 + noise(trial)

    return objective


def advised(study, name="x"):
    return [each.params[name] for each in summarize(study).contenders]


def advised_by_the_command(place, capsys):
    capsys.readouterr()
    main([place, "--json"])
    return [each["params"]["x"] for each in json.loads(capsys.readouterr().out)["contenders"]]


class Forwarding(BaseSampler):
    def __init__(self, inner):
        self.samplers = {"main": inner}

    def infer_relative_search_space(self, *arguments):
        return self.samplers["main"].infer_relative_search_space(*arguments)

    def sample_relative(self, *arguments):
        return self.samplers["main"].sample_relative(*arguments)

    def sample_independent(self, *arguments):
        return self.samplers["main"].sample_independent(*arguments)


ABOVE = [
    {"allowed": lambda params: params["x"] > 0.6},
    {"constraints_func": lambda trial: [0.6 - trial.params["x"]]},
]


@pytest.mark.parametrize("rule", ABOVE, ids=["allowed", "constraints_func"])
@pytest.mark.parametrize(
    "wrap",
    [
        lambda sampler: PartialFixedSampler({"y": 0.5}, sampler),
        lambda sampler: PartialFixedSampler({}, Forwarding(sampler)),
    ],
)
def test_a_wrapper_hides_no_rule(rule, wrap):
    study = run(bowl_at(0.3), 15, sampler=PartialFixedSampler({"y": 0.5}, RandomSampler(0)))
    study.sampler = wrap(IDONESampler(seed=0, **rule))
    study.optimize(bowl_at(0.3), 5)
    assert min(advised(study)) > 0.6
    confirm(study, bowl_at(0.3), n_trials=3)
    assert all(trial.params["x"] > 0.6 for trial in study.trials[20:])


@pytest.mark.parametrize("rule", ABOVE, ids=["allowed", "constraints_func"])
def test_the_command_knows_the_verdicts_on_trials_from_before_a_rule(rule, tmp_path, capsys):
    lenient = IDONESampler(seed=0, constraints_func=lambda trial: [-1])
    study = run(bowl_at(0.3), 12, sampler=lenient, storage=(url := f"sqlite:///{tmp_path}/s.db"))
    study.sampler = IDONESampler(seed=0, **rule)
    study.enqueue_trial({"x": 0.9})
    study.optimize(bowl_at(0.3), 4)
    assert min(advised_by_the_command(url, capsys)) > 0.6
    study.sampler = IDONESampler(allowed=lambda params: True, constraints_func=lambda trial: [-1])
    study.optimize(bowl_at(0.3), 1)
    assert advised_by_the_command(url, capsys)[0] < 0.6


def test_the_verdict_of_allowed_is_stored_with_the_trial(new_storage):
    study = new_study(sampler=IDONESampler(seed=0, **ABOVE[0]), storage=(storage := new_storage()))
    study.enqueue_trial({"x": 0.3, "y": 0.5})
    study.optimize(bowl_at(0.3), 6)
    loaded = optuna.load_study(study_name=study.study_name, storage=storage)
    (copy := optuna.create_study()).add_trials(study.trials)
    assert min(advised(loaded) + advised(copy)) > 0.6
    assert "Trial 0 did better" in str(summarize(loaded))


def test_a_rule_gets_the_objectives_tuples(new_storage):
    def objective(trial):
        return sum(trial.suggest_categorical("shape", [(1, 2), (3, 4), (5, 6)])) + bowl_at(0)(trial)

    sampler = IDONESampler(seed=0, allowed=lambda params: params["shape"] in [(3, 4), (5, 6)])
    study = run(objective, 8, sampler=sampler, storage=new_storage())
    assert tuple(confirm(study, objective, n_trials=2).contenders[0].params["shape"]) == (3, 4)
    assert [trial.state for trial in study.trials[8:]] == [TrialState.COMPLETE] * 2


def with_others(high):
    def objective(trial):
        kind = trial.suggest_categorical("kind", ["a", "b", "c"])
        idle = trial.suggest_int("depth", 0, 20) + trial.suggest_float("rate", 1, 9, log=True)
        return bowl_at(0.76, high)(trial) + idle / 1e4 + (kind == "a") / 100

    return objective


@pytest.mark.parametrize("sampler", [IDONESampler, TPESampler, RandomSampler])
@pytest.mark.parametrize("later", [1, 8])
@pytest.mark.parametrize("seed", range(2))
def test_advice_lies_in_a_narrowed_range(sampler, later, seed):
    study = run(with_others(1), 20, sampler=sampler(seed=seed))
    study.optimize(with_others(0.5), later)
    assert max(advised(study)) <= 0.5
    assert "but lies outside today's search space" in " ".join(str(summarize(study)).split())
    confirm(study, with_others(0.5), n_trials=2)
    assert all(trial.params["x"] <= 0.5 for trial in study.trials[20:])


def test_confirm_may_be_the_first_to_meet_a_narrowed_range():
    study = run(bowl_at(0.76), 20)
    assert confirm(study, bowl_at(0.76, 0.5), n_trials=4).contenders[0].params["x"] <= 0.5
    assert all(trial.params["x"] <= 0.5 for trial in study.trials[20:])


@pytest.mark.parametrize("highs", [(0.5, 1, 0.5), (1, 0.8, 0.5), (1, 0.5, 1, 0.5), (1, 0.5, 1)])
def test_the_latest_of_several_ranges_holds(highs):
    study = new_study(sampler=RandomSampler(0))
    for high in highs:
        study.optimize(bowl_at(0.76, high), 8)
    within = [trial for trial in study.trials if trial.params["x"] <= highs[-1]]
    assert max(advised(study)) <= highs[-1]
    assert min(within, key=lambda trial: trial.value).params["x"] in advised(study)


@pytest.mark.parametrize(
    "high",
    [
        lambda trial: {"big": 1, "small": 0.1}[trial.suggest_categorical("size", ["big", "small"])],
        lambda trial: trial.suggest_float("top", 0.01, 1),
        lambda trial: trial.suggest_int("top", 1, 50) / 50,
        lambda trial: (trial.suggest_int("a", 1, 4) + trial.suggest_int("b", 1, 4)) / 8,
        lambda trial: 1 if trial.suggest_float("switch", 0, 1) < 0.5 else 0.1,
    ],
)
@pytest.mark.parametrize("sampler", [IDONESampler, TPESampler, RandomSampler])
def test_a_range_that_depends_on_other_parameters_rules_nothing_out(high, sampler):
    study = run(lambda t: -t.suggest_float("x", 0, high(t)), 30, sampler=sampler(seed=0))
    assert "did better" not in str(summarize(study))
    assert study.best_params["x"] in advised(study)


def test_a_new_branch_with_its_own_range_rules_nothing_out():
    def objective(trial):
        layers = trial.suggest_int("layers", 1, 2 if trial.number < 20 else 3)
        return -trial.suggest_float("x", 0, 0.1 if layers == 3 else 1)

    study = run(objective, 20)
    for _ in range(3):
        study.enqueue_trial({"layers": 3})
    study.optimize(objective, 3)
    assert advised(study)[0] > 0.5


def test_advice_has_the_values_that_are_fixed_today(tmp_path, capsys):
    study = run(bowl_at(0.3), 12, storage=(url := f"sqlite:///{tmp_path}/s.db"))
    study.sampler = PartialFixedSampler({"x": 0.9}, study.sampler)
    study.optimize(bowl_at(0.3), 3)
    assert {*advised(study), *advised_by_the_command(url, capsys)} == {0.9}


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("limits", [0, 1])
def test_a_trial_that_was_never_checked_is_not_feasible(limits):
    first = TPESampler(seed=0, constraints_func=(lambda trial: [-1]) if limits else None)
    study = run(bowl_at(0.96), 20, sampler=first)
    study.sampler = TPESampler(seed=0, constraints_func=lambda t: [-1, t.params["x"] - 0.5])
    study.enqueue_trial({"x": 0.4})
    study.optimize(bowl_at(0.96), 5)
    best = study.trials[0]
    study.add_trial(
        create_trial(params={"x": 0.96, "y": 0.5}, distributions=best.distributions, value=-1)
    )
    assert max(advised(study)) <= 0.5
    assert "never checked" in " ".join(str(summarize(study)).split())


def test_a_trial_whose_check_raised_is_not_feasible():
    sampler = IDONESampler(seed=0, constraints_func=lambda t: [-1 / (t.params["x"] != 0.3)])
    study = run(bowl_at(0.3), 5, sampler=sampler)
    study.enqueue_trial({"x": 0.3, "y": 0.5})
    with pytest.raises(ZeroDivisionError):
        study.optimize(bowl_at(0.3), 1)
    study.sampler = RandomSampler()
    assert 0.3 not in advised(study)


def training(trial, floor=None):
    floor = bowl_at(0.3)(trial) if floor is None else floor
    for step in range(1, 21):
        trial.report(loss := floor + 1 / step, step)
        if trial.should_prune():
            raise optuna.TrialPruned
    return loss


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_retry_is_the_studys_own_trial(new_storage):
    study = run(training, 3, sampler=RandomSampler(0), storage=new_storage(), pruner=IDONEPruner())
    study.sampler = IDONESampler(seed=0)
    for _ in range(2):  # The second time it is the retry whose worker dies.
        bowl_at(0.3)(dying := study.ask())
        optuna.storages.RetryFailedTrialCallback()(study, study.tell(dying, state=TrialState.FAIL))
    study.optimize(lambda trial: training(trial, bowl_at(0.3)(trial) - 5), 1)
    study.pruner = IDONEPruner()
    study.optimize(lambda trial: training(trial, bowl_at(0.3)(trial) - 1), 1)
    assert [trial.state.name for trial in study.trials[-2:]] == ["COMPLETE", "PRUNED"]
    origins = [trial.origin.name for trial in study.sampler._records[0].study.trials]
    assert origins == ["OTHER_SAMPLER"] * 3 + ["OWN"] * 3


@pytest.mark.parametrize(
    "pruner",
    [
        pruners.HyperbandPruner(1, 20),
        pruners.PatientPruner(pruners.HyperbandPruner(1, 20), 2),
        pruners.SuccessiveHalvingPruner(),
        pruners.PercentilePruner(25),
        pruners.ThresholdPruner(upper=1.2),
        pruners.WilcoxonPruner(),
        IDONEPruner(),
    ],
    ids=lambda pruner: type(pruner).__name__,
)
def test_stop_when_settled_works_under_every_pruner(pruner):
    sampler = IDONESampler(seed=0, stop_when_settled=10)
    study = run(training, 200, sampler=sampler, pruner=pruner, study_name="settles")
    assert 20 <= len(study.trials) < 200


@pytest.mark.parametrize("count", [1, 2])
def test_trials_that_the_objective_prunes_are_stopped_and_have_not_failed(count):
    def objective(trial):
        value = bowl_at(0.3)(trial)
        if trial.number % 4:
            raise optuna.TrialPruned
        return [value] * count

    study = run(objective, 12, directions=["minimize"] * count)
    assert "failed" not in str(summarize(study, objective=0))
    (only_pruned := optuna.create_study(directions=study.directions)).add_trials(study.trials[1:4])
    with pytest.raises(ValueError, match="0 failed, and 3 were stopped"):
        summarize(only_pruned, objective=0)
