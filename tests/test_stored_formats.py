"""What a release stored opens whole in every later one. See fixtures/record.py."""

import json
import math
import pickle
import shutil
from types import SimpleNamespace

import optuna
import pytest
from fixtures.record_objects import PARAM_SPACE
from fixtures.record_values import objective
from objectives import BOWL_SPACE, FIXTURES, ROOT, bowl_at, distinct, drive, python, run, sequence
from ray import tune
from searching import suggest_and_tell

from idone_integrations import (
    Advanced,
    Basic,
    Choice,
    Float,
    IDONEPruner,
    IDONESampler,
    IDONEScheduler,
    IDONESearch,
    Int,
    Optimizer,
    Pairwise,
    Recommendation,
    summarize,
)
from idone_integrations.benchmarks.runner import Run, read_results
from idone_integrations.core import serialization
from idone_integrations.core.study.observation import Origin
from idone_integrations.optuna_sampler.reader import read_study
from idone_integrations.optuna_sampler.storage import (
    comes_from_elsewhere,
    is_planned,
    latest_held_values,
    read_plan,
    was_ended_as_forbidden,
    was_told_by_tune,
)

SECOND = FIXTURES / "format-2"


@pytest.fixture(params=["format-1", "format-2", "format-3", "format-4", "format-5"])
def folder(request):
    return FIXTURES / request.param


@pytest.fixture(autouse=True)
def as_a_later_release(monkeypatch):
    monkeypatch.setattr(serialization, "_CODE_DIGEST", "a later release")


def grid(trial):
    return trial.suggest_int("x", 0, 2) + len(trial.suggest_categorical("y", ["a", "bb"]))


def test_a_pickled_sampler(folder):
    opened = pickle.loads((folder / "sampler.pkl").read_bytes())
    fresh = IDONESampler(model=Advanced(max_knots=9), seed=7, stop_when_exhausted=True)
    assert opened._options == fresh._options
    assert opened._cost == (None if folder.name == "format-1" else "duration")
    opened._cost = None  # durations differ from run to run
    assert sequence(run(grid, 9, sampler=opened)) == sequence(run(grid, 6, sampler=fresh))


def test_a_trials_plan(folder):
    kept, trial = json.loads((folder / "plan.json").read_text()), run(grid, 1).trials[0]
    trial.system_attrs = kept["system_attrs"]
    assert read_plan(trial, {"x": Int(0, 2), "y": Choice(["a", "bb"])}) == kept["params"]


@pytest.mark.parametrize(
    ("path", "with_cost"), [("format-2/plan.json", False), ("plan-with-cost-1.json", True)]
)
def test_a_plan_says_whether_it_weighed_costs(path, with_cost):
    kept, trial = json.loads((FIXTURES / path).read_text()), run(grid, 1).trials[0]
    trial.system_attrs = kept["system_attrs"]
    assert is_planned(trial, with_cost=False)
    assert is_planned(trial, with_cost=True) == with_cost
    assert read_plan(trial, {"x": Int(0, 2), "y": Choice(["a", "bb"])}) == kept["params"]


def test_a_pickled_optimizer(folder):
    optimizer = pickle.loads((folder / "optimizer.pkl").read_bytes())
    best = optimizer.recommend()
    assert (best.params, best.value) == ({"x": 1, "y": None, "z": 0.5}, 2)
    assert len(list(iter(optimizer.ask, None))) == 2  # of six, three are told and one is running


def test_a_searchers_checkpoint(folder):
    search = IDONESearch()
    search.restore(folder / "search.checkpoint")
    assert search.recommend().value == 4
    search.on_trial_complete("pending", {"training_iteration": 1})
    assert search.recommend().params == {"x": 1, "net": {"y": "a", "fixed": 5}}
    rest = suggest_and_tell(search, lambda config: {"score": 0}, 9)
    assert (rest[0]["x"], rest[0]["net"]["y"], len(rest), distinct(rest)) == (2, "a", 4, 4)


@pytest.mark.parametrize("version", [2, 3])
def test_a_checkpoint_with_objects_and_a_tuners_job(version):
    search = IDONESearch()
    search.restore(FIXTURES / f"objects-{version}.checkpoint")
    assert search.recommend().params == {"f": math.sqrt, "draw": 7, "epochs": 3}
    assert (search.metric, search.mode, search.suggest("t")["epochs"]) == ("score", "max", 3)
    with pytest.warns(UserWarning, match="constants: 'epochs' was 3 and is 9\\."):
        search.set_search_properties("score", "max", PARAM_SPACE | {"epochs": 9})


def test_plain_pickles_of_public_values_open_in_a_new_process(folder):
    code = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb')))"
    expected = [
        Int(1, 9, step=2),
        Float(0.1, 1, log=True),
        Choice(["a", None, (1, 2)]),
        Pairwise(memory=9),
        Basic(paper=True),
        Advanced(max_knots=9),
        Recommendation(params={"x": 1}, value=2.0, uncertainty=0.5),
    ]
    assert python("-c", code, folder / "values.pkl").strip() == repr(expected)
    opened = pickle.loads((folder / "values.pkl").read_bytes())
    assert opened == expected
    Optimizer({"x": opened[2]}, model=opened[3]).tell({"x": (1, 2)}, 0)


def test_a_pickled_study(folder):
    study = pickle.loads((folder / "study.pkl").read_bytes())
    study.optimize(objective, 8)
    assert distinct(study.trials) == 20


def test_a_pickled_searcher_with_stopped_and_running_trials(folder):
    search = pickle.loads((folder / "search.pkl").read_bytes())
    assert search.recommend().value == 0.4
    search.on_trial_result("running", {"loss": 0.05, "training_iteration": 2})
    search.on_trial_complete("running", {"loss": 0.05, "training_iteration": 2})
    assert search.recommend().value == 0.05


def test_benchmark_results(folder):
    lines = [json.loads(line) for line in (folder / "results.jsonl").read_text().splitlines()]
    results = read_results(folder / "results.jsonl")
    assert list(results) == [Run("binary4", "random", seed, 10) for seed in range(2)]
    assert [r.curve()[-1] for r in results.values()] == [r["improvements"][-1][1] for r in lines]


def test_without_its_cache_a_search_goes_on_from_the_trials(model, monkeypatch):
    optimizer = Optimizer(BOWL_SPACE, model=model, seed=0)
    before = drive(optimizer, bowl_at, 30)
    data = pickle.dumps(optimizer)
    monkeypatch.setattr(serialization, "_CODE_DIGEST", "a still later release")
    opened = pickle.loads(data)
    assert opened.recommend() == optimizer.recommend()
    assert distinct(before + drive(opened, bowl_at, 10)) == 40


@pytest.mark.parametrize(
    "make", [IDONEPruner, IDONESampler, IDONEScheduler, IDONESearch, lambda: Optimizer(BOWL_SPACE)]
)
def test_a_newer_pickle_is_refused(make, monkeypatch):
    with monkeypatch.context() as newer:
        newer.setattr(serialization, "FORMAT", serialization.FORMAT + 1)
        data = pickle.dumps(make())
    with pytest.raises(ValueError, match="newer release: upgrade"):
        pickle.loads(data)


def test_costs_and_curves_are_kept():
    search = IDONESearch()
    search.restore(SECOND / "search.checkpoint")
    optimizer = pickle.loads((SECOND / "optimizer.pkl").read_bytes())
    assert [trial.cost for trial in optimizer._engine.study.trials] == [None, 3, None]
    assert (search._cost, search._experiment.engine.study.trials[0].cost) == ("duration", 3)


def test_the_first_releases_curves_still_judge_a_stopped_trial(folder):
    search = pickle.loads((folder / "search.pkl").read_bytes())
    search.suggest("late")
    search.on_trial_complete("late", {"loss": 0.35, "training_iteration": 2})
    assert search.recommend().value == 0.4


def test_a_pruner_and_a_scheduler():
    pruner, scheduler = pickle.loads((FIXTURES / "pruner-and-scheduler-2.pkl").read_bytes())
    assert (pruner._last_step, pruner._warmup_steps) == (30, 4)
    assert vars(pruner).keys() == vars(IDONEPruner()).keys()
    settings = scheduler._time_attr, scheduler._max_t, scheduler._grace_period
    assert (scheduler.metric, scheduler._mode, *settings) == ("score", "max", "epoch", 30, 4)


def test_a_value_in_tunes_snapshots():
    assert pickle.loads((SECOND / "verbatim.pkl").read_bytes()) == 4


def test_a_plans_origin_its_held_names_and_tunes_mark():
    trial = run(grid, 2).trials[1]
    trial.system_attrs = json.loads((FIXTURES / "plan-with-origin-1.json").read_text())
    assert [comes_from_elsewhere([trial], [trial], name) for name in ("earlier", "other")] == [
        set(),
        {1},
    ]
    assert (list(latest_held_values([trial])), was_told_by_tune(trial)) == (["x"], True)


def test_a_checkpoint_with_verdicts_that_had_not_arrived():
    search = IDONESearch()
    search.restore(FIXTURES / "verdicts-3.checkpoint")
    search.on_trial_complete("poor", {"loss": 9.25, "training_iteration": 4})
    assert [trial.estimated for trial in search._experiment.engine.study.trials] == [True]


def test_a_pickle_with_a_users_attribute():
    assert pickle.loads((FIXTURES / "attributes-3.pkl").read_bytes()).label == "mine"


def test_stop_when_settled_and_an_optimizers_reruns():
    optimizer, sampler = pickle.loads((FIXTURES / "settling-4.pkl").read_bytes())
    (search := IDONESearch()).restore(FIXTURES / "settling-4.checkpoint")
    options = optimizer._engine.options, sampler._options, search._options
    assert [each.stop_when_settled for each in options] == [0.25, True, 0.5]
    assert optimizer._engine.study.trials[-1].origin is Origin.RERUN
    assert summarize(optimizer).contenders[0].n_runs == 2


def test_a_prior_and_what_was_learnt_from_a_source():
    optimizer, sampler = pickle.loads((FIXTURES / "knowing-4.pkl").read_bytes())
    (search := IDONESearch()).restore(FIXTURES / "knowing-4.checkpoint")
    asked = [optimizer.ask(), optimizer.ask()]
    assert asked == [{"x": pytest.approx(0.03), "y": "bb"}, {"x": 0.5, "y": "a"}]
    assert [search.suggest(trial) for trial in "st"] == asked
    (source,) = sampler._options.knowledge.sources
    assert source.best[0] == asked[1]


def test_a_reruns_attributes():
    study = run(lambda trial: trial.suggest_float("x", 0, 1), 9)
    best, attributes = study.best_trial, json.loads((FIXTURES / "rerun-1.json").read_text())
    same = {"params": best.params, "distributions": best.distributions, "value": best.value}
    study.add_trial(optuna.trial.create_trial(**same, **attributes))
    assert summarize(study).noise == 0


def test_the_verdicts_on_a_studys_trials():
    stored = json.loads((FIXTURES / "verdicts-1.json").read_text())
    study, space = optuna.create_study(), {"x": optuna.distributions.FloatDistribution(0, 1)}
    for x, attributes in stored:
        fields = {"params": {"x": x}, "distributions": space, "system_attrs": attributes}
        study.add_trial(optuna.trial.create_trial(value=x, **fields))
    assert summarize(study).contenders[0].params == {"x": 0.7}


def test_the_digest_is_that_of_the_code_that_runs(tmp_path):
    shutil.copytree(ROOT / "idone_integrations", tmp_path / "idone_integrations")
    start = "import idone_integrations as idone; run = idone.Optimizer({'x': idone.Int(0, 1)});"
    upgrade = "open('idone_integrations/old_paths.py', 'a', buffering=1).write('# newer\\n');"
    digest = "print(run.__getstate__()['cache'][0])"
    programs = start + digest, start + upgrade + digest, start + digest
    before, during, after = (python("-c", program, cwd=tmp_path) for program in programs)
    assert before == during != after


def test_the_mark_of_a_trial_that_was_ended_as_forbidden():
    trial = run(grid, 1).trials[0]
    trial.system_attrs = json.loads((FIXTURES / "forbidden-1.json").read_text())
    assert was_ended_as_forbidden(trial)


def test_a_checkpoint_with_constraints():
    (search := IDONESearch()).restore(FIXTURES / "constraints-5.checkpoint")
    assert search.recommend().params == {"x": 3}
    search.on_trial_complete("running", {"loss": -5, "excess": 1})
    assert search.recommend().params == {"x": 3}


def test_folds_and_the_baseline_in_checkpoints():
    (search := IDONESearch()).restore(FIXTURES / "folds-5.checkpoint")
    assert summarize(search).baseline.trial == "first"
    assert search._snapshot().trials[0].folds.scores.tolist() == [2, 4.5, 5.5]
    (scheduler := IDONEScheduler()).restore(FIXTURES / "scheduler-5.checkpoint")
    scheduler.on_trial_add(None, trial := SimpleNamespace(trial_id="next", last_result={}))
    assert scheduler.on_trial_result(None, trial, {"loss": 9, "training_iteration": 1}) == "STOP"


def test_folds_and_the_baseline_in_a_last_result_and_in_a_trials_attributes():
    stored = json.loads((FIXTURES / "folds-1.json").read_text())
    search = IDONESearch({"x": tune.randint(0, 9)}, "loss", "min")
    suggest_and_tell(search, lambda _: stored["last result"], 1)
    assert search._snapshot().trials[0].folds.scores.tolist() == [2, 4.5, 5.5]

    study, space = optuna.create_study(), {"x": optuna.distributions.IntDistribution(0, 9)}
    fields = {"params": {"x": 4}, "distributions": space, "system_attrs": stored["system_attrs"]}
    study.add_trial(optuna.create_trial(value=9, intermediate_values={0: 1, 1: 2, 2: 4}, **fields))
    assert (summarize(study).baseline.trial, len(read_study(study).trials[0].folds)) == (0, 3)
