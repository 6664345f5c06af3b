"""dysh and lightkurve open the files that we cut, with the coordinates that we give."""

import numpy as np
import pytest
from astropy import units as u
from astropy.table import Table
from numpy.testing import assert_allclose, assert_array_equal

import fitswcs_ext as fw


def cut_copy(source, folder, cut):
    table = cut(Table.read(source, format="fits-wcs"))
    table.write(folder / source.name, format="fits-wcs", template=source)
    return table, str(folder / source.name)


@pytest.mark.parametrize(
    "name", ["jobs/gbt_vframe.fits", "corpus/gbt_vegas_sdfits_azel_radec.fits"]
)
@pytest.mark.parametrize("factor", [1, 4])
def test_dysh_opens_trimmed_spectra(dysh, samples, tmp_path, name, factor):
    from dysh.fits import GBTFITSLoad

    def trim(table):
        return fw.rebin(fw.cutout(table, np.s_[100:900]), factor)

    table, path = cut_copy(samples / name, tmp_path, trim)
    scans = GBTFITSLoad(path)
    for row in (0, len(table) - 1):
        spectrum = scans.getspec(row)
        assert_array_equal(
            spectrum.flux.value, np.ma.filled(table["DATA"][row], np.nan)
        )
        hertz = fw.system(table, "DATA").world(row)[0]
        assert_allclose(spectrum.spectral_axis.quantity.to(u.Hz), hertz, rtol=1e-14)


@pytest.mark.parametrize("name", ["corpus/kepler_tpf.fits", "corpus/tesscut_tpf.fits"])
@pytest.mark.parametrize("factor", [1, 2])
def test_lightkurve_opens_cut_pixels(lightkurve, samples, tmp_path, name, factor):
    def cut(table):
        return fw.rebin(fw.cutout(table, np.s_[1:5, 2:6]), factor)

    table, path = cut_copy(samples / name, tmp_path, cut)
    whole = lightkurve.read(samples / name, quality_bitmask="none")
    pixels = lightkurve.read(path, quality_bitmask="none")
    assert pixels.shape[1:] == pixels.pipeline_mask.shape == (4 // factor,) * 2
    column, row = fw.system(table, "FLUX", key="P").world(0)
    assert (pixels.column, pixels.row) == (column.value[0, 0], row.value[0, 0])
    theirs = pixels.wcs.pixel_to_world(*np.indices(pixels.shape[1:])[::-1])
    ours = fw.system(table, "FLUX").skycoord(0)
    assert theirs.separation(ours).max() < 1e-3 * u.arcsec
    if factor == 1:
        assert (pixels.column, pixels.row) == (whole.column + 2, whole.row + 1)
        assert_array_equal(pixels.flux, whole.flux[:, 1:5, 2:6])
        assert_array_equal(pixels.pipeline_mask, whole.pipeline_mask[1:5, 2:6])
    assert len(pixels.to_lightcurve(aperture_mask="all")) == len(whole.time)
