"""Reading a distance matrix from a TSPLIB file."""

import re
from pathlib import Path

import numpy as np

from ...core.arrays import Floats

_SECTION = re.compile(r"^[ \t]*EDGE_WEIGHT_SECTION[ \t]*:?", re.MULTILINE | re.IGNORECASE)
_SECTION_END = re.compile(r"\b(EOF|[A-Z_]+_SECTION)\b", re.IGNORECASE)
_SUPPORTED = {
    "TYPE": ("ATSP", "TSP"),
    "EDGE_WEIGHT_TYPE": ("EXPLICIT",),
    "EDGE_WEIGHT_FORMAT": ("FULL_MATRIX",),
}


def read_tsplib(path: Path) -> tuple[str, Floats]:
    """The instance's name and its matrix of distances, with zeros on the diagonal."""
    try:
        text = path.read_text("utf-8-sig", errors="replace")
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror}.") from error
    head, *body = _SECTION.split(text, maxsplit=1)
    fields = (line.partition(":") for line in head.splitlines())
    header = {key.strip().upper(): value.strip() for key, _, value in fields if value.strip()}
    try:
        return header.get("NAME", path.stem), _matrix(header, body)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _matrix(header: dict[str, str], body: list[str]) -> Floats:
    for key, supported in _SUPPORTED.items():
        if key in header and header[key].split()[0].upper() not in supported:
            raise ValueError(f"{key} is {header[key]}, but only {' or '.join(supported)} is read.")
    if not body:
        raise ValueError("there is no EDGE_WEIGHT_SECTION; expected a full-matrix TSPLIB file.")
    dimension = header.get("DIMENSION", "missing")
    if not dimension.isdecimal() or int(dimension) < 3:
        raise ValueError(f"DIMENSION is {dimension}; expected a whole number of at least 3.")
    cities = int(dimension)
    words = _SECTION_END.split(body[0], maxsplit=1)[0].split()
    try:
        weights = np.array([float(word) for word in words])
    except ValueError as error:
        raise ValueError(f"EDGE_WEIGHT_SECTION must hold numbers only: {error}.") from None
    if len(weights) != cities**2:
        raise ValueError(
            f"EDGE_WEIGHT_SECTION holds {len(weights)} numbers; "
            f"a full matrix of DIMENSION {cities} has {cities**2}."
        )
    matrix = weights.reshape(cities, cities)
    np.fill_diagonal(matrix, 0)
    if not np.isfinite(matrix).all():
        raise ValueError("EDGE_WEIGHT_SECTION holds a distance that is not finite.")
    return matrix
