import json

import numpy as np
import pytest

from idone_integrations.benchmarks.cli import main
from idone_integrations.benchmarks.problems.folds import read_search

HEADER = "params,split0_test_r2,split1_test_r2,split2_test_r2,split0_train_r2,split0_test_error"


def write_search(path, scores):
    rows = (f'"{{a: 1, b: 2}}",{",".join(map(str, row))},9,9' for row in scores)
    path.write_text("\n".join([HEADER, *rows]))


def test_a_search_gives_the_losses_of_its_first_score_without_the_failed_settings(tmp_path):
    write_search(path := tmp_path / "search.csv", [[1, 2, 3], ["", 1, 1], [4, 5, 6]])
    assert read_search(path).tolist() == [[-1, -2, -3], [-4, -5, -6]]


@pytest.mark.parametrize("text", ["", "a,b\n1,2\n3,4", f"{HEADER}\nx,1,2,three,4,5"])
def test_another_table_is_refused(text, tmp_path):
    (path := tmp_path / "other.csv").write_text(text)
    with pytest.raises(ValueError, match=r"other\.csv must be a cv_results_ table"):
        read_search(path)


def run(folder, capsys, *problems):
    arguments = ["--suite", "folds", "--folds", str(folder), "--seeds", "1", "--workers", "1"]
    main([*arguments, "--output", str(folder / "results.jsonl"), "--problems", *problems])
    lines = (line.split("|")[1:-1] for line in capsys.readouterr().out.splitlines())
    return {cells[0].strip(): cells[1:] for cells in lines if cells}


def test_racing_beats_no_pruner_in_a_replay(tmp_path, capsys):
    rng = np.random.default_rng(0)
    write_search(tmp_path / "search.csv", rng.random((80, 1)) + rng.normal(0, 0.01, (80, 3)))
    rows = run(tmp_path, capsys, "race", "unpruned", "aggressive")
    assert float(rows["race"][-1].split()[0]) < float(rows["unpruned"][-1].split()[0])


def test_a_live_race_tries_more_settings_than_whole_trials_could(tmp_path, capsys):
    (tmp_path / "scales.json").write_text(json.dumps({"model_choice diabetes": [0.2, 0.4]}))
    assert int(run(tmp_path, capsys, "race")["idone, race"][2]) > 2 * 150 / 5
