"""The same images as CFITSIO, from made and from real event lists."""

import shutil
import subprocess

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from numpy.testing import assert_allclose, assert_array_equal

import fitswcs_ext as fw

from ..builders import peer
from .helpers import scattered, sky_cards, write

# The real files have faults of their own, which the reader's tests cover.
real = pytest.mark.filterwarnings("ignore::fitswcs_ext.CoordinateWarning")
SKY_LISTS = [
    ("chandra_acis_evt2_2rows", "x y", 16),
    ("chandra_acis_evt2_stale_keywords", "x y", 16),
    ("xmm_mos2_events", "X Y", 80),
    ("nustar_fpma_sunpos_evt", "X Y", 7),
    ("ixpe_sim_evt2", "X Y", 3),
    ("rosat_pspc_events_cfitsio", "X Y", 30),
]
OTHER_LISTS = [
    ("chandra_acis_evt2_2rows", "chipx chipy", 3),
    ("xmm_mos2_events", "DETX DETY", 100),
    ("nicer_xti_evt_old", "PI", 10),
]


@pytest.fixture
def fitscopy(tmp_path):
    if not shutil.which("fitscopy"):
        pytest.skip("CFITSIO's fitscopy is not installed")

    def run(path, binning):
        result = tmp_path / "cfitsio.fits"
        subprocess.run(["fitscopy", f"{path}[1][{binning}]", result], check=True)
        return fits.getdata(result, header=True, memmap=False)

    return run


def assert_same_image(hdu, data, header):
    # Where TLMAX of a float column is on an edge, CFITSIO adds an empty bin.
    assert set(np.subtract(data.shape, hdu.data.shape)) <= {0, 1}
    assert_allclose(hdu.data, data[tuple(map(slice, hdu.data.shape))], rtol=1e-12)
    assert hdu.data.sum() == pytest.approx(data.sum())
    corners = [[1] * data.ndim, data.shape[::-1]]
    found, expected = (peer(h).all_pix2world(corners, 1) for h in (hdu.header, header))
    assert_allclose(found, expected, rtol=1e-11, atol=1e-10)


@pytest.mark.parametrize("dtype", ["i2", "f4"])
@pytest.mark.parametrize(
    ("binning", "options"),
    [
        ("binj (X,Y)=1", {}),
        ("binj (X,Y)=7", {"bin": 7}),
        ("binj X=11:300:4,Y=50:99:3", {"bin": (4, 3), "range": [(11, 300), (50, 99)]}),
        ("bind (X,Y)=50;TIME", {"bin": 50, "weights": "TIME"}),
    ],
)
def test_made_lists(tmp_path, fitscopy, dtype, binning, options):
    path = write(tmp_path / "events.fits", scattered(dtype=dtype), sky_cards())
    data, header = fitscopy(path, binning)
    hdu = fw.image(path, "X", "Y", **options)
    assert hdu.data.shape == data.shape
    assert_same_image(hdu, data, header)


@real
@pytest.mark.parametrize(("name", "columns", "size"), SKY_LISTS + OTHER_LISTS)
def test_real_lists(samples, fitscopy, name, columns, size):
    path = samples / "corpus" / f"{name}.fits"
    hdu = fw.image(path, *columns.split(), bin=size)
    data, header = fitscopy(path, f"binj ({columns.replace(' ', ',')})={size}")
    assert_same_image(hdu, data, header)


@real
@pytest.mark.parametrize(("name", "columns", "size"), SKY_LISTS[:3] + SKY_LISTS[4:])
def test_real_events_land_at_their_own_coordinates(samples, name, columns, size):
    table = Table.read(samples / "corpus" / f"{name}.fits", format="fits-wcs")
    hdu = fw.image(table, *columns.split(), bin=(size, 2 * size))
    sky = fw.system(table, *columns.split()).skycoord()
    x, y = peer(hdu.header).world_to_pixel(sky)
    edges = [np.arange(length + 1) - 0.5 for length in hdu.data.shape]
    expected = np.histogram2d(y, x, edges)[0]
    for found in (hdu, fw.image(table, *columns.split(), wcs=hdu)):
        # Rounding may move those that are right on an edge.
        assert np.abs(found.data - expected).sum() <= len(table) // 1000


def test_real_axes_with_no_type_keep_their_values(samples, fitscopy):
    path = samples / "corpus" / "nicer_xti_evt_old.fits"
    hdu = fw.image(path, "RAWX", "RAWY")
    assert_array_equal(hdu.data, fitscopy(path, "binj (RAWX,RAWY)=1")[0])
    # The first pixel holds RAWX = RAWY = 0, which CFITSIO calls 1.
    assert peer(hdu.header).all_pix2world([[1, 1]], 1).tolist() == [[0, 0]]
