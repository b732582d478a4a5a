import pytest

from idone_integrations.benchmarks.cli import main
from idone_integrations.benchmarks.runner import read_results


def test_the_suite_reports_the_regret_at_three_lengths(tmp_path, capsys):
    output = tmp_path / "results.jsonl"
    options = "--suite branches --problems noisy-bowls20 --samplers random --seeds 1 --workers 1"
    main([*options.split(), "--output", str(output)])
    (result,) = read_results(output).values()
    cells = ", ".join(f"{result.curve()[trials - 1]:.3f}" for trials in (50, 100, 400))
    assert f"| noisy-bowls20 | 1    | {cells} |" in capsys.readouterr().out
    assert 0 < result.curve()[-1] < result.curve()[0]


def test_an_unknown_problem_is_named(capsys):
    with pytest.raises(SystemExit):
        main(["--suite", "branches", "--problems", "twigs"])
    assert "'twigs'; expected one of bowls20" in capsys.readouterr().err
