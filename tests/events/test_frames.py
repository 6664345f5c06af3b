"""An image states the frames of its axes, whatever else the table's header says."""

import pytest
from astropy import units as u
from astropy.wcs import WCS

import fitswcs_ext as fw

from ..builders import read

VELOCITY = {
    **{"TCTYP1": "VRAD", "TCUNI1": "km/s"},
    **{"RESTFRQ": 1.42e9, "SPECSYS": "LSRK", "VELOSYS": 2e4},
}
CLOCK = {"MJDREFI": 50814, "MJDREFF": 0.0, "TIMESYS": "TT", "TSTART": 3.0}


def first_instant(table, **options):
    header = fw.image(table, "T", range=(9.5, 30.5), **options).header
    return WCS(header, fix=False).pixel_to_world(0).isot, header


def test_an_alternate_keeps_its_own_rest_value():
    cards = {**VELOCITY, "TCTY1A": "VRAD", "TCUN1A": "km/s", "RWAV1A": 0.0026}
    header = fw.image(read({"V": [100.0]}, cards), "V", key="A").header
    assert (header["RESTWAV"], header["SPECSYS"]) == (0.0026, "LSRK")
    assert not {"RESTFRQ", "VELOSYS"} & set(header)


def test_a_shifted_frame_does_not_get_the_old_standard_of_rest():
    shifted = fw.doppler(read({"V": [100.0]}, VELOCITY), 1000 * u.km / u.s)
    assert "SPECSYS" not in fw.image(shifted, "V", key="V").header
    assert fw.image(shifted, "V").header["SPECSYS"] == "LSRK"


def test_a_grid_takes_what_it_leaves_unsaid_from_the_events():
    grid = {"CTYPE1": "VRAD", "CUNIT1": "m/s", "CDELT1": 1e3}
    header = fw.image(read({"V": [100.0]}, VELOCITY), "V", wcs=grid).header
    assert (header["RESTFRQ"], header["SPECSYS"]) == (1.42e9, "LSRK")


def test_an_attached_epoch_outranks_that_of_the_header():
    table = read({"T": [10.0]}, {**CLOCK, "TIMEZERO": 5.0})
    fw.add_system(table, "T", {"CTYPE1": "TIME", "MJDREF": 51910.0})
    instant, header = first_instant(table)
    assert instant == "2001-01-01T00:00:10.000"
    assert not {"MJDREFI", "TIMEZERO", "TSTART"} & set(header)


def test_the_start_stays_on_its_own_clock():
    table = read({"T": [10.0]}, {"TCTYP1": "TIME", **CLOCK})
    grid = {"CTYPE1": "TIME", "MJDREF": 50814.0, "TIMESYS": "TT"}
    assert first_instant(table)[1]["TSTART"] == 3
    assert first_instant(table, wcs=grid)[1]["TSTART"] == 3


def test_a_julian_date_as_the_epoch():
    cards = {"TCTYP1": "TIME", "JDREF": 2450814.5, "TIMESYS": "TT"}
    assert first_instant(read({"T": [10.0]}, cards))[0] == "1998-01-01T00:00:10.000"


def test_an_alternate_on_another_clock_is_left_out():
    table = read({"T": [10.0]}, {"TCTYP1": "TIME", **CLOCK})
    fw.add_system(table, "T", {"CTYPE1": "TIME", "MJDREF": 51910.0}, key="A")
    with pytest.warns(fw.CoordinateWarning, match="a clock of its own"):
        assert first_instant(table)[0] == "1998-01-01T00:00:10.000"


@pytest.mark.parametrize(
    "other", [{"SPECSYS": "BARYCENT"}, {"RESTFRQ": 1.6e9}], ids=lambda d: next(iter(d))
)
def test_a_silent_grid_does_not_merge_spectral_frames(other):
    lists = [read({"V": [100.0]}, VELOCITY | cards) for cards in ({}, other)]
    with pytest.raises(fw.CoordinateError, match=f"differ in {next(iter(other))}"):
        fw.image(lists, "V", wcs={"CTYPE1": "VRAD", "CUNIT1": "km/s"})


@pytest.mark.parametrize(
    ("keyword", "places"),
    [("TREFPOS", ["TOPOCENTER", "BARYCENTER"]), ("TIMEREF", ["LOCAL", "SOLARSYSTEM"])],
)
def test_times_at_different_places_are_not_merged(keyword, places):
    lists = [
        read({"T": [10.0]}, {"TCTYP1": "TIME", **CLOCK, keyword: p}) for p in places
    ]
    for grid in (None, fw.image(lists[0], "T").header, {"CTYPE1": "TIME", **CLOCK}):
        with pytest.raises(fw.CoordinateError, match=f"differ in {keyword}"):
            fw.image(lists, "T", wcs=grid)


def test_a_grid_takes_the_position_of_barycentred_times():
    table = read({"T": [10.0]}, {"TCTYP1": "TIME", **CLOCK, "TIMEREF": "SOLARSYSTEM"})
    header = fw.image(table, "T", wcs={"CTYPE1": "TIME", **CLOCK}).header
    assert header["TREFPOS"] == "BARYCENTER"


def test_a_rest_value_that_astropy_rounded_is_the_same():
    table = read({"V": [1.0]}, {"TCTYP1": "VOPT", "RESTWAV": 6.562800000000002e-07})
    assert fw.image(table, "V", wcs={"CTYPE1": "VOPT", "RESTWAV": 6.5628e-07}).data == 1
