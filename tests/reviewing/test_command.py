import contextlib
import json
import sqlite3

import optuna
import pytest
from objectives import FIXTURES, bowl, new_study, python, run
from optuna.storages.journal import JournalFileBackend

from idone_integrations import summarize
from idone_integrations.reviewing.command import main


def test_it_prints_the_summary_and_alters_nothing(tmp_path):
    file = tmp_path / "my study.db"
    study = run(bowl, 12, sampler=optuna.samplers.TPESampler(seed=0), storage=f"sqlite:///{file}")
    before = file.read_bytes()
    assert python("-m", "idone_integrations", f"sqlite:///{file}") == f"{summarize(study)}\n"
    assert main([str(file)]) == 0
    assert file.read_bytes() == before


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.mark.parametrize("version", [2, 3])
def test_a_file_of_an_old_optuna_is_read_and_stays_old(version, tmp_path):
    with contextlib.closing(sqlite3.connect(tmp_path / "old.db")) as database:
        database.executescript((FIXTURES / f"optuna-{version}.sql").read_text())
    before = contents(tmp_path)
    printed = json.loads(python("-m", "idone_integrations", "old.db", "--json", cwd=tmp_path))
    assert printed["contenders"][0]["value"] == pytest.approx(-3.778, abs=1e-3)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    "change", ["drop table alembic_version", "delete from version_info", "pragma journal_mode=wal"]
)
def test_no_database_is_stamped_or_gets_files_beside_it(change, tmp_path, capsys):
    storage = optuna.storages.RDBStorage(f"sqlite:///{tmp_path}/study.db")
    expected = f"{summarize(run(bowl, 3, storage=storage))}\n"
    storage.engine.dispose()
    with contextlib.closing(sqlite3.connect(tmp_path / "study.db")) as database:
        database.executescript(change)
    before = contents(tmp_path)
    main([(tmp_path / "study.db").as_uri()])
    assert (capsys.readouterr().out, contents(tmp_path)) == (expected, before)


def test_json_has_no_infinity_and_one_entry_for_each_objective(tmp_path, capsys):
    storage = optuna.storages.JournalStorage(JournalFileBackend(str(tmp_path / "log")))
    one = run(bowl, 1, storage=storage, study_name="one")
    two = {"directions": ["minimize"] * 2, "study_name": "two"}
    run(lambda trial: (bowl(trial), 7), 3, storage=storage, **two)
    main([str(tmp_path / "log"), "--study-name", "one", "--json"])
    printed = json.loads(capsys.readouterr().out)
    assert printed["contenders"] == [
        vars(summarize(one).contenders[0]) | {"low": None, "high": None}
    ]
    assert set(printed) == {"expected_gain", *(k for k in vars(summarize(one)) if k[0] != "_")}
    main([str(tmp_path / "log"), "--study-name", "two", "--json"])
    assert json.loads(capsys.readouterr().out)[1]["contenders"][0]["value"] == 7


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("sqlite:///missing.db", "The database 'missing.db' does not exist."),
        ("missing.db", "missing.db does not exist"),
        ("sqlite:///other.db", "holds no Optuna study"),
        ("clinic.db", "holds no Optuna study"),
        ("two.db --mode min", "are for a Tune job"),
        ("sqlite:///notes.txt", "cannot be read: file is not a database"),
        ("notes.txt", "neither an SQLite database nor a journal"),
        ("nonsense://me:secret@/db", "nonsense://me:***@/db cannot be read"),
        ("two.db", "There are 2 studies; give --study-name with one of 'a', 'b'."),
        ("two.db --study-name c", "There is no study 'c'"),
        ("two.db --study-name a", "No trial with parameters is complete yet"),
        (".", "holds no Tune job"),
    ],
)
def test_a_mistake_gets_one_line(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name in "ab" if "two" in arguments else "":
        new_study(storage="sqlite:///two.db", study_name=name)
    (other := sqlite3.connect("other.db")).execute("create table things (x)")
    other.close()
    (other := sqlite3.connect("clinic.db")).execute("create table studies (patient)")
    other.close()
    (tmp_path / "notes.txt").write_text("some words")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    capsys.readouterr()
    with pytest.raises(SystemExit, match="2"):
        main(arguments.split())
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before
