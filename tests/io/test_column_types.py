"""Odd columns are read and written as the standard and CFITSIO have them."""

import inspect

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import EarthLocation, SpectralCoord
from astropy.io import fits
from astropy.table import MaskedColumn, NdarrayMixin, QTable, Table
from astropy.table.connect import TableWrite
from astropy.time import Time

import fitswcs_ext as fw
from fitswcs_ext._table.column_cards import values_and_nulls
from tests.builders import fits_file, read, reread, table_bytes, written

needs_indices = pytest.mark.skipif(
    "write_indices" not in inspect.signature(TableWrite.__call__).parameters,
    reason="this astropy writes no indices",
)


def ascii_file(tform, fields):
    """An ASCII table of one column, twelve characters wide."""
    column = fits.Column("V", "A12", array=[text.rjust(12) for text in fields])
    content = table_bytes(fits.TableHDU.from_columns([column]))
    return fits_file(content.replace(b"'A12     '", f"'{tform:8}'".encode()))


@pytest.mark.parametrize(
    ("tform", "fields", "expected"),
    [
        ("F12.2", ["150", "-25", "150.", "1.5"], [1.5, -0.25, 150, 1.5]),
        ("F12.0", ["150"], [150]),
        ("E12.3", ["1500E2", "1.5D2"], [150, 150]),
        ("E12.3", ["1.5+03", "-1.5-102", "1.5E-3"], [1500, -1.5e-102, 1.5e-3]),
    ],
)
def test_numbers_in_ascii_tables_follow_fortran(tform, fields, expected):
    table = Table.read(ascii_file(tform, fields), format="fits-wcs")
    assert table["V"].tolist() == expected
    again = written(table, template=ascii_file(tform, fields))
    assert Table.read(again, format="fits-wcs")["V"].tolist() == expected


def test_text_is_not_widened_to_a_tdim_that_was_too_large():
    table = read({"S": ["abcdef"]}, {"TDIM1": "(7,2)"})
    assert reread(table)["S"].dtype == "S6"


def test_an_integer_display_of_floats_is_kept_only_in_a_template():
    content = table_bytes({"T": [1.5]}, {"TDISP1": "I10"})
    table = Table.read(fits_file(content), format="fits-wcs")
    assert Table.read(written(table), format="fits")["T"][0] == 1.5
    kept = written(table, template=fits_file(content))
    assert fits.getheader(kept, 1)["TDISP1"] == "I10"


def test_signed_bytes_inside_mixins_stay_numbers():
    records = np.array([(-5, [2, 3])], [("a", "i1"), ("b", "i1", 2)])
    table = reread(Table({"R": records, "N": NdarrayMixin(np.array([-7], "i1"))}))
    assert table["R"]["a"].tolist() == [-5]
    assert table["R"]["b"].tolist() == [[2, 3]]
    assert table["N"].tolist() == [-7]


def test_units_inside_variable_length_cells_are_not_dropped():
    cells = np.empty(2, object)
    cells[0], cells[1] = [1.0] * u.m, [1.0, 2.0] * u.km
    with pytest.raises(fw.CoordinateError, match="units of their own"):
        written(Table({"V": cells}))


def test_the_places_of_times_come_after_all_columns():
    places = EarthLocation([6378, 6379] * u.km, 0 * u.km, 0 * u.km)
    times = Time([55000, 55001], format="mjd", location=places)
    names = fits.getdata(written(Table({"T": times, "N": [1, 2]}))).names
    assert names == ["T", "N", "OBSGEO-X", "OBSGEO-Y", "OBSGEO-Z"]


def test_a_mixin_that_astropy_cannot_rebuild_is_read_as_numbers():
    content = written(QTable({"F": SpectralCoord([1.0, 2.0], "GHz")})).getvalue()
    content = content.replace(b"SpectralCoord", b"UnheardOfKind")
    with pytest.warns(fw.CoordinateWarning, match="cannot rebuild"):
        table = QTable.read(fits_file(content[2880:]), format="fits-wcs")
    assert table["F"].to_value("GHz").tolist() == [1, 2]


@needs_indices
@pytest.mark.parametrize("cls", [Table, QTable])
@pytest.mark.parametrize("rows", [slice(None), slice(1, 4), slice(None, None, -1)])
@pytest.mark.parametrize("names", [None, ["B"], ["C"]])
def test_indices_are_true_of_the_part_that_is_read(cls, rows, names):
    table = Table({"A": [4, 2, 9, 1, 7], "B": [0.3, 0.5, 0.1, 0.2, 0.4], "C": range(5)})
    table.add_index("A")
    table.add_index("B")
    file = written(table, write_indices=True)
    part = cls.read(file, format="fits-wcs", rows=rows, include_names=names)
    assert part.colnames == (names or table.colnames)
    indexed = [name for name in "AB" if name in part.colnames]
    assert len(part.indices) == len(indexed)
    assert not part.meta
    if indexed:
        assert part.iloc[:][indexed[0]].tolist() == sorted(table[indexed[0]][rows])


def test_a_mask_can_have_a_column_of_its_own():
    table = Table({"F": MaskedColumn([np.nan, 2, 3], mask=[0, 1, 0], unit="m")})
    file = written(table, serialize_method="data_mask")
    column = Table.read(file, format="fits-wcs", include_names=["F"])["F"]
    assert column.mask.tolist() == [False, True, False]
    assert column.data.data[1] == 2
    assert column.unit == u.m


def test_a_file_is_read_through_fsspec():
    memory = pytest.importorskip("fsspec").filesystem("memory")
    memory.pipe("/types.fits", written(Table({"A": [1, 2]})).getvalue())
    table = Table.read("memory://types.fits", format="fits-wcs", use_fsspec=True)
    memory.rm("/types.fits")
    assert table["A"].tolist() == [1, 2]


def test_nulls_are_known_after_filling_with_tnull():
    table = read({"X": np.array([3, -1, 0], "i2")}, {"TNULL1": -1})
    assert values_and_nulls(table.filled()["X"])[1].tolist() == [False, True, False]
    assert not np.any(values_and_nulls(table.filled(0)["X"])[1])
