import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.nddata import NDDataRef
from numpy.testing import assert_allclose, assert_array_equal

import fitswcs_ext as fw
from tests.builders import (
    WAVE_CARDS,
    fits_file,
    lookup_bytes,
    peer,
    single_dish,
    spectra,
    table_bytes,
    written,
)

SKY = {
    "CTYPE1": "RA---TAN",
    "CTYPE2": "DEC--TAN",
    "CRVAL1": 10.0,
    "CRPIX1": 1.0,
    "CRPIX2": 1.0,
}


def load(source, **options):
    return NDDataRef.read(source, format="fits-wcs", **options)


def image(cards, *more):
    return fits.HDUList(
        [fits.PrimaryHDU(), fits.ImageHDU(np.ones((3, 4)), fits.Header(cards)), *more]
    )


def test_one_cell_with_its_unit_mask_and_wcs():
    flux = np.ma.masked_equal(np.arange(15.0).reshape(3, 5), 6)
    table = spectra(
        {"WCSN2B": "other", "1CRV2B": 5.0},
        {"FLUX": "Jy"},
        FLUX=flux,
        **{"1CRVL2": [1.0, 2, 3]},
    )
    cell = load(written(table), row=1)
    assert (cell.unit, cell.mask.tolist()) == (u.Jy, [False, True, False, False, False])
    assert_array_equal(cell.data, [5, np.nan, 7, 8, 9])
    assert_allclose(cell[2:].wcs.low_level_wcs.pixel_to_world_values(0), 2.5e-10)
    assert load(
        written(table), hdu=1, column="flux", row=-1, key="other"
    ).wcs.wcs.crval == [5]


def test_a_single_dish_cell_has_its_rows_dimensions_and_unit():
    cell = load(written(single_dish(TUNIT2=["Jy", "Ta", "Jy"])), row=1)
    assert (cell.data.shape, cell.unit, cell.wcs.naxis) == ((1, 1, 1, 4), u.K, 4)


def test_a_cell_without_usable_coordinates_still_has_its_data():
    assert load(fits_file(table_bytes({"A": [[1, 2]]}))).wcs is None
    broken = table_bytes({"N": [1], "A": [[1, 2]]}, WAVE_CARDS | {"1CDLT2": 0.0})
    with pytest.warns(fw.CoordinateWarning, match="1CDLT2"):
        cell = load(fits_file(broken))
    assert (cell.data.tolist(), cell.wcs) == ([1, 2], None)
    with pytest.warns(fw.CoordinateWarning, match="null parameter"):
        assert load(written(spectra(**{"1CRVL2": [1, np.nan, 3]})), row=1).wcs is None


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({}, "one of the 3 rows"),
        ({"row": 3}, "no row 3"),
        ({"row": [0, 1]}, "one row number"),
        ({"row": 0, "column": "ID"}, "choices are: 'FLUX'"),
        ({"row": 0, "column": "X"}, "no column 'X'"),
        ({"row": 0, "key": "Q"}, "The keys are: ' '"),
        ({"row": 0, "hdu": 0}, "that HDU is an image"),
        ({"hdu": 0}, "holds no image"),
    ],
)
def test_a_cell_that_is_not_there(options, said):
    with pytest.raises(fw.CoordinateError, match=said):
        load(written(spectra()), **options)


def test_an_image_and_its_alternates():
    hdus = image(
        {
            **SKY,
            "BUNIT": "JY/BEAM",
            "RADECSYS": "FK4",
            "CRVAL1P": 5.0,
            "WCSNAMEP": "Chip",
        }
    )
    found = load(hdus)
    assert (found.unit, found.wcs.pixel_to_world(0, 0).frame.name) == (
        u.Jy / u.beam,
        "fk4",
    )
    for key in ("P", "p", "Chip", "CHIP"):
        assert load(hdus[1], key=key).wcs.wcs.crval.tolist() == [5, 0]
    with pytest.raises(fw.CoordinateError, match=r"' ', 'P' \('Chip'\)"):
        load(hdus, key="Q")
    assert load(image({})).wcs is None
    with pytest.raises(fw.CoordinateError, match="CDELT1"):
        load(image({**SKY, "CDELT1": 0.0}), strict=True)


@pytest.mark.parametrize(
    "distortion",
    [
        {
            "CTYPE1": "RA---TAN-SIP",
            "CTYPE2": "DEC--TAN-SIP",
            "A_ORDER": 2,
            "B_ORDER": 2,
            "A_2_0": 0.01,
        },
        {
            "CTYPE1": "RA---TPV",
            "CTYPE2": "DEC--TPV",
            "PV1_1": 1.0,
            "PV2_1": 1.0,
            "PV1_4": 0.01,
        },
        {
            "CQDIS1": "TPD",
            "DQ1.NAXES": 2,
            "DQ1.TPD.FWD.4": 0.01,
            "CQDIS2": "TPD",
            "DQ2.NAXES": 2,
            "DQ2.TPD.FWD.4": 0.0,
        },
    ],
)
def test_an_image_keeps_its_distortion(distortion):
    hdus = image(SKY | distortion)
    found = load(hdus).wcs.all_pix2world(4, 3, 1)
    assert_allclose(found, peer(hdus[1].header).all_pix2world(4, 3, 1), atol=1e-12)
    assert abs(found[0] - peer(SKY).all_pix2world(4, 3, 1)[0]) > 0.01


def test_an_image_with_a_lookup_axis():
    with fits.open(fits_file(lookup_bytes({"T": [[1], [2], [4], [8]]}))) as lookup:
        hdus = image(
            {"CTYPE1": "TIME-TAB", "CUNIT1": "s", "PS1_0": "LOOK", "PS1_1": "T"},
            lookup[1],
        )
        assert_allclose(load(hdus).wcs.wcs_pix2world(3.5, 1, 1)[0], 6)


@pytest.mark.parametrize("ctype", ["VELO-HEL", "FREQ-LSR", "FELO-OBS", "VELO", "FREQ"])
@pytest.mark.parametrize("velref", [0, 1, 6, 256, 258])
@pytest.mark.parametrize("stated", [{}, {"SPECSYS": "LSRD"}], ids=str)
def test_aips_types_mean_what_wcslib_takes_them_for(ctype, velref, stated):
    cards = {"CTYPE1": ctype, "CRVAL1": 1e5, "VELREF": velref, "RESTFRQ": 1e9, **stated}
    ours, theirs = load(image(cards)).wcs.wcs, peer(cards).wcs
    assert (ours.ctype[0], ours.specsys) == (theirs.ctype[0], theirs.specsys)


def test_a_cell_keeps_the_observer_as_an_image_does():
    observer = {"HGLN_OBS": 12.0, "HGLT_OBS": -3.0, "DSUN_OBS": 1.5e11}
    cell = load(written(spectra(observer, HGLT_OBS=[1.0, 2.0, 3.0])), row=1).wcs.wcs.aux
    whole = load(image(SKY | observer)).wcs.wcs.aux
    assert (cell.hgln_obs, cell.dsun_obs) == (whole.hgln_obs, whole.dsun_obs)
    assert (cell.hgln_obs, cell.hglt_obs) == (12, 2)
