"""Cutting around a position on the sky or in a spectrum."""

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord, SpectralCoord
from astropy.nddata import Cutout2D
from astropy.table import MaskedColumn, QTable, Table
from numpy.testing import assert_allclose, assert_array_equal

import fitswcs_ext as fw

from ...alternates.test_standards_of_rest import SITE
from ...builders import (
    SINGLE_DISH_HERTZ,
    peer,
    read,
    reread,
    single_dish,
    spectra,
    values,
)
from .examples import FLUX, SKY, response, stamps

WCS = peer(SKY)
LINE = 1.4204e9


def at(x, y):
    return WCS.pixel_to_world(x, y)


def scans(cards=(), **columns):
    """Spectra that hold their own frequencies, with a line in channels 10, 5, 1."""
    cdelt, channel = np.array([1e3, -1e3, 2e3]), np.array([10, 5, 1])
    hertz = LINE + cdelt[:, None] * (np.arange(20) - channel[:, None])
    own = {
        "DATA": hertz,
        "TDIM2": ["(20,1,1,1)"] * 3,
        "CRVAL1": hertz[:, 1],
        "CDELT1": cdelt,
    }
    return single_dish(cards, **own | columns)


@pytest.mark.parametrize(
    ("size", "pixels"),
    [
        (3, 3),
        (4, 4),
        ((3, 6), (3, 6)),
        (0.2 * u.deg, (5, 4)),
        ((9 * u.arcmin, 5 * u.pix), (4, 5)),
    ],
)
@pytest.mark.parametrize("pixel", [(4.2, 3.7), (0.3, 6.9)])
def test_one_grid_is_cut_as_by_cutout2d(size, pixels, pixel):
    expected = Cutout2D(FLUX[0], at(*pixel), pixels, wcs=WCS)
    small = fw.cutout(stamps(), position=at(*pixel).galactic, size=size)
    assert_array_equal(small["FLUX"][0], expected.data)
    assert small.colnames == ["TIME", "FLUX", "FLUX_ERR"]
    corner = fw.system(small).skycoord(0)[0, 0]
    assert corner.separation(expected.wcs.pixel_to_world(0, 0)) < 1e-9 * u.deg


@pytest.mark.parametrize("position", [at(10.1, 3), SkyCoord(180, -70, unit="deg")])
def test_a_position_off_one_grid_is_an_error(position):
    with pytest.raises(fw.CoordinateError, match="off the cells of 'FLUX'"):
        fw.cutout(stamps(), position=position, size=5)


@pytest.mark.parametrize("cls", [Table, QTable])
def test_a_moving_target(cls):
    table = stamps(cls=cls, RAW=FLUX.astype("i4"))
    target = at([4, 0, 30], [3, 3, 3])
    small = fw.cutout(table, position=target, size=3)
    for result in (small, reread(small)):
        for name in ("FLUX", "RAW"):
            assert_array_equal(np.asarray(result[name])[0], FLUX[0, 2:5, 3:6])
            assert result[name].mask.sum(axis=(1, 2)).tolist() == [0, 3, 9]
        centres = fw.system(result, "FLUX").skycoord()[:, 1, 1]
        assert centres.separation(target).max() < 1e-9 * u.deg
        columns = values(fw.system(result, "FLUX", key="P"))[0]
        assert columns[:, 0, 0].tolist() == [643, 639, 669]
    again = fw.cutout(small, np.s_[:, 1:])
    assert values(fw.system(again, "FLUX", key="P"))[0, :, 0, 0].tolist() == [
        644,
        640,
        670,
    ]


@pytest.mark.parametrize(
    ("position", "size"),
    [
        (LINE * u.Hz, 5),
        ((LINE * u.Hz).to(u.cm, u.spectral()), 5 * u.chan),
        (1420.4 * u.MHz, 5 * u.kHz),
        (0 * u.km / u.s, 1.05 * u.km / u.s),
    ],
)
@pytest.mark.parametrize("is_card", [False, True])
def test_rows_start_at_their_own_channel(position, size, is_card):
    table = scans({"CRPIX1": 2.0}, CRPIX1=None) if is_card else scans()
    small = reread(fw.cutout(table, position=position, size=size))
    assert small["CRPIX1"].tolist() == [-6, -1, 3]
    assert "CRPIX1" not in small.meta
    assert list(small["TDIM2"]) == ["(5,1,1,1)"] * 3
    assert np.argwhere(small["DATA"].mask).tolist() == [[2, 0]]
    hertz = values(fw.system(small))[0]
    assert hertz[:, 2].tolist() == [LINE] * 3
    assert np.ma.allequal(small["DATA"], hertz)


def test_rows_with_other_pointing_frames_or_no_wcs():
    table = scans(CTYPE2=["RA", "AZ", "RA"], CTYPE3=["DEC", "EL", "DEC"])
    table["CRVAL1"] = MaskedColumn(table["CRVAL1"], mask=[0, 0, 1])
    small = fw.cutout(table, position=0 * u.km / u.s, size=1)
    assert small["DATA"].tolist() == [[LINE], [LINE], [None]]


def test_a_position_off_every_row_is_masked_with_a_warning():
    with pytest.warns(fw.CoordinateWarning, match="off every cell"):
        small = fw.cutout(single_dish(), position=2 * u.GHz, size=2)
    assert small["DATA"].mask.all()
    assert_allclose(
        values(fw.system(small))[0], 2e9, atol=SINGLE_DISH_HERTZ[0, 0] / 1e5
    )


def test_an_alternate_in_the_unit_of_the_position_is_preferred():
    velocity = {"1CTY2V": "VRAD", "1CUN2V": "km/s", "1CRV2V": 0, "1CDE2V": 10}
    table = spectra(velocity)
    small = fw.cutout(table, position=40 * u.km / u.s, size=30 * u.km / u.s)
    assert small["FLUX"][0].tolist() == [2, 3, 4]
    assert fw.cutout(table, position=370.025 * u.nm, size=1)["FLUX"][0] == 1


def test_an_axis_that_is_known_by_its_unit():
    small = fw.cutout(response(), position=5500 * u.eV, size=1)
    assert (small["ENERG_LO"].tolist(), small["AREA"].shape) == ([[4]], (1, 3, 1))


def test_a_velocity_on_an_axis_in_air():
    # In air, the rest wavelength is 3700.5 Angstrom: the third pixel.
    table = spectra({"RWAV2": 3701.553e-10, "VELDEF": "OPTI-LSR"})
    small = fw.cutout(table, position=0 * u.km / u.s, size=60 * u.km / u.s)
    assert small["FLUX"][0].tolist() == [1, 2, 3]


def test_a_position_in_another_standard_of_rest():
    site = {"SITELONG": -79.8, "SITELAT": 38.4, "SITEELEV": 825.0}
    table = scans(site, CDELT1=[5e3] * 3, CRPIX1=[10.0] * 3, CRVAL1=[LINE] * 3)
    line = fw.system(table).spectral(0, specsys="LSRK")[19]
    # With no target of its own, it is converted along each row's pointing.
    position = SpectralCoord(line.quantity, observer=line.observer)
    small = fw.cutout(table, position=position, size=1)
    assert not np.ma.is_masked(small["DATA"])
    found = fw.system(small).spectral(specsys="LSRK").quantity
    assert np.abs(found - position.quantity).max() <= 2.5 * u.kHz


def test_a_spectral_axis_that_leans_on_another():
    cards = {"1CTYP1": "WAVE", "1CUNI1": "nm", "1CRVL1": 500.0, "12PC1": 0.2}
    table = read({"FLUX": FLUX[:, :5]}, cards | {"2CRPX1": 3.0, "2CTYP1": "SLIT"})
    small = fw.cutout(table, position=504 * u.nm, size=3)
    assert_array_equal(small["FLUX"], FLUX[:, :5, 2:5])


@pytest.mark.parametrize(
    ("table", "position", "size", "error", "match"),
    [
        (stamps, (3, 4), 3, TypeError, "SkyCoord or a spectral"),
        (stamps, 1 * u.GHz, 3, fw.CoordinateError, "No spectral axis"),
        (spectra, at(3, 3), 3, fw.CoordinateError, "No celestial axis"),
        (single_dish, at(3, 3), 3, fw.CoordinateError, "one pixel"),
        (stamps, at([3, 4], [3, 4]), 3, fw.CoordinateError, "each of the 3 rows"),
        (stamps, at(3, 3), (1, 2, 3), fw.CoordinateError, "size has 3"),
        (stamps, at(3, 3), 0, fw.CoordinateError, "whole number"),
        (stamps, at(3, 3), -1 * u.deg, fw.CoordinateError, "positive"),
        (stamps, at(3, 3), 1 * u.Hz, fw.CoordinateError, "an angle"),
        (spectra, 1 * u.km / u.s, 3, fw.CoordinateError, "rest value"),
    ],
)
def test_bad_arguments(table, position, size, error, match):
    with pytest.raises(error, match=match):
        fw.cutout(table(), position=position, size=size)


def test_a_position_needs_a_usable_description():
    with pytest.warns(fw.CoordinateWarning):
        table = stamps({"1CRPX2": "unknown"})
    with pytest.raises(fw.CoordinateError, match="1CRPX2"):
        fw.cutout(table, position=at(3, 3), size=3)


def test_a_velocity_where_each_row_has_its_own_line():
    lines = LINE + np.array([2e3, 3e3, 8e3])
    table = scans({"VELDEF": "RADI-LSR"}, RESTFREQ=lines)
    for size in (1, 0.1 * u.km / u.s):
        cut = fw.cutout(table, position=0 * u.km / u.s, size=size)
        assert_array_equal(cut["DATA"].ravel(), lines)


class TestInAnotherStandardOfRest:
    """Topocentric spectra of three parts of the sky, with a line at rest in LSRK."""

    @pytest.fixture
    def table(self):
        own = {
            "DATA": np.tile(np.arange(400.0), (3, 1)),
            "TDIM2": ["(400,1,1,1)"] * 3,
            "CTYPE1": ["FREQ-OBS"] * 3,
            "CRVAL1": [LINE - 2e5] * 3,
            "CDELT1": [1e3] * 3,
            "CRVAL2": [10.0, 130.0, 250.0],
            "DATE-OBS": [f"2021-0{month}-01T03:00:00" for month in (1, 4, 8)],
        }
        return single_dish(SITE, **own)

    @staticmethod
    def channels(table, line):
        hertz = fw.system(table).spectral(specsys="LSRK").value
        return np.abs(hertz - line.value.reshape(-1, 1)).argmin(axis=1)

    @pytest.mark.parametrize("rows", [0, slice(None)], ids=["one", "each"])
    def test_each_row_goes_by_its_own_pointing(self, table, rows):
        line = fw.system(table).spectral(specsys="LSRK")[rows, 200]
        cut = fw.cutout(table, position=line, size=1)
        assert_array_equal(cut["DATA"].ravel(), self.channels(table, line))

    def test_a_row_with_no_date_is_masked(self, table):
        line = fw.system(table).spectral(1, specsys="LSRK")[200]
        expected = self.channels(table, line).tolist()
        table["DATE-OBS"][0] = ""
        cut = fw.cutout(table, position=line, size=3 * u.kHz)
        assert cut["DATA"][:, 1].tolist() == [None, *expected[1:]]


def test_no_rows_have_no_position():
    with pytest.raises(fw.CoordinateError, match="no rows"):
        fw.cutout(scans(CTYPE1=["FREQ"] * 3)[:0], position=LINE * u.Hz, size=3)
