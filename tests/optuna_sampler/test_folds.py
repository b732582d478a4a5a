"""Racing on folds: which trials IDONEPruner stops, and what the sampler learns from them."""

import math
import pickle

import numpy as np
import optuna
import pytest
from hypothesis import given
from hypothesis import strategies as st
from optuna.trial import TrialState

from idone_integrations import IDONEPruner, IDONESampler, summarize
from idone_integrations.optuna_sampler.reader import read_study

TRIALS = 40


def shared(folds, noise):
    return lambda rng, level: (
        level + rng.normal(0, 1, folds) + rng.normal(0, noise, (TRIALS, folds))
    )


def with_nan(where):
    def scores(rng, level):
        values = shared(6, 0.02)(rng, level) * 0.1 + level
        values[where(rng)] = math.nan
        return values

    return scores


# Each gives a table of trials by folds, from the trials' levels.
KINDS = {
    "three": shared(3, 0.02),
    "five": shared(5, 0.02),
    "shuffled": shared(30, 0.05),
    "fresh seeds": lambda rng, level: level + rng.normal(0, 0.03, (TRIALS, 10)),
    "seeds as steps": lambda rng, level: level + rng.normal(0, 0.03, (TRIALS, 10)),
    "growing": lambda rng, level: (1 + level) * np.arange(1, 6) * rng.normal(1, 0.01, (TRIALS, 5)),
    "cases": lambda rng, level: (
        1.0 * (rng.logistic(size=(TRIALS, 1000)) > rng.normal(size=1000) + 2 * level)
    ),
    "one fold is always nan": with_nan(lambda rng: np.s_[:, 0]),
    "a fold fails now and then": with_nan(lambda rng: (range(0, 40, 4), rng.integers(6, size=10))),
}


def table_of(kind, seed=0):
    rng = np.random.default_rng(seed)
    return KINDS[kind](rng, rng.random((TRIALS, 1)))


def race(study, table, kind="", result=np.nanmean, workers=1):
    """The share of the folds that were run."""
    rng, sign = np.random.default_rng(0), 1 if study.direction.name == "MINIMIZE" else -1

    def train(scores):
        trial = study.ask()
        trial.suggest_float("x", 0, 1)
        order = (
            rng.permutation(len(scores)) if kind in ("shuffled", "cases") else range(len(scores))
        )
        for fold in order:
            step = fold + 100 * trial.number * (kind == "seeds as steps")
            trial.report(sign * scores[fold], int(step))
            yield True
            if trial.should_prune():
                study.tell(trial, state=TrialState.PRUNED)
                return
        study.tell(trial, sign * result(scores))

    waiting, running, count = list(table), [], 0
    while waiting or running:
        if waiting and len(running) < workers:
            running.append(train(waiting.pop(0)))
        elif next(turn := running.pop(0), False):
            running.append(turn)
            count += 1
    return count / table.size


def new_study(direction="minimize", storage=None, **settings):
    sampler, pruner = optuna.samplers.RandomSampler(0), IDONEPruner(**settings)
    return optuna.create_study(direction=direction, storage=storage, sampler=sampler, pruner=pruner)


def regret(study, table):
    means = np.nanmean(table, axis=1)
    return (means[study.best_trial.number] - means.min()) / np.ptp(means)


@pytest.mark.parametrize("direction", ["minimize", "maximize"])
@pytest.mark.parametrize("kind", KINDS)
def test_under_half_of_the_folds_are_run_and_a_near_tie_at_least_finishes(kind, direction):
    table, study = table_of(kind, len(direction + kind)), new_study(direction)
    assert race(study, table, kind) < 0.5
    assert regret(study, table) < 0.06


def test_a_running_mean_over_folds_is_pruned_as_a_curve():
    shares = []
    for seed in range(5):
        table, study = table_of("five", seed), new_study()
        running_means = table.cumsum(axis=1) / np.arange(1, 6)
        shares.append(race(study, running_means, result=lambda means: means[-1]))
        assert regret(study, table) < 0.06
    assert np.median(shares) < 0.6


def test_several_workers_race_too():
    table, study = table_of("five"), new_study()
    assert race(study, table, workers=4) < 0.5
    assert regret(study, table) < 0.06


def test_a_new_process_goes_on_with_the_race(new_storage):
    table, storage = table_of("five"), new_storage()
    race(first := new_study(storage=storage), table[:15])
    pruner = pickle.loads(pickle.dumps(first.pruner))
    again = optuna.load_study(study_name=first.study_name, storage=storage, pruner=pruner)
    race(again, table[15:25])
    race(unbroken := new_study(), table[:25])
    assert [t.state for t in again.trials] == [t.state for t in unbroken.trials]


@pytest.mark.parametrize(
    ("result", "folds", "races"),
    [
        (lambda scores: round(scores.mean(), 3), None, True),
        (lambda scores: scores.mean() + 0.1 * scores.std(), True, True),
        (lambda scores: np.exp(scores.mean()), True, True),
        (np.median, None, False),
        (np.mean, False, False),
    ],
)
def test_the_setting_overrules_what_the_results_show(result, folds, races):
    table, study = table_of("five"), new_study(folds=folds)
    assert (race(study, table, result=result) < 0.5) == races
    assert regret(study, table) < 0.06
    assert all((trial.folds is not None) == races for trial in read_study(study).trials)


@pytest.mark.parametrize("result", [lambda s: -s.mean(), lambda s: 1 - s.mean()])
def test_the_result_may_be_the_mean_negated(result):
    table, study = table_of("five"), new_study()
    assert race(study, -table, result=result) < 0.5
    assert regret(study, table) < 0.06


def test_no_trial_is_stopped_in_its_warm_up_or_after_its_last_fold():
    race(study := new_study(n_warmup_steps=3), table_of("shuffled"), "shuffled")
    lengths = [
        len(trial.intermediate_values) for trial in study.get_trials(states=[TrialState.PRUNED])
    ]
    assert 3 == min(lengths) <= max(lengths) < 30


@pytest.mark.parametrize(("bad", "folds_run"), [(math.inf, 1), (math.nan, 2)])
def test_a_trial_that_diverges_is_stopped(bad, folds_run):
    table = np.vstack([table_of("five")[:3], np.full(5, bad)])
    race(study := new_study(), table)
    assert len(study.trials[-1].intermediate_values) == folds_run


def test_folds_must_be_true_or_false():
    with pytest.raises(ValueError, match="folds"):
        IDONEPruner(folds=5)


@pytest.mark.parametrize("kind", ["five", "shuffled", "fresh seeds"])
def test_a_stopped_trial_counts_with_a_forecast_that_knows_its_error(kind):
    errors = []
    for seed in range(4):
        race(study := new_study(), table := table_of(kind, seed), kind)
        stopped = [trial for trial in read_study(study).trials if trial.stopped]
        errors += [(t.values[0] - table[t.trial].mean()) / t.deviation for t in stopped]
    assert 0.6 < np.mean(np.abs(errors) < 1.645) <= 1
    assert np.std(errors) > 0.3


def wilcoxon_study(sampler, seed, scales):
    rng = np.random.default_rng(seed)
    hardness = rng.lognormal(0, 1.5, 50)

    def objective(trial):
        loss = sum((trial.suggest_float(f"x{i}", 0, 1) - 0.3) ** 2 for i in range(4))
        scores = []
        for instance in rng.permutation(50).tolist():
            own = hardness[instance] * loss if scales else hardness[instance] + loss
            scores.append(own + rng.normal(0, 0.01))
            trial.report(scores[-1], instance)
            if trial.should_prune():
                break
        trial.set_user_attr("loss", loss)
        return np.mean(scores)

    study = optuna.create_study(sampler=sampler, pruner=optuna.pruners.WilcoxonPruner())
    study.optimize(objective, n_trials=60)
    return study


@pytest.mark.newest_only
@pytest.mark.filterwarnings("ignore:WilcoxonPruner")
@pytest.mark.parametrize("scales", [False, True])
def test_the_sampler_is_not_misled_by_the_partial_means_of_wilcoxons_pruner(scales):
    study = wilcoxon_study(IDONESampler(seed=0), 0, scales)
    advised = study.trials[summarize(study).contenders[0].trial]
    assert len(advised.intermediate_values) >= 25
    assert advised.user_attrs["loss"] < 0.02


SCORES = st.floats() | st.sampled_from([0, 1.0])


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning:numpy")
@given(
    st.lists(st.lists(SCORES, min_size=1, max_size=4), max_size=8), st.sampled_from([None, True])
)
def test_any_scores_can_be_raced_and_summarised(trials, folds):
    study = optuna.create_study(sampler=IDONESampler(seed=0), pruner=IDONEPruner(folds=folds))
    for scores in [[0.2, 0.5, 0.4], *trials]:
        trial = study.ask()
        trial.suggest_float("x", 0, 1)
        for fold, score in enumerate(scores):
            trial.report(score, fold)
            if trial.should_prune():
                study.tell(trial, state=TrialState.PRUNED)
                break
        else:
            study.tell(trial, sum(scores) / len(scores))
    best = summarize(study, baseline=0).contenders[0]
    assert best.low <= best.value <= best.high
    assert study.trials[best.trial].state == TrialState.COMPLETE
