"""The tables that users hand to the real jobs."""

import gzip

import numpy as np
import pytest

from idone_integrations.benchmarks.problems.tables import find_tables, load_table


def lines(count=300):
    return [f"{i % 2},{i}.5,{-i}" for i in range(count)]


TEXT = "\n".join(lines())


def read(folder, data, name="own.csv"):
    (folder / name).write_bytes(data if isinstance(data, bytes) else data.encode())
    (source,) = find_tables(folder)
    return source


@pytest.mark.parametrize(("rows", "sizes"), [(6000, [1200, 1000, 3800]), (300, [120, 100, 80])])
def test_a_table_is_split_in_the_order_of_its_rows(rows, sizes, tmp_path):
    table = load_table(read(tmp_path, "\n".join(lines(rows))))
    assert [len(part.labels) for part in table] == sizes
    assert np.vstack([part.features for part in table]).tolist() == [
        [i + 0.5, -i] for i in range(rows)
    ]
    assert table.training.labels[:3].tolist() == [0, 1, 0]


@pytest.mark.parametrize(
    ("data", "name"),
    [
        (gzip.compress(TEXT.encode()), "own.csv.gz"),
        (TEXT, "own.CSV"),
        (TEXT.replace("\n", "\r\n").encode("utf-8-sig"), "own.csv"),
        (f"Größen\nlabel,a,b\n\n{TEXT}\n,,\n".encode("cp1252"), "own.csv"),
        (TEXT.replace(",", ";").replace("\n", ";\n"), "own.csv"),
        (TEXT.replace(",", "\t"), "own.csv"),
        ('"' + TEXT.replace(",", '", "').replace("\n", '"\n"') + '"', "own.csv"),
    ],
    ids=["gzip", "capitals", "windows", "header", "semicolons", "tabs", "quotes"],
)
def test_other_spellings_give_the_same_table(data, name, tmp_path):
    (tmp_path / "plain").mkdir()
    other, plain = read(tmp_path, data, name), read(tmp_path / "plain", TEXT)
    assert (other.name, other.digest) == ("own", plain.digest)


def test_an_edited_table_does_not_resume_the_old_ones_runs(tmp_path):
    assert read(tmp_path, TEXT).digest != read(tmp_path, TEXT.replace("7.5", "7.6")).digest


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("", "has no row of numbers"),
        ("\n".join(lines(20)), "has 20 rows of 3 columns; expected at least 250"),
        (f"{TEXT}\n1,2", "line 301: it has 2 cells, and the first row has 3"),
        (f"{TEXT}\n1,,2", "line 301: column 2 is ''"),
        (f"{TEXT}\n1,2,nan", "line 301: column 3 is 'nan'"),
        (TEXT.replace(",", ";").replace(".", ","), "line 1: column 2 is '0,5'"),
        (f"{TEXT}\n2,0,0", "the label, 0 or 1, but has 2"),
        ("\n".join(sorted(lines())), "all training rows have one label. Shuffle"),
    ],
    ids=["empty", "short", "ragged", "gap", "nan", "decimal commas", "label", "sorted"],
)
def test_a_bad_table_is_refused_with_its_name_and_the_cause(data, message, tmp_path):
    with pytest.raises(ValueError, match=rf"own\.csv.*{message}"):
        read(tmp_path, data)


def test_a_folder_must_hold_each_table_once_and_whole(tmp_path):
    with pytest.raises(ValueError, match=r"has no \.csv or \.csv\.gz file"):
        find_tables(tmp_path)
    with pytest.raises(ValueError, match=r"Cannot read .*own\.csv\.gz"):
        read(tmp_path, gzip.compress(TEXT.encode())[:200], "own.csv.gz")
    with pytest.raises(ValueError, match="name one table"):
        read(tmp_path, TEXT)
