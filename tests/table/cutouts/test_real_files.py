"""Real files of each convention are cut, rebinned, written and read."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from numpy.testing import assert_allclose

import fitswcs_ext as fw

from ...builders import values

# The file, its HDU, a cut, the same in the stored cell, and a factor.
CASES = [
    ("corpus/aips_vla_uv_table.fits", 5, np.s_[..., ::-1], None, 1),
    ("corpus/fermi_lat_caldb_aeff.fits", 1, np.s_[20:4:-1, 10:50], None, 2),
    ("corpus/gbt_acs_sdfits_two_tables.fits", 2, np.s_[100:900], None, 4),
    ("corpus/gbt_vegas_sdfits_azel_radec.fits", 1, np.s_[900:100:-2], None, 4),
    ("corpus/kepler_tpf.fits", 1, np.s_[2:8, 3:9], None, (2, 3)),
    ("corpus/lightkurve_synthetic_tpf.fits.gz", 1, np.s_[1:5, 1:5], None, 2),
    ("corpus/lwa1_fits_idi.fits", 7, np.s_[100:200, :], np.s_[200:400], 4),
    ("corpus/tesscut_2018_numeric_ctype.fits", 1, np.s_[1:, 1:], None, 2),
    ("corpus/tesscut_tpf.fits", 1, np.s_[::-1, 2:], None, 2),
    ("jobs/apex_mbfits_arraydata.fits", 1, np.s_[:, 100:900], None, 4),
    ("jobs/gbt_two_tables.fits", 2, np.s_[100:900], None, 4),
    ("jobs/gbt_vframe.fits", 1, np.s_[100:900], None, 4),
    ("jobs/lwa_fits_idi_one_band.fits", 7, np.s_[200:400], None, 4),
    ("jobs/srt_class.fits", 1, np.s_[900:100:-1], None, 4),
    ("jobs/tesscut_asteroid_tpf.fits", 1, np.s_[2:8, 3:9], None, 2),
]


def usable(table):
    """The coordinates of the first row, by each array system that has any."""
    found = {}
    for system in fw.systems(table):
        if table[system.columns[0]].ndim > 1:
            try:
                found[system.columns[0], system.key] = values(system, 0)
            except fw.CoordinateError:
                continue
    return found


@pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")
@pytest.mark.parametrize(("name", "hdu", "index", "stored", "factor"), CASES)
def test_cut_rebin_write_and_read(samples, tmp_path, name, hdu, index, stored, factor):
    table = Table.read(samples / name, hdu=hdu, format="fits-wcs")[:3]
    small = fw.cutout(table, index)
    coarse = fw.rebin(small, factor)
    coarse.write(tmp_path / "cut.fits", format="fits-wcs", template=samples / name)
    again = Table.read(tmp_path / "cut.fits", hdu=hdu, format="fits-wcs")
    if "tpf" in name:
        assert fits.getdata(tmp_path / "cut.fits", 2).shape == again["FLUX"].shape[1:]
    # A template's FREQUENCY table keeps the old channel width, so rebinned FITS-IDI
    # is written in standard keywords, with a column for its dimensions.
    assert again.colnames == table.colnames + (["TDIM13"] if "idi" in name else [])
    before, cut, binned, read_back = map(usable, (table, small, coarse, again))
    assert before
    assert before.keys() == cut.keys() == read_back.keys()
    for place, world in before.items():
        expected = world[(slice(None), *np.index_exp[stored or index])]
        assert_allclose(cut[place], expected, rtol=1e-12)
        assert_allclose(read_back[place], binned[place], rtol=1e-12)
        # Whole blocks have the mean of their pixels, unless bins differ in width.
        if "caldb" not in name:
            means = [
                a.reshape(len(a), -1).mean(axis=1) for a in (binned[place], expected)
            ]
            assert_allclose(*means, rtol=1e-6)
