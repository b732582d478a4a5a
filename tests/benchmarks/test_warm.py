import pytest

from idone_integrations.benchmarks.cli import main
from idone_integrations.benchmarks.runner import read_results


def test_the_suite_runs_and_resumes(tmp_path, capsys):
    options = "--suite warm-start --problems network same same-enqueued --seeds 1 --workers 1"
    arguments = [*options.split(), "--output", str(output := tmp_path / "results.jsonl")]
    main(arguments)
    printed = capsys.readouterr().out
    assert "compare only with each other" in printed
    first = {run.problem: result.curve()[0] for run, result in read_results(output).items()}
    assert len(first) == 3 * 3  # Each table also has its random trials.
    # Both begin with the source's best point, and train it with the same seed.
    assert first["network-same:digits"] == pytest.approx(first["network-same-enqueued:digits"])
    main([*arguments, "--report-only"])
    assert capsys.readouterr().out == printed


def test_an_unknown_start_is_named(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["--suite", "warm-start", "--problems", "lukewarm"])
    assert "'lukewarm'" in capsys.readouterr().err
