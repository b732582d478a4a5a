"""Tables with a binary label, from a folder or from scikit-learn, split in three."""

import csv
import gzip
import hashlib
import math
import zlib
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats

_TRAINING_ROWS, _VALIDATION_ROWS = 1200, 1000
_FULL_SIZE = 3000  # With fewer rows, a table's parts shrink in proportion.
# This leaves 100 to train on, as many as the most neighbours that a job asks for.
_FEWEST_ROWS = 250
_BUNDLED = ("digits", "breast_cancer", "diabetes")


class Part(NamedTuple):
    features: Floats
    labels: Floats


class Table(NamedTuple):
    training: Part
    validation: Part
    test: Part


@dataclass(frozen=True)
class TableFile:
    """Where a table is. Worker processes get this, and load the table once each."""

    name: str
    path: Path | None  # None for scikit-learn's own data
    digest: str  # It tells apart two tables of one name.

    @classmethod
    def of(cls, name: str, path: Path | None) -> "TableFile":
        rows = _rows(name, path)
        return cls(name, path, hashlib.sha256(rows.tobytes()).hexdigest()[:12])


def find_tables(folder: Path | None) -> list[TableFile]:
    """Each is read and checked here, so that a bad one is refused before anything runs."""
    if folder is None:
        return [TableFile.of(name, None) for name in _BUNDLED]
    if not folder.is_dir():
        raise ValueError(f"--tables must name a folder of CSV files, and {folder} is no folder.")
    paths: dict[str, Path] = {}
    for path in sorted(folder.iterdir()):
        if path.name.lower().endswith((".csv", ".csv.gz")) and not path.name.startswith("."):
            name = path.name[: path.name.lower().rindex(".csv")]
            if paths.setdefault(name, path) != path:
                raise ValueError(f"{paths[name]} and {path} name one table: remove one of them.")
    if not paths:
        raise ValueError(f"{folder} has no .csv or .csv.gz file.")
    return [TableFile.of(name, path) for name, path in paths.items()]


@cache
def load_table(source: TableFile) -> Table:
    return split_rows(_rows(source.name, source.path))


def split_anew(source: TableFile, rng: np.random.Generator) -> Table:
    return split_rows(rng.permutation(_rows(source.name, source.path)))


@lru_cache(maxsize=4)
def split_into_folds(source: TableFile, count: int, seed: int | None = None) -> list[Table]:
    """The first half of the rows, at most 1,500, is cut into folds. The others are the test."""
    rows = _rows(source.name, source.path)
    rows = rows if seed is None else np.random.default_rng(seed).permutation(rows)
    used, test = np.split(rows, [min(len(rows), _FULL_SIZE) // 2])
    return [
        Table(*(Part(p[:, 1:], p[:, 0]) for p in (np.delete(used, fold, axis=0), used[fold], test)))
        for fold in np.array_split(np.arange(len(used)), count)
    ]


def _rows(name: str, path: Path | None) -> Floats:
    """With the label in the first column."""
    if path is None:
        return _bundled(name)
    rows = read_rows(path)
    if len(rows) < _FEWEST_ROWS or rows.shape[1] < 2:
        raise ValueError(
            f"{path} has {len(rows)} rows of {rows.shape[1]} columns; "
            f"expected at least {_FEWEST_ROWS} rows, each of a label and its features."
        )
    if others := set(rows[:, 0].tolist()) - {0, 1}:
        raise ValueError(f"{path}: the first column is the label, 0 or 1, but has {min(others):g}.")
    for part, (_, labels) in split_rows(rows)._asdict().items():
        if labels.min() == labels.max():
            raise ValueError(f"{path}: all {part} rows have one label. Shuffle the rows.")
    return rows


def _bundled(name: str) -> Floats:
    """The label says whether the target is above its mean."""
    from sklearn import datasets

    features, targets = getattr(datasets, f"load_{name}")(return_X_y=True)
    rows = np.column_stack([targets > targets.mean(), features])
    return np.random.default_rng(0).permutation(rows)


def split_rows(rows: Floats) -> Table:
    ends = np.cumsum([_TRAINING_ROWS, _VALIDATION_ROWS]) * min(len(rows), _FULL_SIZE) // _FULL_SIZE
    return Table(*(Part(part[:, 1:], part[:, 0]) for part in np.split(rows, ends)))


def read_rows(path: Path) -> Floats:
    """Empty lines are skipped, and so is a header: any line without a number above the data."""
    try:
        data = path.read_bytes()
        data = gzip.decompress(data) if path.suffix.lower() == ".gz" else data
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"Cannot read {path}: {error}.") from error
    text = data.decode("utf-8-sig", errors="replace")
    lines = text.splitlines()
    # A comma may also be a decimal mark, which must not pass for the end of a cell.
    delimiter = next((mark for mark in "\t;" if mark in text.rstrip().rpartition("\n")[2]), ",")
    rows: list[list[float]] = []
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            while cells and not cells[-1].strip():  # Some programs end each line with a delimiter.
                cells.pop()
            numbers = [_number(cell) for cell in cells]
            is_header = not rows and all(map(math.isnan, numbers))
            if cells and not is_header:
                _check(cells, numbers, len(rows[0] if rows else cells))
                rows.append(numbers)
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}, line {reader.line_num}: {error}") from None
    if not rows:
        raise ValueError(f"{path} has no row of numbers between commas, semicolons or tabs.")
    return np.array(rows)


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return math.nan


def _check(cells: list[str], numbers: list[float], width: int) -> None:
    if len(cells) != width:
        raise ValueError(f"it has {len(cells)} cells, and the first row has {width}.")
    for column, (cell, number) in enumerate(zip(cells, numbers, strict=True), start=1):
        if not math.isfinite(number):
            raise ValueError(f"column {column} is {cell!r}; expected a number such as -1234.5.")
