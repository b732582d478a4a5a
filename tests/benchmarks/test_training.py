"""The simulated jobs. Those that need YAHPO Gym's data run if IDONE_TEST_YAHPO names its folder."""

import os
from pathlib import Path

import numpy as np
import pytest
from objectives import ROOT

from idone_integrations.benchmarks.cli import main
from idone_integrations.benchmarks.problems.simulated import SIMULATED_NAMES, Band
from idone_integrations.benchmarks.problems.yahpo import TaskScale, scale_of
from idone_integrations.benchmarks.runner import read_results


@pytest.fixture
def yahpo():
    if "IDONE_TEST_YAHPO" not in os.environ:
        pytest.skip("set IDONE_TEST_YAHPO to the folder of YAHPO Gym's data")
    return Path(os.environ["IDONE_TEST_YAHPO"])


@pytest.mark.parametrize("suite", ["training", "coverage"])
@pytest.mark.parametrize("folder", [[], ["--yahpo", "nowhere"]])
def test_without_the_data_it_says_where_to_get_it(suite, folder, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["--suite", suite, *folder])
    assert "slds-lmu/yahpo_data" in capsys.readouterr().err


@pytest.mark.parametrize(("accuracy", "score"), [(10, 0), (50, 0), (86, -1), (90, -3), (99, -3)])
def test_the_score_is_a_clipped_log_regret(accuracy, score):
    assert TaskScale(90, 50, 1, 1).score(accuracy) == pytest.approx(score)


def test_every_mode_runs_and_resumes(yahpo, tmp_path, capsys):
    output = tmp_path / "results.jsonl"
    options = ["--suite", "training", "--yahpo", str(yahpo), "--output", str(output)]
    for _ in range(2):
        main([*options, "--seeds", "1", "--workers", "1", "--samplers", "idone", "idone-cost"])
    results = read_results(output)
    assert len(results) == len(output.read_text().splitlines()) == len(SIMULATED_NAMES) + 2
    assert all(-3 <= result.curve()[-1] < 0 for result in results.values())
    assert "half-way and at the end" in capsys.readouterr().out


def test_scales_are_measured_if_the_data_has_none(yahpo, tmp_path):
    (tmp_path / "lcbench").symlink_to((yahpo / "lcbench").resolve())
    measured = scale_of(tmp_path, "lcbench", "3945")
    assert (measured.best, measured.median) == pytest.approx((99.66, 90), abs=0.5)


def probes(band, seeds):
    """Whether each probe was held, and its width."""
    figures = [band.measure(run).figures for run in band.runs(["idone"], seeds)]
    return np.array([value for each in figures for value in each.values()]).reshape(-1, 2)


def test_the_band_holds_the_truth_on_the_training_jobs(yahpo):
    bands = (Band(f"band-{family}", yahpo) for family in ("lcbench", "xgboost"))
    held, widths = np.vstack([probes(band, range(4)) for band in bands]).T
    assert held.mean() >= 0.9
    assert np.median(widths) <= 0.6


def test_the_band_holds_the_truth_on_the_first_example():
    held, widths = probes(Band("band-svm", ROOT / "examples" / "optuna_training.py"), range(1)).T
    assert held.mean() >= 0.8
    assert widths.min() < 0.1
