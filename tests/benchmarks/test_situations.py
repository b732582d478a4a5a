"""The suite of situations."""

import math
from dataclasses import replace

import numpy as np
import optuna
import pytest
from optuna.distributions import FloatDistribution, IntDistribution
from optuna.trial import FixedTrial, TrialState
from scipy.optimize import minimize

from idone_integrations.benchmarks.cli import main
from idone_integrations.benchmarks.problems.situations import (
    CHANGES,
    LANDSCAPES,
    REPORTS,
    TIMES,
    Cell,
    Objective,
    Script,
    Situation,
    Stretch,
    cost_of,
    sample_of_cells,
)
from idone_integrations.benchmarks.runner import Result, Run, append_result, read_results

PLAIN = Script()


@pytest.fixture
def output(tmp_path):
    return tmp_path / "results.jsonl"


@pytest.fixture
def benchmark(output, capsys):
    def run(options):
        main(["--suite", "situations", "--workers", "1", "--output", str(output), *options.split()])
        return capsys.readouterr().out

    return run


def run(landscape="bowl", reports="none", script=PLAIN, sampler="random", trials=60):
    phase = Stretch(landscape, reports, script, sampler, seed=0)
    study = phase.new_study()
    phase.take_over(study)
    phase.run(study, trials)
    return phase, study


def test_the_sample_is_fixed_and_crosses_the_three_lines():
    cells = sample_of_cells()
    assert cells == sample_of_cells()
    assert 200 <= len(cells) <= 400
    assert {cell.reports for cell in cells} == set(REPORTS)
    assert len({(cell.change, cell.time) for cell in cells}) == len(CHANGES) * len(TIMES)
    # Only two landscapes can gain a branch, and only the bowl keeps a cost throughout.
    assert len({cell[:2] for cell in cells}) == len(LANDSCAPES) * (len(CHANGES) - 2) + 2 + 1
    crossed = [c for c in cells if c.reports != "none" and c.change != "nothing"]
    assert {cell.landscape for cell in crossed} == set(LANDSCAPES)


@pytest.mark.parametrize(
    ("landscape", "change"),
    [
        *(("bowl", change) for change in CHANGES if change != "adds-branch"),
        ("category-branches", "adds-branch"),
        ("integer-branches", "adds-branch"),
        ("integer-branches", "narrows"),
    ],
)
def test_the_stated_optimum_is_what_another_optimiser_finds(landscape, change):
    phase, study = run(landscape, script=CHANGES[change].after, trials=40)
    objective, found = phase.objective, {}
    for trial in study.trials:
        branch = tuple(name for name in trial.params if name.startswith("y"))
        if branch not in found:
            found[branch] = descend(objective, trial, phase.script)
    assert min(found.values()) == pytest.approx(objective.optimum(), abs=1e-6)


def descend(objective, trial, script):
    """Within the trial's branch: each other level by itself, and then the floats."""
    params, floats = dict(trial.params), {}
    top = objective.x_limit if script.restriction else 1
    params["x"] = min(params["x"], top)
    for name, kind in trial.distributions.items():
        if isinstance(kind, FloatDistribution):
            floats[name] = (0, top if name == "x" else 1)
        elif not name.startswith("model"):
            ordered = isinstance(kind, IntDistribution)
            levels = range(kind.low, kind.high + 1) if ordered else kind.choices
            params[name] = min(
                (objective.value(FixedTrial(params | {name: v})), v) for v in levels
            )[1]

    def value(positions):
        return objective.value(FixedTrial(params | dict(zip(floats, positions, strict=True))))

    return minimize(value, [params[name] for name in floats], bounds=floats.values()).fun


def test_each_landscape_has_its_feature():
    def results(landscape):
        trials = run(landscape, trials=100)[1].trials
        return np.array([math.nan if trial.value is None else trial.value for trial in trials])

    bowl, cliff = results("bowl"), results("cliff")
    assert np.std(results("noisy") - bowl) == pytest.approx(0.03, rel=0.2)
    assert 0.85 < np.mean(results("plateau") == 0.1) < 1
    assert results("rounded") == pytest.approx(np.round(bowl * 50) / 50)
    assert 0.1 < np.isnan(cliff).mean() < 0.8
    assert len(run("irrelevant", trials=1)[1].best_params) == 14


def test_a_new_parameters_default_keeps_the_earlier_values_true():
    params = run(trials=1)[1].best_params
    before, after = (Objective(LANDSCAPES["bowl"], s, 0) for s in (PLAIN, Script(extra_floats=2)))
    defaults = {"extra0": 0.1, "extra1": 0.1}
    assert after.value(FixedTrial(params | defaults)) == pytest.approx(
        before.value(FixedTrial(params))
    )


@pytest.mark.parametrize("reports", [name for name in REPORTS if name != "none"])
def test_each_pruner_stops_some_trials_and_lets_others_end(reports):
    states = {trial.state for trial in run(reports=reports, trials=30)[1].trials}
    assert states == {TrialState.COMPLETE, TrialState.PRUNED}


def test_eight_run_at_once_and_the_pruned_end_first():
    trials = run(reports="smooth-median", script=Script(in_flight=8))[1].trials
    at_once = [
        sum(other.datetime_start <= t.datetime_start < other.datetime_complete for other in trials)
        for t in trials
    ]
    assert (max(at_once), len(trials)) == (8, 60)
    assert sorted(trials, key=lambda trial: trial.datetime_complete) != trials


@pytest.mark.parametrize("change", ["narrows", "fixes", "constrains"])
def test_an_earlier_trial_that_is_now_ruled_out_does_not_count(change):
    before, study = run(sampler="idone", trials=40)
    after = replace(before, script=CHANGES[change].after)
    after.take_over(study)
    after.run(study, 15)
    limit = after.objective.x_limit
    admitted = (t for t in study.trials if t.params["x"] <= limit)
    best = min(t.value for t in admitted if change != "fixes" or t.number >= 40)
    assert min(t.value for t in study.trials) < after.objective.optimum() <= best
    assert after.score(study) == math.log10(max(best - after.objective.optimum(), 0.001))


def test_a_pruned_trial_counts_only_where_a_restriction_has_made_the_pruner_unfair():
    before, study = run(reports="smooth-median", sampler="idone", trials=40)
    after = replace(before, script=CHANGES["fixes"].after)
    after.take_over(study)
    after.run(study, 10)
    assert {trial.state for trial in study.trials[40:]} == {TrialState.PRUNED}
    best = min(after.objective.value(FixedTrial(trial.params)) for trial in study.trials[40:])
    assert after.score(study) == math.log10(max(best - after.objective.optimum(), 0.001))
    study.get_trials(deepcopy=False)[-1].user_attrs.update(result=-1, truth=1)
    assert before.score(study) == math.log10(max(study.best_value, 0.001))


def test_the_score_is_the_truth_of_the_trial_that_looked_best():
    phase, study = run("noisy")
    truth = phase.objective.value(FixedTrial(study.best_params))
    assert phase.score(study) == pytest.approx(math.log10(truth))
    assert truth != study.best_value


def test_with_a_cost_the_bill_counts_and_our_sampler_is_told():
    phase, study = run(script=CHANGES["sets-cost"].after, sampler="idone", trials=40)
    bill = np.mean([cost_of(trial) for trial in study.trials])
    without = replace(phase, script=CHANGES["sets-cost"].before)
    assert phase.score(study) - without.score(study) == pytest.approx(
        math.log10(bill / 144.6), 0.01
    )
    assert bill < 144.6 / 3


def test_a_cell_is_listed_only_if_fresh_seeds_confirm_it(benchmark, output):
    gaps = {  # on the first two seeds and on fresh ones; each has a deviation of 0.1
        "bowl": (-1, 1),
        "noisy": (1, -1),
        "cliff": (1, 0.04),
        "rounded": (1, 0.05),
        "plateau": (0.01, 0.5),
    }
    for landscape, by_round in gaps.items():
        situation = Situation(Cell(landscape, "nothing", 20, "none"))
        for seed, gap in enumerate(np.repeat(by_round, [2, 20])):
            for sampler, score in (("idone", gap + 0.1 * (-1) ** seed - 2), ("tpe", -2)):
                append_result(
                    output,
                    Result(Run(situation.name, sampler, seed, situation.trials), [(59, score)], []),
                )
    printed = benchmark(f"--seeds 2 --problems {' '.join(f'{k}/nothing/20/none' for k in gaps)}")
    _, retried = printed.split("idone was behind on 4.\n\nOn fresh seeds:")
    rows = [line.split("|")[1:-1] for line in retried.splitlines() if "/nothing/" in line]
    verdicts = {row[0].partition("/")[0].strip(): row[4].strip() for row in rows}
    assert verdicts == {"noisy": "win", "cliff": "tie", "rounded": "loss", "plateau": "loss"}


def test_it_finds_a_sampler_that_is_behind_and_resumes(benchmark, output):
    options = "--problems bowl/resumes/20/none --samplers random tpe --seeds 1"
    printed = benchmark(options)
    assert "losses 1" in printed.partition("On fresh seeds")[2]
    output.write_text("".join(output.read_text().splitlines(keepends=True)[:-3]))
    assert benchmark(options) == printed
    assert len(read_results(output)) == len(output.read_text().splitlines()) == 2 * (1 + 20)


def test_an_optuna_without_constraints_skips_their_cells(benchmark, monkeypatch, capsys):
    for kind in (optuna.Trial, optuna.trial.BaseTrial):
        monkeypatch.delattr(kind, "set_constraint")
    with pytest.raises(SystemExit, match="2"):
        benchmark("--problems bowl/constrains/20/none")
    assert "they need Optuna 5" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--problems bowl/adds-branch/*", "No situation matches 'bowl/adds-branch/*'"),
        ("--in-flight 8", "have their own budgets"),
        ("--report-only", "nothing to report"),
    ],
)
def test_bad_options_are_named(benchmark, capsys, options, message):
    with pytest.raises(SystemExit, match="2"):
        benchmark(options)
    assert message in capsys.readouterr().err
