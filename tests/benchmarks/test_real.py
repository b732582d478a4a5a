"""The suite of real training."""

import json
import math
import sys

import numpy as np
import optuna
import pytest
from matplotlib.image import imread
from objectives import FIXTURES
from threadpoolctl import threadpool_limits

from idone_integrations.benchmarks import report
from idone_integrations.benchmarks.cli import main
from idone_integrations.benchmarks.problems.jobs import JOBS, Step, TrainingJob
from idone_integrations.benchmarks.problems.real import (
    RealStudy,
    Scale,
    Span,
    TypicalLoss,
    measured_scales,
    read_scales,
    write_scales,
)
from idone_integrations.benchmarks.problems.tables import TableFile, load_table
from idone_integrations.benchmarks.runner import Result, Run, read_results

RECORDED = [
    ("boosting", 2, [0.464, 0.1787, 0.5988, 0.5728, 0.2383, 0.6832, 0.4839, 0.6769], 0.6771),
    ("network", 2, [0.1998, 0.2942, 0.687, 1, 1, 0.6923, 1, 0.2045], 0.1247),
    ("model_choice", 6, [0.1519, 0.01, 0.0167, 0.0167, 0.0534, 0.1402, 0.0851, 0.1102], 0.1062),
]


@pytest.fixture(scope="module")
def digits():
    return TableFile.of("digits", None)


@pytest.fixture
def benchmark(tmp_path, capsys):
    def run(options):
        output = tmp_path / "results.jsonl"
        fixed = ["--suite", "real", "--workers", "1", "--seeds", "1", "--output", str(output)]
        main([*fixed, *options.split()])
        return capsys.readouterr()

    return run


@pytest.fixture
def folder(tmp_path):
    features = np.random.default_rng(0).normal(size=(300, 3))
    (tmp_path / "tables").mkdir()
    rows = np.column_stack([features[:, 0] > features[:, 1], features])
    np.savetxt(tmp_path / "tables" / "own.csv.gz", rows, delimiter=",")
    return tmp_path / "tables"


def cells(printed, *start):
    rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in printed.splitlines())
    return next(row[1:] for row in rows if row and row[0].endswith(" ".join(start)))


@pytest.mark.parametrize(("job", "seed", "validation_losses", "last_test_loss"), RECORDED)
def test_a_job_gives_the_losses_on_which_the_baselines_rest(
    job, seed, validation_losses, last_test_loss, digits
):
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed))
    with threadpool_limits(1):
        curves = [list(JOBS[job].train(study.ask(), load_table(digits), i)) for i in range(8)]
    assert {len(curve) for curve in curves} == {JOBS[job].steps}
    ends = [min(curve[-1].validation_loss, 1) for curve in curves]  # divergence is chaotic
    assert ends == pytest.approx(validation_losses, abs=0.002)
    assert curves[-1][-1].measure_test_loss() == pytest.approx(last_test_loss, abs=0.002)


def test_control_runs_on_its_own_lakes_with_the_given_scales(benchmark, tmp_path):
    (scales := tmp_path / "more.json").write_text(json.dumps({"control lake2": [[-1, 1]] * 2}))
    printed = benchmark(f"--problems control-unpruned:lake2 --samplers random --scales {scales}")
    (run,) = read_results(tmp_path / "results.jsonl").values()
    assert -1 <= run.curve()[-1] <= -0.2
    score = cells(printed.out, "control", "lake2")[1]
    assert score.endswith(f"{math.log10((run.curve()[-1] + 1) / 2):.2f}")


@pytest.fixture
def trained(monkeypatch):
    """The steps that each trial of a made-up job took. Its validation loss is x, or NaN."""
    log = []

    def train(trial, table, seed):
        x = trial.suggest_float("x", 0, 1)
        log.append(entry := {"x": x, "seed": seed, "steps": 0})
        for _ in range(10):
            entry["steps"] += 1
            yield Step(x if x < 0.8 else math.nan, lambda: 5 - x)

    monkeypatch.setitem(JOBS, "made_up", TrainingJob(train, 10, "numpy"))
    return log


@pytest.mark.parametrize("mode", ["trials", "unpruned", "median", "halving", "hyperband"])
def test_only_complete_trials_within_the_budget_count(mode, trained, digits):
    study = RealStudy("made_up", mode, digits)
    result = study.measure(*study.runs(["random"], range(1)))
    budget, spent = 600 if mode == "trials" else 150, np.cumsum([t["steps"] for t in trained])
    assert spent[-2] < budget <= spent[-1]
    assert any(t["steps"] < 10 for t in trained) == (mode not in ("trials", "unpruned"))
    losses = np.array([t["x"] if t["steps"] == 10 and t["x"] < 0.8 else np.inf for t in trained])
    ends = np.arange(1, 61) * budget / 60
    assert result.curve().tolist() == [losses[spent <= end].min(initial=np.inf) for end in ends]
    assert result.test_loss == 5 - result.curve()[-1]


def test_screening_finishes_the_best_of_many_first_steps(trained, digits):
    study = RealStudy("made_up", "screening", digits)
    curve = study.measure(*study.runs(["random"], range(1))).curve()
    ranked = sorted(trained, key=lambda trial: trial["x"])
    assert [trial["steps"] for trial in ranked] == [10] * 6 + [1] * 94
    assert curve[42:44].tolist() == [math.inf, ranked[0]["x"]]  # after 109 steps of 150


def test_no_two_trials_or_tables_share_a_seed(trained, digits):
    for table in (digits, TableFile.of("diabetes", None)):
        study = RealStudy("made_up", "unpruned", table)
        study.measure(*study.runs(["random"], range(1)))
    assert len({t["seed"] for t in trained}) == len({t["x"] for t in trained}) == 30


def test_a_diverged_trial_counts_as_the_worst_for_the_median(trained, digits):
    study = TypicalLoss("made_up", "typical", digits)
    result = study.measure(*study.runs(["random"], range(1)))
    assert len(trained) == 100
    assert result.curve()[-1] == pytest.approx(np.median([t["x"] for t in trained]))


def result(improvements, test_loss):
    return Result(Run("", "", 0, 60), improvements, [1.0], test_loss)


@pytest.mark.parametrize(
    ("loss", "score", "test"), [(9, 0, 1), (3, 0, 0.5), (1.2, -1, -0.4), (0.5, -2, -0.75)]
)
def test_the_score_is_a_clipped_log_regret_and_the_test_loss_a_plain_one(loss, score, test):
    scored = Scale(Span(1, 3), Span(2, 4)).scored(result([(5, loss)], loss))
    assert scored.curve() == pytest.approx([0] * 5 + [score] * 55)
    assert scored.test_loss == pytest.approx(test)


def test_a_run_without_a_complete_trial_is_as_bad_as_the_median():
    scored = Scale(Span(1, 3), Span(2, 4)).scored(result([], None))
    assert (scored.curve()[-1], scored.test_loss) == (0, 1)


def test_measured_scales_can_be_given_back_even_for_a_table_that_every_trial_solves(tmp_path):
    runs = [result([(0, 4), (7, 2)], 0), result([(3, 1)], 0.5), result([], None)]
    table = TableFile("table", None, "")
    typical = TypicalLoss("network", "typical", table), result([(0, 3)], 0)
    study = RealStudy("network", "trials", table)
    (scale,) = measured_scales([typical, *((study, run) for run in runs)]).values()
    write_scales(tmp_path / "scales.json", {"job table": scale})
    assert read_scales(tmp_path) == {"job table": Scale(Span(1, 3), Span(0, 0))}
    assert [scale.scored(run).test_loss for run in runs] == [0, 1, 1]


def test_the_report_gives_the_score_the_test_regret_and_the_share():
    def runs(reached_at, end, test):
        return [result([(0, 0), (reached_at, end + d)], test + d / 10) for d in (-0.1, 0.1)]

    rows = {
        ("job", "a"): {"idone": runs(20, -1.5, 0.1), "tpe": runs(40, -1, 0.2)},
        ("job", "b"): {"idone": runs(44, -0.9, 0.3), "tpe": runs(10, -1, 0.2)},
    }
    printed = report.scores(rows, ["idone", "tpe"], (), 2)
    assert cells(printed, "job", "a")[3:5] == ["win", "0.35"]
    assert cells(printed, "job", "b")[3:5] == ["tie", "none"]
    assert cells(printed, "job", "all") == [
        *("4", "-0.75, -1.20 ± 0.07", "-0.50, -1.00 ± 0.07"),
        *("tie", "0.75", "0.200 ± 0.007", "0.200 ± 0.007"),
    ]


def test_it_runs_on_bundled_data_draws_and_resumes(benchmark, tmp_path):
    options = "--problems model_choice-trials:diabetes boosting-median:diabetes"
    first = benchmark(options)
    stored = (tmp_path / "results.jsonl").read_text()
    assert len(stored.splitlines()) == 2 * 3  # both samplers, and the median of random trials
    assert "6/6" in first.err
    assert cells(first.out, "model_choice", "diabetes")[0] == "1"
    assert imread(tmp_path / "results-real.png").std() > 0.05
    assert benchmark(options).out == benchmark(f"{options} --report-only").out == first.out
    assert (tmp_path / "results.jsonl").read_text() == stored


def test_a_folders_scales_are_used_and_can_change_without_new_runs(benchmark, folder, tmp_path):
    options = f"--tables {folder} --problems network-unpruned --samplers random"
    for median in (1, 2):
        (folder / "scales.json").write_text(json.dumps({"network own": [[-1, median]] * 2}))
        _, score, test = cells(benchmark(options).out, "network", "own")
        (run,) = read_results(tmp_path / "results.jsonl").values()
        assert score.endswith(f"{math.log10((run.curve()[-1] + 1) / (median + 1)):.2f}")
        assert test == f"{(run.test_loss + 1) / (median + 1):.3f}"


def test_without_lightgbm_the_other_jobs_run(benchmark, folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "lightgbm", None)
    (folder / "scales.json").write_text(json.dumps({"network own": [[0, 1]] * 2}))
    printed = benchmark(f"--tables {folder} --problems boosting-unpruned network-unpruned")
    assert "Skipping boosting-unpruned:own: lightgbm is not installed" in printed.err
    assert "| unpruned network" in printed.out


def test_without_any_sampler_nothing_is_trained(benchmark, monkeypatch, capsys, tmp_path):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(SystemExit, match="2"):
        benchmark("--samplers gp")
    assert "Skipping gp: torch is not installed" in capsys.readouterr().err
    assert not (tmp_path / "results.jsonl").exists()


def test_stored_results_open_with_their_test_losses():
    path = FIXTURES / "real-results-1.jsonl"
    lines = [json.loads(line) for line in path.read_text().splitlines()]
    opened = [(r.run.problem, r.curve()[-1], r.test_loss) for r in read_results(path).values()]
    assert opened == [
        (x["run"]["problem"], x["improvements"][-1][1], x["test_loss"]) for x in lines
    ]
    assert len(opened) == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--problems model_choice-median", "Unknown problem 'model_choice-median'"),
        ("--problems network-trials:iris", "one of the tables digits, breast_cancer, diabetes"),
        ("--tables nowhere", "nowhere is no folder"),
        ("--samplers hyperopt", "hyperopt is no Optuna sampler"),
        ("--samplers idone-cost", "idone-cost reads a simulated job's cost"),
        ("--trials 5", "have their own budgets"),
        ("--report-only", "nothing to report"),
        ("--suite quick --tables .", "add --suite real"),
        ("--suite quick --problems network-trials", "add --suite real"),
    ],
)
def test_bad_options_are_named(benchmark, capsys, options, message):
    with pytest.raises(SystemExit, match="2"):
        benchmark(options)
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("text", ["[1]", "{", '{"a b": [[0, 1]]}', '{"a b": [[2, 1], [0, 1]]}'])
def test_bad_scales_are_refused(text, tmp_path):
    (tmp_path / "scales.json").write_text(text)
    with pytest.raises(ValueError, match=r"scales\.json must map"):
        read_scales(tmp_path)
