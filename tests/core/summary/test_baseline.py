"""Was it better than what we had, and will it hold on new data?"""

import pickle

import numpy as np
import optuna
import pytest
from objectives import BOWL_SPACE, bowl, bowl_at, drive, new_study, run
from searching import search_for, suggest_and_tell

from idone_integrations import IDONESampler, Optimizer, confirm, summarize

GUESS = dict.fromkeys("abcd", 12)


def said(summary):
    return " ".join(str(summary).split())


def noisy(seed, effect=1):
    rng = np.random.default_rng(seed)
    return lambda trial: effect * bowl(trial) + rng.normal(0, 5)


def test_the_baseline_is_the_prior_in_every_front_end():
    optimizer, search = Optimizer(BOWL_SPACE, seed=0, prior=GUESS), search_for(prior=GUESS)
    drive(optimizer, bowl_at, 40)
    suggest_and_tell(search, bowl_at, 40)
    study = run(bowl, 40, sampler=IDONESampler(seed=0, prior=GUESS))
    study.sampler = optuna.samplers.RandomSampler()
    queued = search_for(points_to_evaluate=[GUESS])
    suggest_and_tell(queued, bowl_at, 40)
    for source in (pickle.loads(pickle.dumps(optimizer)), search, queued, study):
        summary = summarize(source)
        gain = bowl_at(GUESS) - summary.contenders[0].value
        assert (summary.baseline.params, summary.baseline.gain) == (GUESS, gain)
        assert f"It gains {gain:.3g} on the baseline" in said(summary)


def test_a_prior_for_some_parameters_is_no_baseline():
    assert summarize(run(bowl, 8, sampler=IDONESampler(seed=0, prior={"a": 3}))).baseline is None


@pytest.mark.parametrize("sign", [1, -1])
def test_it_is_the_first_enqueued_trial_or_the_one_that_is_named(sign):
    study = run(lambda t: sign * bowl(t), 3, direction="minimize" if sign > 0 else "maximize")
    study.enqueue_trial(GUESS)
    study.optimize(lambda t: sign * bowl(t), 20)
    assert summarize(study).baseline.trial == 3
    assert summarize(study).baseline.low > 0
    assert summarize(study, baseline=1) == summarize(study, baseline=study.trials[1].params)
    best = summarize(study, baseline=study.best_trial.number)
    assert (best.baseline.gain, "That is the baseline" in said(best)) == (0, True)


@pytest.mark.parametrize(
    ("baseline", "message"), [(99, "baseline is 99"), (GUESS, "No trial has run")]
)
def test_an_unknown_baseline_is_refused(baseline, message):
    with pytest.raises(ValueError, match=message):
        summarize(run(bowl, 3), baseline=baseline)


def test_where_tuning_cannot_help_no_gain_is_claimed():
    studies = (run(noisy(seed, effect=0), 30, seed=seed) for seed in range(20))
    assert sum(summarize(study, baseline=0).baseline.low > 0 for study in studies) <= 2


def test_confirm_runs_the_baseline_too_even_if_it_is_new():
    summary = confirm(study := run(objective := noisy(0), 30), objective, baseline=GUESS)
    assert sum(trial.params == GUESS for trial in study.trials) >= 3
    assert len(study.trials) == 45
    gain = bowl_at(GUESS) - bowl_at(summary.contenders[0].params)
    assert summary.baseline.low > 0
    assert summary.baseline.gain == pytest.approx(gain, abs=15)


def test_a_baseline_that_was_stopped_is_named_and_confirm_runs_it():
    study = run(objective := noisy(0), 12)
    study.enqueue_trial(GUESS)
    objective(trial := study.ask())
    study.tell(trial, state=optuna.trial.TrialState.PRUNED)
    assert "trial 12, which did not run to its end" in said(summarize(study))
    assert confirm(study, objective, n_trials=2).baseline.trial == 12


def on_fixed_folds(seed, effect, how):
    """Each setting has its own luck on each fold, which a rerun would repeat."""
    rng, study = np.random.default_rng(seed), new_study(sampler=optuna.samplers.RandomSampler(seed))
    difficulty = rng.normal(0, 0.05, 5)

    def objective(trial):
        scores = 0.5 + effect * trial.suggest_float("x", 0, 1) + difficulty + rng.normal(0, 0.01, 5)
        for fold, score in enumerate(scores.tolist()):
            if how == "reports":
                trial.report(score, fold)
            else:
                trial.set_user_attr(f"split{fold}_test_score", score)
        return scores.mean()

    study.enqueue_trial({"x": 1})
    study.optimize(objective, 30)
    return summarize(study), study


@pytest.mark.parametrize("how", ["reports", "attributes"])
@pytest.mark.parametrize("effect", [0, 0.05])
def test_fold_scores_take_the_optimism_out_and_pair_the_comparison(effect, how):
    holds, gain_holds, claims, excess = [], [], [], []
    for seed in range(20):
        summary, _ = on_fixed_folds(seed, effect, how)
        best, baseline = summary.contenders[0], summary.baseline
        gain = effect * (1 - best.params["x"])
        holds.append(best.low <= 0.5 + effect - gain <= best.high)
        gain_holds.append(baseline.low <= gain <= baseline.high)
        claims.append(baseline.low > 0)
        excess.append(baseline.gain - gain)
    assert min(sum(holds), sum(gain_holds)) >= 16
    assert sum(claims) >= 17 if effect else sum(claims) <= 2
    assert abs(np.mean(excess)) < 0.005  # The luckiest mean is 0.009 too good, without an effect.
    assert "on new data" in said(summary)


def test_without_folds_it_says_what_the_interval_is_about():
    assert "on the same validation data" in said(summarize(run(noisy(0), 20)))
