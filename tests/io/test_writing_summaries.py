"""TDMIN, TDMAX and TSORTKEY are true of the rows that are written."""

import numpy as np
import pytest
from astropy.table import Table, vstack

import fitswcs_ext as fw
from tests.builders import fits_file, header_of, read, table_bytes

COLUMNS = {"T": [1.0, 2.0, 2.0, np.nan], "N": np.array([5, 9, 7, -1], "i2")}
CARDS = {"TDMIN1": 1.0, "TDMAX1": 2.0, "TDMIN2": 0, "TDMAX2": 99, "TNULL2": -1}


def extremes(table):
    header = header_of(table)
    return [header.get(f"{stem}{n}") for n in (1, 2) for stem in ("TDMIN", "TDMAX")]


def test_extremes_are_taken_anew_where_the_range_changed():
    table = read(COLUMNS, CARDS)
    assert extremes(table) == extremes(table[::-1].filled()) == [1, 2, 0, 99]
    assert extremes(table[1:]) == extremes(table[1:].filled()) == [2, 2, 7, 9]
    assert extremes(table[3:]) == extremes(table[:0]) == [None] * 4
    assert extremes(read(COLUMNS, CARDS, rows=slice(1))) == [1, 1, 5, 5]
    other = read({"T": [0.0], "N": np.array([200], "i2")}, CARDS)
    assert extremes(vstack([table, other])) == [0, 2, 5, 200]
    table["T"] *= -3
    assert extremes(table) == [-6, -3, 0, 99]


def test_extremes_of_a_mapped_file_are_taken_anew_once_they_are_passed(tmp_path):
    (path := tmp_path / "a").write_bytes(fits_file(table_bytes(COLUMNS, CARDS)).read())
    table = Table.read(path, format="fits-wcs", memmap=True)
    table["T"][0] = 8
    assert extremes(table) == [2, 8, 0, 99]


def test_extremes_of_variable_length_arrays():
    cells = np.array([np.array([1, 8]), np.array([3])], object)
    table = read({"V": cells, "S": ["a", "b"]}, {"TDMAX1": 8, "TDMAX2": "b"})
    assert extremes(table[1:]) == [None, 3, None, "b"]


@pytest.mark.parametrize(
    ("key", "is_true"),
    [
        ("T", True),
        ("t, -N", True),
        ("T,N", False),
        ("-T", False),
        ("GONE", False),
        ("V(1)", True),
        ("V(2)", False),
        ("V", True),
        ("-V(2:2)", True),
        ("S", True),
    ],
)
def test_a_sort_key_is_written_only_if_it_is_true(key, is_true):
    more = {"V": [[1, 9], [2, 8], [3, 7], [4, 6]], "S": ["a", "ab", "b", "b"]}
    table = read(COLUMNS | more, {"TSORTKEY": key, "TNULL2": -1})
    assert header_of(table).get("TSORTKEY") == (key if is_true else None)


def test_a_sort_key_follows_edits():
    table = read(COLUMNS, {"TSORTKEY": "T"})
    assert "TSORTKEY" not in header_of(table[::-1])
    table.rename_column("T", "U")
    assert header_of(table[1:])["TSORTKEY"] == "U"
    with pytest.warns(fw.CoordinateWarning, match="not sorted by 'A'"):
        header_of(Table({"A": [2, 1]}, meta={"TSORTKEY": "A"}))
