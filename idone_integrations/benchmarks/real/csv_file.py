"""Reading a CSV file of numbers, as programs and spreadsheets write them."""

import csv
import gzip
import math
import zlib
from pathlib import Path

import numpy as np

from ...core.arrays import Floats
from ..problems.text import decode


def read_rows(path: Path) -> Floats:
    """Empty lines are skipped, and so is a header: any line without a number above the data."""
    try:
        data = path.read_bytes()
        text = decode(gzip.decompress(data) if path.suffix.lower() == ".gz" else data)
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"Cannot read {path}: {error}.") from error
    lines = text.splitlines()
    # A comma may also be a decimal mark, which must not pass for the end of a cell.
    delimiter = next((mark for mark in "\t;" if mark in text.rstrip().rpartition("\n")[2]), ",")
    rows: list[list[float]] = []
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            while cells and not cells[-1].strip():  # some programs end each line with a delimiter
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
