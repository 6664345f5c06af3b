"""What a release stored opens in every later one. Never regenerate these files."""

import pickle
from pathlib import Path

import pytest
from astropy import units as u
from astropy.table import Table
from numpy.testing import assert_allclose, assert_array_equal

import fitswcs_ext as fw
from tests.builders import FIRST_POSITION, SINGLE_DISH_HERTZ, header_of, values

STORED = Path(__file__).parent / "stored"


@pytest.mark.parametrize(
    ("name", "form"),
    [("v1_table.ecsv", None), ("v1_table.fits", None), ("v1_table.fits", "fits-wcs")],
)
def test_version_1_table(name, form):
    table = Table.read(STORED / name, format=form)
    sky = fw.system(table, "SKYX")
    assert_allclose(values(sky, 0), FIRST_POSITION)
    assert sky.skycoord().frame.name == "fk4"
    assert_array_equal(values(fw.system(table, "TIME", key="A")), [[20, 40, 60, 80]])
    for system in (fw.system(table, "F"), fw.system(table, "G", key="B")):
        assert_array_equal(values(system, 1), [[2001, 2002]])
    assert_array_equal(values(fw.system(table, "L"), 0), [[3, 7]])
    header = header_of(table)
    assert (header["TLMAX2"], header["MFORM1"]) == (600, "SKYX,Y")
    assert (header["TCNA99"], header.comments["OBJECT"]) == ("gone", "the target")


def test_version_1_dialect():
    table = Table.read(STORED / "v1_sdfits.ecsv")
    assert_array_equal(values(fw.system(table))[0], SINGLE_DISH_HERTZ)
    assert "TDIM1" in header_of(table[table.colnames[1:]]).values()


def test_version_1_pickles():
    system, converter, log = pickle.loads((STORED / "v1_objects.pickle").read_bytes())
    assert_allclose(values(system, 0), FIRST_POSITION)
    assert converter.scale == 1000
    assert log.to_value(u.m) == pytest.approx(1000)


def test_a_later_version_keeps_the_data_and_asks_for_an_upgrade():
    text = (STORED / "v1_table.ecsv").read_text().replace("1:system:", "99:system:")
    table = Table.read(text, format="ascii.ecsv")
    assert table["SKYX"][0] == 400.5
    with pytest.raises(fw.CoordinateError, match=r"format .99..*Upgrade"):
        fw.systems(table)
