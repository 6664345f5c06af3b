"""An alternate agrees with its source, and with itself on any block of rows."""

import numpy as np
import pytest
from astropy import units as u
from astropy.table import QTable, Table
from numpy.testing import assert_allclose, assert_array_equal

import fitswcs_ext as fw
from fitswcs_ext._alternates import SharedData

from ..builders import read, reread, single_dish, values
from .examples import c, cubes, hits
from .test_standards_of_rest import SITE

CHANGES = {
    "boost of a pixel list": (hits, lambda table: fw.boost(table, 0.6 * c)),
    "boost by row": (
        lambda: cubes(units={"V": "km/s"}, V=[1e4, 2e4, 3e4, 4e4]),
        lambda table: fw.boost(table, "V"),
    ),
    "transform": (cubes, lambda table: fw.transform(table, [[2]], axes="X")),
    "plain column": (
        lambda: Table({"E": [1.0, 2.0, 3.0] * u.keV}),
        lambda table: fw.doppler(table, redshift=1),
    ),
    "velocity": (single_dish, lambda table: fw.doppler(table, 0.6 * c)),
    "standard of rest": (
        lambda: single_dish(SITE),
        lambda table: fw.doppler(table, specsys="LSRK"),
    ),
}


def test_a_scaled_time_is_in_timeunit_through_a_boost():
    cards = {"TCTYP1": "TIME", "TCDLT1": 0.001, "TIMEUNIT": "s"}
    cards |= {"TCTYP2": "X", "TCUNI2": "km"}
    table = read({"T": [60000.0], "X": [0.0]}, cards, {"T": "ms"})
    (time,) = fw.system(fw.boost(table, 0 * c), "T", "X", key="V").world()[:1]
    assert_allclose(time.to_value(u.s), 60)


@pytest.mark.parametrize("cdelt", [None, 1.0])
def test_a_boost_by_zero_keeps_the_unit_that_world_gives(cdelt):
    cards = {"TCTYP1": "TIME", "TCTYP2": "X"} | ({"TCDLT2": cdelt} if cdelt else {})
    table = read({"T": [1.0], "X": [5.0]}, cards, {"T": "s", "X": "km"})
    (own,) = fw.system(table, "X").world()
    boosted, _ = fw.system(fw.boost(table, 0 * c), "X", "T", key="V").world()
    assert own.unit == boosted.unit == u.km
    assert_array_equal(own, boosted)


@pytest.mark.parametrize("case", CHANGES)
@pytest.mark.parametrize("rows", [slice(0), slice(1, 2), slice(1, None)])
def test_a_block_of_rows_gets_what_the_whole_table_gets(case, rows):
    make, change = CHANGES[case]
    (whole,) = (s for s in fw.systems(change(make())) if s.key == "V")
    (block,) = (s for s in fw.systems(reread(change(make()[rows]))) if s.key == "V")
    if rows.stop == 0:
        assert not values(block).size
    else:
        assert_allclose(values(block), values(whole)[:, rows], rtol=1e-15)


@pytest.mark.parametrize("case", CHANGES)
@pytest.mark.parametrize("cls", [Table, QTable])
def test_data_are_shared_only_on_request(case, cls):
    make, change = CHANGES[case]
    table = cls(make())
    before = table.colnames, repr(fw.systems(table))
    copied, shared = change(table), change(SharedData(table))
    for name in table.colnames:
        assert not np.shares_memory(copied[name], table[name])
        assert np.shares_memory(shared[name], table[name])
    assert (table.colnames, repr(fw.systems(table))) == before
    assert repr(fw.systems(shared)) == repr(fw.systems(copied))


def test_plain_columns_keep_the_systems_that_they_imply():
    columns = {"TIME": [86400.0], "X": [0.0], "ENERGY": [2.0]}
    units = {"TIME": "s", "X": "nm", "ENERGY": "keV"}
    table = read(columns, {"MJDREF": 55000.0, "TIMESYS": "TT"}, units)
    moved = reread(fw.doppler(fw.boost(table, 0.6 * c), redshift=1, columns="ENERGY"))
    assert fw.system(moved, "TIME").time().mjd == 55001
    assert_allclose(fw.system(moved, "TIME", key="V").time().mjd, 55001.25, 1e-14)
    assert_allclose(fw.system(moved, "ENERGY", key="V").spectral().to_value("keV"), 4)
