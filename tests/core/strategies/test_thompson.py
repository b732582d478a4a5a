"""`basic` and `advanced` as their users meet them, and their runs in the default."""

import sys
from itertools import pairwise

import numpy as np
import optuna
import pytest
from objectives import BOWL_SPACE, bowl, bowl_at, distinct, drive, new_study, run

from idone_integrations import Advanced, Choice, Float, IDONESampler, Int, Optimizer
from idone_integrations.core.acquisition.priors import PriorKnowledge
from idone_integrations.core.space.encoding import Space
from idone_integrations.core.strategies.cmaes import CmaRun, EncodedTrial
from idone_integrations.core.strategies.default import BayesianPhase, Schedule
from idone_integrations.core.strategies.thompson import ThompsonRun
from idone_integrations.core.study.observation import Observation, Origin

both = pytest.mark.parametrize("model", ["basic", "advanced"])


def median_over_seeds(measure, seeds=5):
    return np.median([measure(seed) for seed in range(seeds)])


@both
def test_an_outlier_swamps_nothing(model):
    def best(seed):
        optimizer = Optimizer(BOWL_SPACE, model=model, seed=seed)
        optimizer.tell(dict.fromkeys(BOWL_SPACE, 20), sys.maxsize)
        return min(map(bowl_at, drive(optimizer, bowl_at, 80)))

    assert median_over_seeds(best) <= 1


def test_a_valley_that_the_functions_cannot_fit_is_fitted_where_it_is_low():
    def valley(params):
        return sum(100 * (b - a * a) ** 2 + (1 - a) ** 2 for a, b in pairwise(params.values()))

    def score(seed):
        optimizer = Optimizer(dict.fromkeys("abcdefgh", Int(-5, 10)), model="advanced", seed=seed)
        return np.log10(1 + min(map(valley, drive(optimizer, valley, 150))))

    assert np.mean([score(seed) for seed in range(12)]) < 2.5  # 2.3; if all count alike, 2.7


def test_advanced_links_neighbouring_choices():
    def mismatches(params):
        return sum(b != (2 * a + 1) % 3 for a, b in pairwise(params.values()))

    def first_solved(model, seed):
        optimizer = Optimizer(dict.fromkeys("abcdefghij", Choice(range(3))), model=model, seed=seed)
        return [*map(mismatches, drive(optimizer, mismatches, 120)), 0].index(0)

    assert median_over_seeds(lambda seed: first_solved("advanced", seed), 3) < 80


@both
def test_cheap_points_are_preferred_after_the_start_too(model):
    def price(seed):
        space = {"x": Float(0, 1), "y": Float(0, 1), "size": Float(0, 1)}
        optimizer, prices = Optimizer(space, model=model, seed=seed), []
        for _ in range(50):
            p = optimizer.ask()
            prices.append(1000 ** p["size"])
            optimizer.tell(p, (p["x"] - 0.3) ** 2 + (p["y"] - 0.6) ** 2, cost=prices[-1])
        return np.mean(prices[10:])

    assert median_over_seeds(price, 3) < 20  # at random, 145


@both
def test_the_best_branch_is_tuned_within_a_rule_and_a_constraint(model):
    def objective(trial):
        x, y = trial.suggest_int("x", 0, 20), trial.suggest_int("y", 0, 20)
        kind = trial.suggest_categorical("kind", ["a", "b", "c"])
        own = trial.suggest_int(kind, 0, 10)
        return -x - y + abs(own - 3) + 8 * (kind != "b")

    def best(seed):
        sampler = IDONESampler(
            model=model,
            seed=seed,
            allowed=lambda p: p["x"] <= 12,
            constraints_func=lambda trial: [trial.params["y"] - 8],
        )
        trials = run(objective, 70, sampler=sampler).trials
        assert all(trial.params["x"] <= 12 for trial in trials[1:])
        assert np.mean([trial.params["y"] <= 8 for trial in trials[30:]]) > 0.6
        return min(trial.value for trial in trials[1:] if trial.params["y"] <= 8)

    assert median_over_seeds(best, 3) <= -19


@both
def test_batches_of_eight_repeat_nothing_and_find_the_bottom(model):
    def best(seed):
        optimizer, points = Optimizer(BOWL_SPACE, model=model, seed=seed), []
        for _ in range(12):
            points += [optimizer.ask() for _ in range(8)]
            for point in points[-8:]:
                optimizer.tell(point, bowl_at(point))
        assert distinct(points) == 96
        return min(map(bowl_at, points))

    assert median_over_seeds(best, 3) <= 1


@pytest.mark.parametrize("settings", [{"regularization": 1e-300}, {"exploration": 0}])
def test_extreme_settings_repeat_no_point(settings):
    optimizer = Optimizer(dict.fromkeys("abc", Int(0, 5)), model=Advanced(**settings), seed=0)
    assert distinct(drive(optimizer, lambda p: sum(p.values()), 200)) == 200


def test_a_wide_space_is_searched_near_its_best_trial():
    target = np.random.default_rng(0).integers(21, size=200)

    def loss(params):
        return float(np.square(np.array(list(params.values())) - target).mean())

    space = {f"x{i}": Int(0, 20) for i in range(200)}
    optimizers = (Optimizer(space, model="advanced", seed=seed) for seed in range(3))
    assert np.median([min(map(loss, drive(each, loss, 200))) for each in optimizers]) < 33


def trial(row, value, **fields):
    return Observation(dict.fromkeys("ab", 0), (value,), row=row, **fields)


def test_a_stalled_run_leaves_its_basin_even_if_trials_of_it_still_come_in():
    stalled = ThompsonRun()
    for row in range(39):
        assert not stalled.is_over
        stalled.add(trial(row, row))
    assert stalled.is_over
    fresh = ThompsonRun(stalled.recent, afresh=True)
    fresh.add(trial(39, 0.5))
    assert [each.row for each in fresh.unread] == list(range(29, 39))


def test_a_run_goes_on_while_its_stopped_trials_improve():
    round_ = ThompsonRun([trial(0, 0)])
    for row in range(1, 100):
        round_.add(trial(row, 200 - row, stopped=True))
        assert not round_.is_over


def test_imported_trials_end_no_run():
    round_ = ThompsonRun()
    for row in range(100):
        round_.add(trial(row, row, origin=Origin.OTHER_SAMPLER))
    assert not round_.is_over


def test_a_new_sampler_is_in_the_live_ones_run():
    storage = optuna.storages.InMemoryStorage()
    live = new_study("advanced", storage=storage, study_name="s")
    live.optimize(bowl, 200)
    new = optuna.load_study(study_name="s", storage=storage, sampler=IDONESampler(model="advanced"))
    for study in (live, new):
        bowl(study.ask())
    theirs, ours = (study.sampler._records[0].engine._models.strategy._run for study in (live, new))
    assert theirs.count == ours.count < 200


@pytest.mark.parametrize("winner", [CmaRun, ThompsonRun])
def test_the_search_whose_run_went_better_gets_the_next_ones(winner):
    schedule, runs = Schedule(Space(dict.fromkeys("ab", Int(0, 20))), PriorKnowledge()), []
    for row, units in enumerate(np.random.default_rng(0).random((600, 2))):
        phase = schedule.phase
        if not isinstance(phase, BayesianPhase) and not (runs and runs[-1] is phase):
            runs.append(phase)
        schedule.add(
            EncodedTrial(20 * units, units, trial(row, 1 if isinstance(phase, winner) else 2))
        )
    assert [type(phase) for phase in runs[:5]] == [CmaRun, ThompsonRun, winner, winner, winner]


def test_categories_get_as_many_trials_each_as_the_floats_got_in_a_cma_run():
    space = Space(dict.fromkeys("ab", Float(0, 1)) | dict.fromkeys("cdefgh", Choice([0, 1])))
    schedule, rng, cma_run = Schedule(space, PriorKnowledge()), np.random.default_rng(0), None
    for row in range(999):
        point = np.append(rng.random(2), rng.integers(2, size=6))
        schedule.add(EncodedTrial(point, point, trial(row, 1)))
        if isinstance(schedule.phase, CmaRun):
            cma_run = schedule.phase
        elif cma_run:
            break
    assert schedule.phase.trials_left == 3 * cma_run.count


@pytest.mark.parametrize(("axis", "has_runs"), [(Choice(range(6)), True), (Float(0, 5), False)])
def test_the_chain_has_runs_where_it_has_a_knot_on_every_level(axis, has_runs):
    optimizer, kinds = Optimizer(dict.fromkeys("abcd", axis), seed=0), set()
    for _ in range(260):
        drive(optimizer, lambda params: 0, 1)
        kinds.add(type(optimizer._engine._models.strategy.schedule.phase))
    assert (ThompsonRun in kinds) == has_runs
