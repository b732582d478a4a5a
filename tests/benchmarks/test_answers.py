import json

import optuna
import pytest
from objectives import FIXTURES
from optuna.distributions import FloatDistribution

from idone_integrations.benchmarks.cli import main
from idone_integrations.benchmarks.problems.held_out import figures_of
from idone_integrations.benchmarks.problems.jobs import train_stock
from idone_integrations.benchmarks.problems.real import Scale, Span
from idone_integrations.benchmarks.problems.summaries import Questioned, summary_report
from idone_integrations.benchmarks.problems.supply_chain import CHAINS
from idone_integrations.benchmarks.problems.tables import TableFile
from idone_integrations.benchmarks.runner import read_results


def cells(printed, start):
    line = next(line for line in printed.splitlines() if line.replace(" ", "").startswith(start))
    return [cell.strip() for cell in line.split("|")[2:-1]]


def test_the_supply_chains_arithmetic_is_that_of_its_published_scales():
    params = {f"{kind}{store}": 20 + 5 * store for kind in ("point", "size") for store in range(4)}
    (step,) = train_stock(optuna.trial.FixedTrial(params), CHAINS["chain2"], 5)
    assert step.validation_loss == pytest.approx(44.30392)


def test_the_suite_runs_and_resumes(tmp_path, capsys):
    (scales := tmp_path / "scales.json").write_text(json.dumps({"stock chain1": [[47, 93]] * 2}))
    options = (
        f"--suite answers --problems stock --samplers idone --seeds 1 --workers 1 --scales {scales}"
    )
    arguments = [*options.split(), "--output", str(tmp_path / "results.jsonl")]
    main(arguments)
    printed = capsys.readouterr().out
    assert cells(printed, "|stock,size0(1)") == ["100%", "0%", "0%"]
    main([*arguments, "--report-only"])
    assert capsys.readouterr().out == printed


def test_stored_figures_become_regrets():
    (result,) = read_results(FIXTURES / "answers-results-1.jsonl").values()
    problem = Questioned.of("stock", TableFile("chain1", None, ""), None)
    printed = summary_report([(problem, result)], {problem.key: Scale(*[Span(10, 20)] * 2)})
    assert cells(printed, "|all(1)|luckiest") == ["luckiest", "", "", "0.200", "0.400"]
    assert cells(printed, "|all(1)|summarize") == ["summarize", "0%", "0.100", "0.100", "0.400"]
    assert cells(printed, "|all(1)|confirm") == ["confirm", "100%", "0.050", "0.000", "0.300"]
    assert cells(printed, "|all(1)|0.100") == ["0.100, 0.300", "0.050, 0.100"]


def run(folder, capsys, options):
    main(["--suite", "answers", "--output", str(folder / "results.jsonl"), *options.split()])
    return capsys.readouterr().out


def test_a_published_study_is_summarised_and_its_second_half_foretold(tmp_path, capsys):
    space = {"x": optuna.distributions.distribution_to_json(FloatDistribution(0, 30))}
    same = {"state": "COMPLETE", "distributions": space, "intermediate_values": {}}
    trials = [{"params": {"x": x}, "values": [x], **same} for x in range(21)]
    (tmp_path / "studies").mkdir()
    path = tmp_path / "studies" / "rising.json"
    path.write_text(json.dumps({"directions": ["MAXIMIZE"], "trials": trials}))
    printed = run(tmp_path, capsys, f"--problems published --studies {path.parent}")
    count, rank, luck, _, said, made = map(float, cells(printed, "|published:rising"))
    assert (count, rank, luck, made) == (21, 1, 0, 1.1)
    assert 0 < said < made

    path.write_text("{}")
    with pytest.raises(SystemExit):
        run(tmp_path, capsys, f"--problems published --studies {path.parent}")
    assert "rising.json must be" in capsys.readouterr().err


def test_a_stated_gain_is_checked_against_the_test_rows():
    study = optuna.create_study()
    study.enqueue_trial({"x": 1})

    def objective(trial):
        x = trial.suggest_int("x", 0, 1)
        for fold, loss in enumerate([0.4, 0.5, 0.6]):
            trial.report(loss * (1 + x), fold)
        return 0.5 * (1 + x)

    study.enqueue_trial({"x": 0})
    study.optimize(objective, 2)
    right, wrong = (figures_of(study, {0: 1.0, 1: loss}) for loss in (0.5, 2.0))
    assert right["gain stated"] == pytest.approx(0.5, abs=0.05)
    assert (right["the gain's holds"], right["and there is none"]) == (True, False)
    assert (wrong["the gain's holds"], wrong["and there is none"]) == (False, True)


def test_it_needs_scales(capsys):
    with pytest.raises(SystemExit):
        main(["--suite", "answers"])
    assert "needs scales" in capsys.readouterr().err
