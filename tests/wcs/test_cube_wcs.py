import pickle

import numpy as np
import pytest
from astropy import units as u
from astropy.time import Time, TimeDelta
from astropy.wcs.wcsapi import HighLevelWCSWrapper, SlicedLowLevelWCS
from numpy.testing import assert_allclose

from fitswcs_ext._wcs.cube_wcs import CubeWCS
from tests.builders import peer

START = Time("2018-07-25T19:00:00", scale="tdb")
SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 84.0, "CRVAL2": -80.0}
SKY |= {"CDELT1": -0.006, "CDELT2": 0.006, "CRPIX1": 2.0, "CRPIX2": 3.0}


def cube(seconds, cards=SKY):
    times = START + TimeDelta(np.nan_to_num(seconds), format="sec")
    times[np.isnan(seconds)] = np.ma.masked
    return CubeWCS(peer(cards), times)


def test_each_row_has_its_own_time_and_the_cells_sky():
    wcs = pickle.loads(pickle.dumps(cube([0.0, 120, 86400.5])))
    sky, time = wcs.pixel_to_world(1, 2, [0, 1, 2])
    assert_allclose([sky.ra.deg, sky.dec.deg], [[84] * 3, [-80] * 3])
    assert_allclose((time - START).sec, [0, 120, 86400.5], atol=1e-9)
    assert time.scale == "tdb"
    assert "3 rows, in seconds from 2018-07-25T19:00:00.000 (TDB)" in repr(wcs)
    assert_allclose(
        wcs.world_to_pixel(sky, time.tai), [[1] * 3, [2] * 3, [0, 1, 2]], atol=1e-8
    )
    assert wcs.axis_correlation_matrix.tolist() == [[1, 1, 0], [1, 1, 0], [0, 0, 1]]
    assert wcs.world_axis_physical_types == ["pos.eq.ra", "pos.eq.dec", "time"]


def test_time_is_linear_between_rows_and_ends_at_their_edges():
    rows = [-0.6, -0.5, 0.5, 1.25, 2.5, 2.6, np.nan]
    seconds = cube([0.0, 10, 50]).pixel_to_world_values(0, 0, rows)[2]
    assert_allclose(seconds, [np.nan, -5, 5, 20, 70, np.nan, np.nan], atol=1e-9)


def test_a_null_row_has_no_time_and_spoils_no_other():
    wcs = cube([np.nan, 10, np.nan, 30])
    sky, time = wcs.pixel_to_world(0, 0, np.arange(4))
    assert time.mask.tolist() == [True, False, True, False]
    assert_allclose((time[1::2] - START).sec, [10, 30])
    assert_allclose(wcs.world_to_pixel(sky, time)[2], [np.nan, 1, np.nan, 3])
    assert wcs.pixel_to_world(0, 0, 2)[1].mask
    frame = HighLevelWCSWrapper(SlicedLowLevelWCS(wcs, 2))
    assert_allclose(frame.world_to_pixel(sky[0]), 0, atol=1e-8)


@pytest.mark.parametrize(
    ("seconds", "rows"),
    [([0.0, -10, -20], [1.9, 0]), ([0.0, -20, -10], [1, 0]), ([0.0], [np.nan, 0])],
    ids=["descending", "unordered", "single"],
)
def test_the_row_of_a_time(seconds, rows):
    found = cube(seconds).world_to_pixel_values(84, -80, [-19, 0])[2]
    assert_allclose(found, rows, atol=1e-9)


def test_spectra_in_time():
    wcs = cube([0.0, 5], {"CTYPE1": "FREQ", "CRPIX1": 1.0, "CRVAL1": 100.0})
    frequency, _ = wcs.pixel_to_world(3, 1)
    assert (frequency, wcs.pixel_shape) == (103 * u.Hz, None)
    assert_allclose(wcs.world_to_pixel_values(103, 5), [3, 1])
