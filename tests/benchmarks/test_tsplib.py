import gzip

import numpy as np
import pytest

from idone_integrations.benchmarks.problems.tsplib import read_tsplib

TEXT = """NAME: three
TYPE: ATSP
COMMENT: Zürich: a tour
DIMENSION: 3
EDGE_WEIGHT_TYPE: EXPLICIT
EDGE_WEIGHT_FORMAT: FULL_MATRIX
EDGE_WEIGHT_SECTION
9999 1 2
3 9999 4
5 6.5 9999
EOF
"""


def read(tmp_path, data):
    (tmp_path / "tour.atsp").write_bytes(data if isinstance(data, bytes) else data.encode())
    return read_tsplib(tmp_path / "tour.atsp")


@pytest.mark.parametrize(
    "data",
    [
        TEXT,
        TEXT.replace("1 2\n3 9999", "1\n  2 3\n\n9999"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace(": ", "  :\t"),
        TEXT.replace(": ", ":"),
        TEXT.removesuffix("\nEOF\n"),
        TEXT.replace("EOF", "DISPLAY_DATA_SECTION\n1 0 0\nEOF"),
        *(TEXT.encode(encoding) for encoding in ("utf-8-sig", "latin-1")),
    ],
)
def test_files_are_read_as_they_come(tmp_path, data):
    name, distances = read(tmp_path, data)
    assert name == "three"
    np.testing.assert_array_equal(distances, [[0, 1, 2], [3, 0, 4], [5, 6.5, 0]])


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (TEXT.replace("EXPLICIT", "EUC_2D"), "EDGE_WEIGHT_TYPE is EUC_2D"),
        (TEXT.replace("FULL_MATRIX", "UPPER_ROW"), "EDGE_WEIGHT_FORMAT is UPPER_ROW"),
        (TEXT.replace("ATSP", "CVRP"), "TYPE is CVRP"),
        (TEXT.replace("DIMENSION: 3\n", ""), "DIMENSION is missing"),
        (TEXT.replace("5 6.5", "5"), "holds 8 numbers.*has 9"),
        (TEXT.replace("6.5", "6,5"), "numbers only.*6,5"),
        (TEXT.replace("6.5", "nan"), "not finite"),
        (gzip.compress(TEXT.encode()), "no EDGE_WEIGHT_SECTION"),
        ("", "no EDGE_WEIGHT_SECTION"),
    ],
)
def test_another_kind_of_file_is_refused_with_the_cause(tmp_path, data, cause):
    with pytest.raises(ValueError, match=cause):
        read(tmp_path, data)
