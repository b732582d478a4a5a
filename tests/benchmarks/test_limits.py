from idone_integrations.benchmarks.cli import main
from idone_integrations.benchmarks.runner import read_results


def test_the_suite_shows_the_share_of_feasible_trials(tmp_path, capsys):
    options = "--suite limits --problems plane2-number forest-latency --samplers idone --seeds 1"
    main([*options.split(), "--workers", "1", "--output", str(output := tmp_path / "out.jsonl")])
    printed = capsys.readouterr().out
    for result in read_results(output).values():
        assert 0.5 < result.figures["feasible"] < 1
        assert f"| {result.curve()[-1]:.2f} | {result.figures['feasible']:.2f}" in printed
