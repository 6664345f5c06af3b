"""The same coordinates, reached through a table, a WCS, a header or an image."""

import io

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.nddata import NDDataRef
from astropy.table import Table
from astropy.wcs import WCS
from numpy.testing import assert_allclose

import fitswcs_ext as fw
from tests.builders import events, peer, read, spectra, values

SPECTRUM = {"CTYPE1": "WAVE", "CUNIT1": "nm", "CRVAL1": 500.0}
SPEED = 30 * u.km / u.s


def image(cards):
    buffer = io.BytesIO()
    fits.PrimaryHDU(np.ones(3), fits.Header(cards)).writeto(buffer)
    return NDDataRef.read(io.BytesIO(buffer.getvalue()), format="fits-wcs")


@pytest.mark.parametrize(
    "epoch",
    [
        {"JDREF": 2450814.5},
        {"JDREFI": 2450814, "JDREFF": 0.5},
        {"DATEREF": "1998-01-01"},
    ],
)
def test_every_form_of_epoch_reaches_the_wcs(epoch):
    wcs = fw.system(events({"TCTYP1": "TIME", **epoch}), "TIME").wcs()
    assert wcs.pixel_to_world(9).isot == "1998-01-01T00:00:10.000"


def test_a_wcs_of_days_since_an_epoch_warns():
    table = events({"TCTYP1": "TIME", "TCUNI1": "d", "MJDREF": 50814.0})
    with pytest.warns(fw.CoordinateWarning, match="takes them for seconds"):
        fw.system(table, "TIME").wcs()


def test_a_wcs_with_no_epoch_takes_that_of_the_table():
    table = events({"MJDREF": 50814.0})
    fw.add_system(table, "TIME", WCS({"CTYPE1": "TIME", "CUNIT1": "s"}, fix=False))
    assert fw.system(table, "TIME").time(0).isot == "1998-01-01T00:00:10.000"


def test_pixel_undoes_spectral_in_air():
    system = fw.system(spectra({"1CTYP2": "AWAV"}))
    assert_allclose(system.pixel(system.spectral(0))[0], [1, 2, 3, 4, 5], atol=1e-8)


def test_only_a_time_axis_takes_a_time():
    table = events({"TCTYP1": "TIME", "TIMESYS": "TT", "MJDREF": 50814.0})
    time = fw.system(table, "TIME").time(0)
    assert_allclose(fw.system(table, "TIME").pixel(time.utc), [10], atol=1e-9)
    with pytest.raises(fw.CoordinateError, match="not a Time"):
        fw.system(table, "X", "Y").pixel(time, time)


def test_crota_on_sky_axes_in_different_units():
    degrees = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CROTA2": 20.0}
    degrees |= {"CRVAL1": 150.0, "CRVAL2": 60.0, "CDELT1": -0.01, "CDELT2": 0.01}
    mixed = degrees | {"CUNIT1": "arcsec", "CRVAL1": 540000.0, "CDELT1": -36.0}
    table = Table({"X": [4.0], "Y": [9.0]})
    fw.add_system(table, ["X", "Y"], mixed)
    expected = peer(degrees).wcs_pix2world([[4, 9]], 1)[0]
    assert_allclose(values(fw.system(table))[:, 0] / [3600, 1], expected, rtol=1e-12)


def test_irafs_logarithmic_dispersion_does_not_pass_for_linear():
    cards = {**SPECTRUM, "DC-FLAG": 1}
    with pytest.raises(fw.CoordinateError, match="DC-FLAG"):
        fw.add_system(spectra(), "FLUX", cards)
    with pytest.warns(fw.CoordinateWarning, match="DC-FLAG"):
        image(cards)


def test_the_observer_and_the_dates_stay_with_a_wcs():
    cards = {"DSUN_OBS": 1.4e11, "DATE-OBS": "2011-02-15T00:14:00", "XPOSURE": 16.0}
    first = image({**SPECTRUM, **cards, "HGLN_OBS": "unknown"}).wcs
    for core in (first.wcs, fw.doppler(first, SPEED).wcs):
        assert [core.aux.dsun_obs, core.dateobs, core.xposure] == [*cards.values()]
        assert core.aux.hgln_obs is None


def test_scales_that_change_nothing_leave_a_column_its_unit():
    cards = {"TCTYP1": "ENER", "TCRVL1": 0.0, "TCRPX1": 0.0, "TCDLT1": 1.0}
    table = read({"E": [10.0]}, cards, {"E": "keV"})
    assert fw.system(table).world(0) == (10 * u.keV,)


@pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")
def test_scamps_polynomial_passes_into_an_alternate():
    cards = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CTYPE3": "FREQ"}
    cards |= {"CRVAL3": 1e9, "CD1_1": -0.1, "CD2_2": 0.1, "CD3_3": 1.0}
    cards |= {"PV1_1": 1.0, "PV2_1": 1.0, "PV1_7": 0.1, "PV2_7": 0.1}
    header = fw.doppler(fits.Header(cards), SPEED)
    old, new = (WCS(header, key=k).all_pix2world([[9, 2, 4]], 1)[0] for k in " V")
    assert_allclose(new[:2], old[:2], rtol=1e-13)
    with pytest.raises(fw.CoordinateError, match="Pass the header"):
        fw.doppler(WCS(header), SPEED)


def test_rows_with_either_form_of_rest_value():
    cards = {"CTYPE1": "VELO-F2V", "CRVAL1": 1e6, "CDELT1": 1e4}
    rows = [cards | {"RESTFRQ": 1.42e9}, cards | {"RESTWAV": 0.5}]
    table = Table({"D": np.ones((2, 3))})
    fw.add_system(table, "D", rows)
    expected = [peer(one).wcs_pix2world([1, 2, 3], 1)[0] for one in rows]
    assert_allclose(values(fw.system(table))[0], expected, rtol=1e-12)
