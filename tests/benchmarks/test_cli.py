import json
import sys

import numpy as np
import pytest
from matplotlib.image import imread
from objectives import python

from idone_integrations.benchmarks.cli import main
from idone_integrations.benchmarks.report import Mean
from idone_integrations.benchmarks.runner import read_results
from idone_integrations.benchmarks.samplers import CONTESTANTS


@pytest.fixture
def output(tmp_path):
    return tmp_path / "results.jsonl"


@pytest.fixture
def benchmark(output, capsys):
    def run(options):
        main(["--suite", "tiny", "--workers", "1", "--output", str(output), *options.split()])
        return capsys.readouterr()

    return run


def test_the_tiny_suite_end_to_end(tmp_path):
    command = ["-m", "idone_integrations.benchmarks", "--suite", "tiny", "--workers", 2]
    printed = python(*command, cwd=tmp_path)
    assert "| route-generated |" in printed
    assert "idone against tpe on 2 problems" in printed
    folder = tmp_path / "benchmark-results"
    assert len(read_results(folder / "results.jsonl")) == 2 * 3 * 2
    assert [imread(path).std() > 0.05 for path in folder.glob("*.png")] == [True]


def test_an_interrupted_run_resumes_with_the_same_scores(benchmark, output):
    benchmark("--samplers idone")
    whole, lines = read_results(output), output.read_text().splitlines(keepends=True)
    output.write_text("".join(lines[:2]) + lines[2][:40])
    with pytest.warns(UserWarning, match="line 3 is cut short"):
        benchmark("--samplers idone")
        resumed = read_results(output)
    assert output.read_text().startswith("".join(lines[:2]))
    assert len(output.read_text().splitlines()) == 5
    assert [r.improvements for r in resumed.values()] == [r.improvements for r in whole.values()]


def test_every_sampler_spends_its_trials(benchmark, output):
    # PyTorch is no part of `dev`, and these problems have no costs.
    samplers = [name for name in CONTESTANTS if name not in ("gp", "idone-cost")]
    benchmark(f"--problems binary4 mixed-step --seeds 1 --samplers {' '.join(samplers)}")
    results = read_results(output)
    assert [run.sampler for run in results] == samplers * 2
    assert all(len(r.seconds) == 10 and len(r.improvements) >= 1 for r in results.values())


def test_a_peer_that_is_not_installed_is_reported(benchmark, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    printed = benchmark("--samplers random gp")
    assert "Skipping gp: torch is not installed" in printed.err
    assert "| rosenbrock10" in printed.out


def test_two_route_files_of_one_name_are_kept_apart(benchmark, output, tmp_path):
    for distance in (1, 2):
        text = "NAME: same\nDIMENSION: 3\nEDGE_WEIGHT_SECTION\n" + f"{distance} " * 9
        (tmp_path / "a.tsp").write_text(text)
        printed = benchmark(f"--problems route --samplers random --tsplib {tmp_path}/a.tsp")
        assert f"| same    | 2    | {3 * distance}.00" in printed.out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--problems sudoku", "Unknown problem 'sudoku'"),
        ("--seeds 0", "at least 1, got '0'"),
        ("--tsplib missing.atsp", "Cannot read missing.atsp"),
        ("--samplers hyperopt --in-flight 2", "hyperopt runs one trial at a time"),
        ("--report-only", "nothing to report"),
    ],
)
def test_bad_options_are_named(benchmark, capsys, options, message):
    with pytest.raises(SystemExit, match="2"):
        benchmark(options)
    assert message in capsys.readouterr().err


def test_results_of_a_newer_release_are_left_alone(benchmark, output, capsys):
    output.write_text(json.dumps({"format": 2}))
    with pytest.raises(SystemExit):
        benchmark("")
    assert "has format 2" in capsys.readouterr().err
    assert json.loads(output.read_text()) == {"format": 2}


@pytest.mark.parametrize(("mean", "verdict"), [(-1.1, "win"), (-0.9, "tie"), (1.1, "loss")])
def test_a_verdict_takes_two_standard_errors_of_the_difference(mean, verdict):
    assert (
        Mean(np.array([mean]), np.array([0.3]), 9).against(Mean(np.zeros(1), np.array([0.4]), 9))
        == verdict
    )
