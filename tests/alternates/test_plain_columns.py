"""Frames on pixel lists whose columns state little more than a unit."""

import numpy as np
import pytest
from astropy import units as u
from astropy.table import QTable, Table
from numpy.testing import assert_allclose

import fitswcs_ext as fw

from ..builders import events, read, reread, values, written
from .examples import C, c, cubes, in_si, lorentz

COLUMNS = {"WAVE": [1.0, 2], "X": [100.0, 200], "Y": [5, 7], "T": [0.0, 1], "N": [1, 2]}
UNITS = {"WAVE": "Angstrom", "X": "km", "Y": "m", "T": "ms"}
POSITION, TIME = np.array([[1e5, 2e5], [5, 7]]), np.array([0, 1e-3])


def track(cards=(), **units):
    return read(COLUMNS, dict(cards), {k: v for k, v in (UNITS | units).items() if v})


@pytest.mark.parametrize("kind", [Table, QTable])
@pytest.mark.parametrize(
    "cards",
    [
        {},
        {"TCUNI2": "km", "TCUNI3": "m", "TCUNI4": "ms"},
        {"TCTYP2": "X", "TCTYP3": "Y", "TCTYP4": "TIME"},
        {"TCTYP2": "X", "TCUNI2": "km", "TCTYP3": "Y", "TCUNI3": "m"},
        {"TCTYP4": "TIME"},
    ],
)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"columns": ["x", "y", "t"]},
        {"columns": ["X", "Y"]},
        {"columns": "T"},
        {"axes": ["X", "Y"]},
    ],
)
def test_a_boost_of_columns_with_units(kind, cards, options):
    table = kind(track(cards))
    before = repr(fw.systems(table))
    moved = fw.boost(table, [0.5, 0.3] * c, **options)
    position, time = lorentz(POSITION, TIME, [0.5 * C, 0.3 * C])
    for one in (moved, reread(moved)):
        assert_allclose(in_si(fw.system(one, *"XYT", key="V")), [*position, time])
        assert set(fw.system(one, "X", key="V").columns) == set("XYT")
        assert_allclose(values(fw.system(one, "X")), [COLUMNS["X"]])
    assert repr(fw.systems(table)) == before


def test_the_file_has_nothing_for_the_checker():
    assert not fw.check(written(fw.boost(track(), 0.6 * c)))


def test_a_plain_column_is_in_no_alternate_frame():
    doubled = fw.transform(track(), 2, columns="X")
    with pytest.raises(fw.CoordinateError, match="no time axis"):
        fw.boost(doubled, 0.6 * c, from_key="V", key="W")


@pytest.mark.parametrize("cards", [{}, {"TCTYP2": "X", "TCUNI3": "m"}])
@pytest.mark.parametrize("unit", [None, "pixel"])
def test_the_motion_does_not_slip_to_the_next_column(cards, unit):
    with pytest.raises(fw.CoordinateError, match=r"'X'.*cannot be spatial"):
        fw.boost(track(cards, X=unit), 0.6 * c)


def test_the_unit_of_a_rescaled_column_is_not_that_of_its_axis():
    with pytest.raises(fw.CoordinateError, match="TCUNI2 is missing"):
        fw.boost(track({"TCTYP2": "X", "TCDLT2": 3.0}), 0.6 * c)


def test_two_times_are_named_in_the_error():
    with pytest.raises(fw.CoordinateError, match=r"'T' in ms.*'N' in s"):
        fw.boost(track(N="s"), 0.6 * c)
    fw.boost(track(N="s"), 0.6 * c, axes=["X", "T"])


def test_a_rotation_converts_the_units_of_the_columns():
    turned = reread(fw.transform(track(), [[0, 1], [-1, 0]], columns=["X", "Y"]))
    assert_allclose(in_si(fw.system(turned, key="V")), [POSITION[1], -POSITION[0]])
    shifted = reread(fw.transform(track(), 2, 1, columns="N"))
    assert_allclose(values(fw.system(shifted, key="V")), [[3, 5]])


@pytest.mark.parametrize("options", [{}, {"columns": "energy"}, {"axes": "ENERGY"}])
def test_the_energies_beside_a_sky_system(options):
    table = events()
    with pytest.raises(fw.CoordinateError, match="no spectral axis"):
        fw.doppler(table, redshift=1)
    table["ENERGY"] = [1, 2, 3, 4] * u.keV
    rest = reread(fw.doppler(table, redshift=1, **options))
    assert_allclose(values(fw.system(rest, key="V")), [[2, 4, 6, 8]])


def test_each_spectral_column_that_is_named_is_shifted():
    table = Table({"LOW": [1.0, 2] * u.keV, "HIGH": [2.0, 3] * u.keV})
    with pytest.raises(fw.CoordinateError, match="columns=: 'LOW', 'HIGH'"):
        fw.doppler(table, redshift=1)
    rest = reread(fw.doppler(table, redshift=1, columns=["LOW", "HIGH"]))
    assert_allclose(values(fw.system(rest, "LOW", "HIGH", key="V")), [[2, 4], [4, 6]])


def test_the_columns_beside_an_array_column_are_facts_about_its_rows():
    table = cubes(BAND=[1.0, 2, 3, 4], units={"BAND": "Hz"})
    with pytest.raises(fw.CoordinateError, match="no spectral axis"):
        fw.doppler(table, redshift=1)
    rest = fw.doppler(table, redshift=1, columns="BAND")
    assert_allclose(values(fw.system(rest, key="V")), [[2, 4, 6, 8]])
