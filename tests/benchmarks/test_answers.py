import json

import optuna
import pytest
from objectives import FIXTURES

from idone_integrations.benchmarks.cli import main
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


def test_it_needs_scales(capsys):
    with pytest.raises(SystemExit):
        main(["--suite", "answers"])
    assert "needs scales" in capsys.readouterr().err
