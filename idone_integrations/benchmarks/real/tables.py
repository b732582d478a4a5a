"""Tables with a binary label, from a folder or from scikit-learn, split in three."""

import hashlib
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats
from .csv_file import read_rows

_TRAINING_ROWS, _VALIDATION_ROWS = 1200, 1000
_FULL_SIZE = 3000  # rows; a smaller table's parts shrink in proportion
_FEWEST_ROWS = 250  # which leaves 100 to train on, as many as the most neighbours that a job asks
_BUNDLED = ("digits", "breast_cancer", "diabetes")


class Rows(NamedTuple):
    features: Floats
    labels: Floats


class Table(NamedTuple):
    training: Rows
    validation: Rows
    test: Rows


@dataclass(frozen=True)
class Source:
    """Where a table is. Worker processes get this, and load the table once each."""

    name: str
    path: Path | None  # None for scikit-learn's own data
    digest: str  # tells apart two tables of one name

    @classmethod
    def of(cls, name: str, path: Path | None) -> "Source":
        rows = _rows(name, path)
        return cls(name, path, hashlib.sha256(rows.tobytes()).hexdigest()[:12])


def find_tables(folder: Path | None) -> list[Source]:
    """Each is read and checked here, so that a bad one is refused before anything runs."""
    if folder is None:
        return [Source.of(name, None) for name in _BUNDLED]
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
    return [Source.of(name, path) for name, path in paths.items()]


@cache
def load(source: Source) -> Table:
    return split(_rows(source.name, source.path))


def split_anew(source: Source, rng: np.random.Generator) -> Table:
    return split(rng.permutation(_rows(source.name, source.path)))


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
    for part, (_, labels) in split(rows)._asdict().items():
        if labels.min() == labels.max():
            raise ValueError(f"{path}: all {part} rows have one label. Shuffle the rows.")
    return rows


def _bundled(name: str) -> Floats:
    """The label says whether the target is above its mean."""
    from sklearn import datasets

    features, targets = getattr(datasets, f"load_{name}")(return_X_y=True)
    rows = np.column_stack([targets > targets.mean(), features])
    return np.random.default_rng(0).permutation(rows)


def split(rows: Floats) -> Table:
    ends = np.cumsum([_TRAINING_ROWS, _VALIDATION_ROWS]) * min(len(rows), _FULL_SIZE) // _FULL_SIZE
    return Table(*(Rows(part[:, 1:], part[:, 0]) for part in np.split(rows, ends)))
