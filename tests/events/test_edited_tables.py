"""Images of tables that were edited, or read in another way, before binning."""

import io

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import QTable, Table
from numpy.testing import assert_allclose, assert_array_equal

import fitswcs_ext as fw

from ..builders import fits_file, peer, read, table_bytes
from .helpers import GRID, scattered, sky_cards, tally

CHANNELS = {"TLMIN1": 1, "TLMAX1": 100, "TUNIT1": "chan"}


@pytest.mark.parametrize("kept", [["X", "Y", "R"], ["R"]])
def test_a_radial_profile(kept):
    events = read(scattered(), sky_cards())
    events["R"] = np.hypot(events["X"] - 300.0, events["Y"] - 300.0)
    hdu = fw.image(events[kept], "R", bin=50, range=(0, 450))
    assert_array_equal(hdu.data, np.histogram(events["R"], 9, (0, 450))[0])
    assert (hdu.header["CTYPE1"], hdu.header["CRVAL1"]) == ("R", 25)


def test_a_computed_pair_is_not_put_on_the_sky():
    events = read(scattered(), sky_cards())
    events["DX"], events["DY"] = events["X"] - 300, events["Y"] - 300
    with pytest.warns(fw.CoordinateWarning, match="values of the columns"):
        hdu = fw.image(events, "DX", "DY", bin=100)
    assert (hdu.header["CTYPE1"], tally(hdu)) == ("DX", (2000, 0, 0))


@pytest.mark.parametrize(("name", "factor"), [("PI", 14.6), ("EV", 15)])
def test_limits_from_before_a_rescaling_are_doubted(name, factor):
    events = read({"PI": np.arange(1, 101)}, CHANNELS)
    events[name] = events["PI"] * factor
    with pytest.warns(fw.CoordinateWarning, match="94% .* outside its TLMIN"):
        fw.image(events[[name]], name)
    assert tally(fw.image(events[[name]], name, range=(0, 1500))) == (100, 0, 0)


def test_dithering_keeps_the_limits_without_a_word():
    events = read({"PI": np.arange(1, 51)}, CHANNELS)
    events["PI"] = events["PI"] + 0.25
    assert fw.image(events, "PI").shape == (100,)


def test_limits_in_meta_are_those_that_would_be_written():
    events = Table({"A": [0, 0], "PI": [3, 9]}, meta={"TLMIN2": 1, "TLMAX2": 4})
    assert fw.image(events, "PI").data.tolist() == [0, 0, 1, 0]


def test_a_table_that_was_read_without_its_coordinates():
    events = Table.read(fits_file(table_bytes(scattered(), sky_cards())), format="fits")
    with pytest.warns(fw.CoordinateWarning, match="format='fits-wcs'"):
        fw.image(events, "X", "Y", bin=100)


@pytest.mark.parametrize("kind", [Table, QTable])
@pytest.mark.parametrize("zero", [0, 100, 32768])
def test_integers_are_binned_alike_after_writing(kind, zero):
    cards = {"TUNIT1": "chan", "TNULL1": -7} | ({"TZERO1": zero} if zero else {})
    original = fits_file(table_bytes({"PI": np.array([1, 2, 3, -7], "i2")}, cards))
    written = io.BytesIO()
    kind.read(original, format="fits-wcs").write(written, format="fits-wcs")
    with fits.open(io.BytesIO(written.getvalue())) as hdus:
        assert hdus[1].columns[0].format == "I"
        assert hdus[1].data["PI"][:3].tolist() == [zero + 1, zero + 2, zero + 3]
        hdu = fw.image(hdus, "PI")
    assert (hdu.header["CRVAL1"], tally(hdu)) == (zero + 1, (3, 1, 0))


@pytest.mark.parametrize("value", [0.5, 4e4, np.nan, np.inf])
def test_floats_that_the_old_type_cannot_hold_are_written_as_floats(value):
    original = fits_file(table_bytes({"PI": np.array([1, 2], "i2")}, CHANNELS))
    events, written = QTable.read(original, format="fits-wcs"), io.BytesIO()
    events["PI"].value[0] = value
    events.write(written, format="fits-wcs")
    assert_array_equal(fits.getdata(io.BytesIO(written.getvalue()))["PI"], [value, 2])


def test_a_polynomial_is_refused_in_an_order_that_wcslib_gets_wrong():
    cards = {**GRID, "CTYPE1": "RA---TPV", "CTYPE2": "DEC--TPV", "CDELT1": 1.0}
    cards |= {"CDELT2": 1.0, "PC1_1": -1e-3, "PC2_2": 1e-3}
    cards |= {"PV1_1": 1.0, "PV2_1": 1.0, "PV1_4": 0.01}
    events = Table({"X": [100], "Y": [400], "E": [3]})
    fw.add_system(events, ["X", "Y"], cards)
    found = peer(fw.image(events, "X", "Y", "E").header).wcs_pix2world(1, 1, 1, 1)
    assert_allclose(found[:2], peer(cards).wcs_pix2world(100, 400, 1), rtol=1e-13)
    for order in ("YX", "EXY", "XEY"):
        with pytest.raises(fw.CoordinateError, match="TPV polynomial"):
            fw.image(events, *order)
    with pytest.raises(fw.CoordinateError, match="TPV polynomial"):
        fw.system(events, "Y", "X").wcs()


def test_lists_on_two_clocks_are_told_how_to_meet():
    lists = [read({"TIME": [1.0]}, cards) for cards in ({}, {"TIMEZERO": 86400.0})]
    with pytest.raises(fw.CoordinateError, match=r"TIMEZERO\. Times are not converted"):
        fw.image(lists, "TIME")


def test_the_bin_that_would_fit_is_the_smallest():
    events = Table({"X": [1, 600], "Y": [1, 600]})
    with pytest.raises(fw.CoordinateError, match="bin=3 would fit"):
        fw.image(events, "X", "Y", bin=2, max_bytes=200 * 200 * 4)
    with pytest.raises(TypeError, match="number of bytes"):
        fw.image(events, "X", "Y", max_bytes=None)
