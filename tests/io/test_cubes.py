"""``NDDataRef.read`` of a whole array column."""

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.nddata import NDDataRef
from astropy.table import Table
from numpy.testing import assert_allclose, assert_array_equal

import fitswcs_ext as fw
from tests.builders import fits_file, single_dish, table_bytes, values, written

DAYS = np.array([1325.5, 1325.52, np.nan, 1327.0])
FLUX = np.arange(80.0).reshape(4, 4, 5)
CARDS = {"1CTYP2": "RA---TAN", "2CTYP2": "DEC--TAN", "1CRVL2": 84.0, "2CRVL2": -80.0}
CARDS |= {"1CRPX2": 2.0, "2CRPX2": 3.0, "1CDLT2": -0.006, "2CDLT2": 0.006}
CARDS |= {"BJDREFI": 2457000, "BJDREFF": 0.0, "TIMEUNIT": "d", "TIMESYS": "TDB"}


def cube(cards=(), units=(), **columns):
    columns = {"TIME": DAYS, "FLUX": FLUX, **columns}
    hdu = table_bytes(columns, CARDS | dict(cards), {"FLUX": "count/s", **dict(units)})
    return NDDataRef.read(fits_file(hdu), format="fits-wcs", column="FLUX")


def test_a_pixel_file_is_a_cube_of_sky_and_time():
    found = cube(FLUX=np.where(FLUX == 7, np.nan, FLUX))
    assert (found.unit, found.wcs.low_level_wcs.array_shape) == (u.ct / u.s, FLUX.shape)
    assert_array_equal(found.mask, FLUX == 7)
    assert_array_equal(found.data[1:], FLUX[1:])
    sky, time = found.wcs.pixel_to_world(1, 2, np.arange(4))
    assert_allclose([sky.ra.deg[0], sky.dec.deg[0]], [84, -80])
    assert (time.scale, time.mask.tolist()) == ("tdb", [False, False, True, False])
    assert_allclose(time.unmasked.mjd[[0, 1, 3]] - 56999.5, DAYS[[0, 1, 3]], atol=1e-9)
    assert found[3:].wcs.pixel_to_world(0, 0, 0)[1].jd == 2458327


def test_axes_of_one_pixel_come_before_the_time():
    found = cube({"3CTYP2": "FREQ", "3CRVL2": 5e14, "3CRPX2": 1.0})
    assert found.data.shape == found.wcs.array_shape == (4, 1, 4, 5)


def test_a_cube_with_broken_coordinates_keeps_its_data():
    with pytest.warns(fw.CoordinateWarning, match="1CDLT2"):
        found = cube({"1CDLT2": 0.0})
    assert (found.wcs, found.data.shape) == (None, FLUX.shape)


@pytest.mark.parametrize(
    ("columns", "said"),
    [
        ({"1CRVL2": [1.0, 2, 3, 4]}, "changes from row to row"),
        ({"TIME": [np.nan] * 4}, "does not give each row a time"),
        ({"TUNIT2": ["K", "Jy", "K", "K"]}, "different units"),
    ],
)
def test_rows_that_make_no_cube(columns, said):
    with pytest.raises(fw.CoordinateError, match=f"one of the 4 rows.*{said}"):
        cube(**columns)


def test_a_time_of_day_and_cells_of_many_lengths_make_none():
    with pytest.raises(fw.CoordinateError, match="does not count from an epoch"):
        NDDataRef.read(written(single_dish(TIME=[1.0, 2, 3])), format="fits-wcs")
    ragged = fits.Column("A", "PD()", array=[np.ones(2), np.ones(3)])
    with pytest.raises(fw.CoordinateError, match="vary in length"):
        NDDataRef.read(fits.BinTableHDU.from_columns([ragged]), format="fits-wcs")


def test_ndcube_slices_it_and_a_table_takes_the_slice():
    whole = pytest.importorskip("ndcube").NDCube(cube())
    assert whole[1].global_coords["time"].jd == 2458325.52
    assert whole[2].global_coords["time"].mask
    (times,) = whole[:, 1, 1].axis_world_coords("time")
    assert times.mask.tolist() == np.isnan(DAYS).tolist()
    first, last = times.unmasked[:2]
    assert whole.crop([None, first], [None, last]).shape == (2, 4, 5)
    part = whole[:, 2:, 1:3]
    table = Table({"FLUX": part.data})
    fw.add_system(table, "FLUX", part.wcs)
    assert_allclose(values(fw.system(table))[:, 0, 0, 0], [84, -80])


@pytest.mark.parametrize("index", [1, 2, np.s_[:, 1, 1], np.s_[:, 1]], ids=str)
def test_ndcube_plots_it(index):
    whole = pytest.importorskip("ndcube").NDCube(cube())
    figure = pytest.importorskip("matplotlib.figure").Figure()
    part = whole[index]
    axes = part.plot(axes=figure.add_subplot(projection=part.wcs))
    figure.draw_without_rendering()
    drawn = axes.images[0].get_array() if axes.images else axes.lines[0].get_ydata()
    assert_array_equal(drawn, FLUX[index])


@pytest.mark.parametrize("name", ["kepler_tpf.fits", "tesscut_tpf.fits"])
def test_real_pixel_files(samples, name):
    path = samples / "corpus" / name
    found = NDDataRef.read(path, format="fits-wcs", column="FLUX")
    data, header = fits.getdata(path, 1, header=True)
    assert_array_equal(found.data, data["FLUX"])
    sky, time = found.wcs.pixel_to_world(1, 2, np.arange(len(data)))
    days = np.where(time.mask, np.nan, time.unmasked.jd - header["BJDREFI"])
    assert_allclose(days, data["TIME"], atol=1e-8, rtol=0)
    frame = NDDataRef.read(path, format="fits-wcs", column="FLUX", row=0)
    assert sky[0].separation(frame.wcs.pixel_to_world(1, 2)).deg < 1e-12
