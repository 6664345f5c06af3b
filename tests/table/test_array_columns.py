import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.wcs import PRJ_CODES
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import fitswcs_ext as fw
from tests.builders import peer, read, reread, spectra, values

CELL = {"A": np.zeros((2, 3, 4))}
P1, P2 = np.meshgrid(np.arange(1.0, 5), np.arange(1.0, 4))
PARAMETERS = {
    **{code: {1: 45.0, 2: 5.0} for code in ("COP", "COE", "COD", "COO")},
    **{"BON": {1: 30.0}, "ZPN": {1: 1.0, 3: 0.2}, "AZP": {1: 2.0, 2: 10.0}},
    **{"SZP": {1: 2.0, 2: 20.0, 3: 60.0}, "TPV": {1: 1.0, 4: 0.01}},
}


def cell(cards):
    return fw.system(read(CELL, cards), "A")


def test_values_line_up_with_the_data_and_are_not_copied_for_each_row():
    (wave,) = fw.system(spectra()).world()
    assert wave.unit == u.AA
    assert_array_equal(wave.value, [[3700, 3700.25, 3700.5, 3700.75, 3701]] * 3)
    assert wave.strides[0] == 0
    assert not wave.flags.writeable


def test_defaults_make_the_coordinate_the_pixel_number():
    system = cell({"1CTYP1": "ANYTHING-ODD"})
    assert system.units == (u.one, u.one)
    assert_array_equal(values(system, 1), [P1, P2])
    assert system.wcs().array_shape == (3, 4)


def test_pc_is_scaled_by_cdelt():
    system = cell({"12PC1": 0.5, "1CDLT1": 2.0, "2CRPX1": 1.0, "2CRVL1": 5.0})
    assert_array_equal(values(system, 0), [2 * (P1 + 0.5 * (P2 - 1)), P2 + 4])


def test_cd_has_its_own_defaults_and_ignores_cdelt_and_crota():
    system = cell({"12CD1": 2.0, "21CD1": 3.0, "1CDLT1": 0.0, "2CROT1": 30.0})
    assert_array_equal(values(system, 0), [2 * P2, 3 * P1])
    assert_allclose(system.pixel(*system.world(0)), [P1, P2])


def test_crota_with_unequal_increments():
    cards = {
        "CTYPE1": "RA---TAN",
        "CTYPE2": "DEC--TAN",
        "CDELT1": -0.1,
        "CDELT2": 0.3,
        "CROTA2": 25.0,
    }
    system = cell(
        {
            "1CTYP1": "RA---TAN",
            "2CTYP1": "DEC--TAN",
            "1CDLT1": -0.1,
            "2CDLT1": 0.3,
            "2CROT1": 25.0,
        }
    )
    assert_allclose(values(system, 0), peer(cards).wcs_pix2world(P1, P2, 1), atol=1e-11)


def test_crota_off_the_sky_is_never_applied_or_ignored_silently():
    with pytest.warns(fw.CoordinateWarning, match="2CROT1 is taken to rotate"):
        assert_allclose(values(cell({"2CROT1": 90.0}), 0), [-P2, P1])
    with pytest.warns(fw.CoordinateWarning, match="1CROT1 is ignored"):
        assert_array_equal(values(cell({"1CROT1": 90.0}), 0), [P1, P2])
    assert_array_equal(values(cell({"2CROT1": 90.0, "11PC1": 1.0}), 0), [P1, P2])


def test_long_slit_has_more_world_axes_than_the_cell():
    cards = {"WCAX1": 3, "1CTYP1": "WAVE", "2CTYP1": "RA---TAN", "3CTYP1": "DEC--TAN"}
    cards |= {
        "22PC1": 0.6,
        "23PC1": -0.8,
        "32PC1": 0.8,
        "33PC1": 0.6,
        "3CRPX1": 1.0,
        "3CRVL1": 40.0,
    }
    image = {
        "CTYPE1": "WAVE",
        "CTYPE2": "RA---TAN",
        "CTYPE3": "DEC--TAN",
        "CRPIX3": 1.0,
        "CRVAL3": 40.0,
    }
    image |= {"PC2_2": 0.6, "PC2_3": -0.8, "PC3_2": 0.8, "PC3_3": 0.6}
    system = cell(cards)
    assert system.units == (u.m, u.deg, u.deg)
    assert_allclose(
        values(system, 0), peer(image).wcs_pix2world(P1, P2, 1, 1), atol=1e-11
    )


def test_stokes_and_complex():
    system = cell({"1CTYP1": "STOKES", "1CDLT1": -1.0, "2CTYP1": "COMPLEX"})
    assert system.stokes(0).symbol[0].tolist() == ["RR", "LL", "RL", "LR"]
    assert system.stokes().shape == (2, 3, 4)
    assert_array_equal(values(system, 0)[1], P2)
    with pytest.raises(fw.CoordinateError, match="no spectral axis"):
        system.spectral()


@pytest.mark.parametrize("code", [*PRJ_CODES, "NCP", "GLS", "TPV"])
@pytest.mark.parametrize("by_row", [False, True])
def test_every_projection_agrees_with_wcslib(code, by_row):
    pointings = [(30.0, 50.0), (-20.0, 35.0)] if by_row else [(30.0, 50.0)] * 2
    parameters = PARAMETERS.get(code, {})
    cards = {
        "1CTYP1": f"RA---{code}",
        "2CTYP1": f"DEC--{code}",
        "1CUNI1": "arcmin",
        "1CDLT1": -90.0,
    }
    axes = (1, 2) if code == "TPV" else (2,)
    cards |= {f"{i}V1_{m}": value for m, value in parameters.items() for i in axes}
    lon, lat = np.transpose(pointings)
    system = fw.system(read({**CELL, "1CRVL1": lon * 60, "2CRVL1": lat}, cards))
    for row, (ra, dec) in enumerate(pointings):
        image = {
            "CTYPE1": f"RA---{code}",
            "CTYPE2": f"DEC--{code}",
            "PC1_1": -1.5,
            "CRVAL1": ra,
            "CRVAL2": dec,
        }
        image |= {f"PV{i}_{m}": value for m, value in parameters.items() for i in axes}
        expected = peer(image).wcs_pix2world(P1, P2, 1)
        assert_allclose(
            values(system)[:, row] / [[[60]], [[1]]], expected, atol=1e-9, rtol=0
        )
        assert_allclose(
            system.wcs(row).wcs_pix2world(P1, P2, 1), expected, atol=1e-9, rtol=0
        )
    # WCSLIB inverts CSC only roughly.
    assert_allclose(
        system.pixel(*system.world()),
        [[P1] * 2, [P2] * 2],
        atol=1e-2 if code == "CSC" else 1e-6,
    )


@given(
    code=st.sampled_from(["CAR", "AIT", "COE", "ZEA", "MER"]),
    lons=st.lists(st.integers(-359, 359), min_size=2, max_size=2, unique=True),
    lat=st.integers(-90, 90),
    turn=st.sampled_from([None, 0.0, 20.0, 170.0, 180.0]),
    latpole=st.sampled_from([90.0, -90.0, 10.0]),
)
def test_the_pole_of_each_row_is_wcslibs(code, lons, lat, turn, latpole):
    cards = {
        "1CTYP1": f"GLON-{code}",
        "2CTYP1": f"GLAT-{code}",
        "2CRVL1": float(lat),
        "LATP1": latpole,
    }
    image = {
        "CTYPE1": f"GLON-{code}",
        "CTYPE2": f"GLAT-{code}",
        "CRVAL2": float(lat),
        "LATPOLE": latpole,
    }
    if code == "COE":
        cards["2V1_1"] = image["PV2_1"] = 40.0
    if turn is not None:
        cards["LONP1"] = image["LONPOLE"] = turn
    found = values(fw.system(read({**CELL, "1CRVL1": lons}, cards)))
    for row, lon in enumerate(lons):
        try:
            expected = np.array(
                peer({**image, "CRVAL1": float(lon)}).wcs_pix2world(P1, P2, 1)
            )
        except ValueError:
            assert np.isnan(found[:, row]).all()
        else:
            assert_allclose(
                (found[:, row] - expected + 180) % 360, 180, atol=1e-5, rtol=0
            )


SPECTRAL = [
    ("WAVE-F2W", "nm", 500.0, 2.0),
    ("FREQ-W2F", "GHz", 1.4, 0.01),
    ("VOPT-F2W", "km/s", 900.0, 500.0),
    ("VRAD-W2F", "km/s", 900.0, 500.0),
    ("ZOPT-F2W", "", 0.1, 0.01),
    ("ENER-W2F", "keV", 1.0, 0.01),
    ("VELO-F2V", "km/s", 900.0, 500.0),
    ("WAVE-V2W", "cm", 21.0, 0.1),
    ("AWAV-F2A", "Angstrom", 5000.0, 10.0),
    ("WAVE-A2W", "um", 0.5, 0.01),
    ("WAVE-LOG", "nm", 500.0, 2.0),
    ("AWAV-GRA", "nm", 500.0, 2.0),
    ("WAVE-GRI", "nm", 500.0, 2.0),
]


@pytest.mark.parametrize(("ctype", "unit", "start", "step"), SPECTRAL)
@pytest.mark.parametrize("spread", [0.0, 0.1])
def test_every_spectral_algorithm_agrees_with_wcslib(ctype, unit, start, step, spread):
    starts = start * (1 + spread * np.arange(3))
    grism = {0: 4.5e5, 1: 1.0, 2: 27.0, 3: 1.765} if "-GR" in ctype else {}
    cards = {"1CTYP2": ctype, "1CUNI2": unit, "1CDLT2": step, "RESTFRQ": 1.42e9}
    cards |= {f"1V2_{m}": value for m, value in grism.items()}
    system = fw.system(spectra(cards, **{"1CRVL2": starts}))
    (found,) = system.world()
    assert found.unit == u.Unit(unit)
    for row, crval in enumerate(starts):
        image = {
            "CTYPE1": ctype,
            "CUNIT1": unit,
            "CRPIX1": 1.0,
            "CRVAL1": crval,
            "CDELT1": step,
            "RESTFRQ": 1.42e9,
        }
        wcs = peer(image | {f"PV1_{m}": value for m, value in grism.items()})
        (expected,) = wcs.wcs_pix2world(np.arange(1, 6), 1)
        assert_allclose(
            found[row].to_value(wcs.wcs.cunit[0]),
            expected,
            rtol=1e-7 if unit == "keV" else 1e-11,
        )
        assert_allclose(
            system.wcs(row).wcs_pix2world(np.arange(1, 6), 1)[0],
            found[row].si.value,
            rtol=1e-11,
        )
    assert_allclose(system.pixel(found)[0], [np.arange(1, 6)] * 3, atol=1e-5)


@pytest.mark.parametrize(
    "stems",
    [
        ("CTY", "CUN", "CRV", "CDE", "CRP", "CRD", "CSY", "CNA"),
        ("CTYP", "CUNI", "CRVL", "CDLT", "CRPX", "CRDE", "CSYE", "CNAM"),
        ("CTYPE", "CUNIT", "CRVAL", "CDELT", "CRPIX", "CRDER", "CSYER", "CNAME"),
        ("CTY", "CUN", "CRV", "CDL", "CRP", "CRD", "CSY", "CNA"),
    ],
)
@pytest.mark.parametrize("key", ["", "Z"])
@pytest.mark.parametrize("prefix", ["1", "T"])
def test_every_spelling(stems, key, prefix):
    stated = ("FREQ", "MHz", 100.0, 2.0, 1.0, 3.0, 4.0, "tuning")
    cards = {
        f"{prefix}{stem}1{key}": value
        for stem, value in zip(stems, stated, strict=True)
    }
    data = [[0.0] * 3] if prefix == "1" else [1.0, 2.0, 3.0]
    for table in (first := read({"A": data}, cards), reread(first)):
        system = fw.system(table, "A", key=key)
        assert u.allclose(system.world()[0].ravel(), [100, 102, 104] * u.MHz)
        assert system.uncertainty() == (5 * u.MHz,)
        assert list(system.wcs().wcs.cname) == ["tuning"]


def ragged(form, cells, cards, dim=None, **more):
    columns = [fits.Column("A", form, dim=dim, array=cells)]
    columns += [fits.Column(name, "D", array=array) for name, array in more.items()]
    return read(fits.BinTableHDU.from_columns(columns), cards)


def test_variable_length_cells_give_one_array_for_each_row():
    cells = [np.zeros(n) for n in (3, 0, 1, 3)]
    table = ragged(
        "PD()",
        cells,
        {"1CTYP1": "FREQ", "1CDLT1": 2.0},
        **{"1CRVL1": [10, 20, np.nan, 40]},
    )
    for system in (fw.system(table), fw.system(reread(table))):
        (found,) = system.world()
        assert (
            str([row.value.tolist() for row in found])
            == "[[12.0, 14.0, 16.0], [], [nan], [42.0, 44.0, 46.0]]"
        )
        assert_array_equal(system.world(3)[0], [42, 44, 46] * u.Hz)
        assert [len(row) for row in system.spectral([0, 1])] == [3, 0]
        assert system.wcs(3).pixel_shape == (3,)


def test_variable_length_cells_are_scaled_and_masked():
    cells = [np.array([1, -9, 3], "i2"), np.array([4], "i2")]
    table = ragged("PI()", cells, {"TSCAL1": 0.5, "TZERO1": 1e5, "TNULL1": -9})
    assert [cell.tolist() for cell in table["A"]] == [
        [100000.5, None, 100001.5],
        [100002],
    ]


def test_an_array_column_is_asked_for_alone():
    table = spectra({"TCDLT1": 2.0})
    with pytest.raises(fw.CoordinateError, match="'FLUX' is an array column"):
        fw.system(table, "ID", "FLUX")


def test_pixel_converts_between_spectral_units():
    system = fw.system(spectra({"1CTYP2": "WAVE"}))
    assert_allclose(system.pixel((3701 * u.AA).to(u.Hz, u.spectral())), [5])
