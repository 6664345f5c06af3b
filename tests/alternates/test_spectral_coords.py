"""The SpectralCoord that spectral() gives, and one given to pixel()."""

import numpy as np
import pytest
from astropy import coordinates as frames
from astropy import units as u
from astropy.time import Time
from astropy.utils import iers
from numpy.testing import assert_allclose

import fitswcs_ext as fw

from ..builders import SINGLE_DISH_HERTZ, read, single_dish, spectra
from .examples import C
from .test_standards_of_rest import (
    DATES,
    GREEN_BANK,
    SITE,
    STANDARDS,
    by_astropy,
    recession,
)

KMS = u.km / u.s
MIXED = {
    "CTYPE2": ["RA", "AZ", "GLON"],
    "CTYPE3": ["DEC", "EL", "GLAT"],
    "RADESYS": ["FK5", "", ""],
    "EQUINOX": [2000.0, 0.0, 0.0],
}
AXES = [
    ("FREQ", "MHz", 1420.0, 0.01),
    ("WAVE", "cm", 21.1, 1e-4),
    ("ENER", "eV", 5.87e-6, 1e-11),
    ("WAVN", "1/m", 4.73, 1e-5),
    ("VRAD", "km/s", 3000.0, 2.0),
    ("VOPT", "km/s", 3000.0, 2.0),
    ("VELO", "km/s", 3000.0, 2.0),
    ("ZOPT", "", 0.01, 1e-5),
    ("BETA", "", 0.01, 1e-5),
    ("AFRQ", "rad/s", 8.9e9, 1e4),
    ("AWAV", "cm", 21.1, 1e-4),
]


def axis_of(ctype, unit, crval, cdelt, **more):
    """Spectra in LSRK, with a pointing, a site and a date."""
    cards = {"1CTYP2": ctype, "1CUNI2": unit, "1CRVL2": crval, "1CDLT2": cdelt}
    cards |= {"2CTYP2": "RA---SIN", "2CRVL2": 83.0, "2CRPX2": 1.0}
    cards |= {"3CTYP2": "DEC--SIN", "3CRVL2": -5.0, "3CRPX2": 1.0}
    cards |= {"SPECSYS": "LSRK", "RESTFRQ": 1.4204e9, "MJD-OBS": 58909.0}
    for letter, length in zip("XYZ", GREEN_BANK.geocentric, strict=True):
        cards[f"OBSGEO-{letter}"] = float(length.value)
    return fw.system(spectra(cards | more))


def channel(system, value, row=0):
    return system.pixel(value, 83, -5, row=row)[0]


@pytest.mark.parametrize("changes", [{}, MIXED])
@pytest.mark.parametrize(
    ("specsys", "frame"),
    [
        ("LSRK", "lsrk"),
        ("BARYCENT", frames.ICRS),
        ("LSRD", frames.LSRD()),
        ("GEOCENTR", "gcrs"),
        ("HELIOCEN", "hcrs"),
    ],
)
def test_astropy_brings_every_row_to_rest(changes, specsys, frame):
    system = fw.system(single_dish(SITE, **changes))
    expected = recession(system.spectral(specsys=specsys))
    found = system.spectral().with_observer_stationary_relative_to(frame)
    assert_allclose(recession(found), expected, rtol=0, atol=0.1)
    one = system.spectral()[1].with_observer_stationary_relative_to(frame)
    assert_allclose(one.value, found[1].value, rtol=1e-10)


def test_a_frame_with_a_velocity_of_its_own():
    spectral = fw.system(single_dish(SITE)).spectral()
    velocity = [10, 20, 30] * KMS
    moving = frames.SkyCoord(
        frames.CartesianRepresentation(
            [1, 1, 1] * u.pc, differentials=frames.CartesianDifferential(velocity)
        )
    )
    expected = spectral[2].with_observer_stationary_relative_to("icrs", velocity).value
    for arguments in (["icrs", velocity], [moving]):
        found = spectral.with_observer_stationary_relative_to(*arguments)
        assert_allclose(found[2].value, expected, rtol=1e-14)


@pytest.mark.parametrize("specsys", [None, *STANDARDS])
def test_specutils_shows_our_velocities(specsys):
    specutils = pytest.importorskip("specutils")
    table = single_dish(SITE, **MIXED)
    flux, system = table["DATA"].quantity, fw.system(table)
    every = system.spectral(specsys=specsys)
    collection = specutils.SpectrumCollection(flux, spectral_axis=every)
    one = specutils.Spectrum(flux[1], spectral_axis=system.spectral(1, specsys=specsys))
    for spectrum in (one, collection[1]):
        assert_allclose(spectrum.velocity.value, every.to_value(KMS)[1], 0, 1e-6)


def test_nothing_is_fetched(monkeypatch):
    def refuse(*args, **kwargs):
        pytest.fail("An IERS or leap-second table was opened.")

    system = fw.system(single_dish(SITE, **MIXED))
    monkeypatch.setattr(iers.IERS_Auto, "open", refuse)
    monkeypatch.setattr(Time, "_set_scale", refuse)
    assert np.isfinite(system.spectral(specsys="GEOCENTR")).all()


@pytest.mark.parametrize("axis", AXES, ids=lambda axis: axis[0])
def test_each_type_is_shifted_alike(axis):
    system = axis_of(*axis)
    old, new = (
        system.spectral(0, specsys=s).to_value(u.Hz) for s in (None, "BARYCENT")
    )
    apex = frames.SkyCoord("18h03m50.29s +30d00m16.8s")
    expected = -20e3 * np.cos(apex.separation(frames.SkyCoord(83, -5, unit="deg")))
    assert_allclose(recession(new, old), expected, rtol=0, atol=0.1)


@pytest.mark.parametrize("axis", AXES, ids=lambda axis: axis[0])
@pytest.mark.parametrize("specsys", [None, "BARYCENT", "TOPOCENT"])
def test_pixel_undoes_any_frame_unit_and_convention(axis, specsys):
    system = axis_of(*axis)
    value = system.spectral(0, specsys=specsys)
    in_hertz = value.to(u.Hz)
    optical = in_hertz.to(KMS, doppler_convention="optical", doppler_rest=1.5 * u.GHz)
    for one in (value, in_hertz, optical):
        assert_allclose(channel(system, one), [1, 2, 3, 4, 5], rtol=0, atol=1e-5)


@pytest.mark.parametrize("axis", AXES[:2] + AXES[4:9], ids=lambda axis: axis[0])
def test_pixel_agrees_with_the_wcs(axis):
    system = axis_of(*axis, RESTWAV=C / 1.4204e9)
    sky = frames.SkyCoord(83, -5, unit="deg")
    value = system.spectral(0).to(u.Hz)
    barycentric = frames.SpectralCoord(
        value.quantity,
        observer=system.spectral(0, specsys="BARYCENT").observer,
        target=value.target,
        doppler_rest=value.doppler_rest,
        doppler_convention=value.doppler_convention,
    )
    expected = system.wcs().world_to_pixel(barycentric, sky)[0] + 1
    assert abs(expected[0] - 1) > 1
    assert_allclose(channel(system, barycentric), expected, rtol=0, atol=1e-4)


def test_pixel_of_every_row_in_another_frame():
    system = fw.system(single_dish(SITE))
    _, *others = system.world()
    found = system.pixel(system.spectral(specsys="LSRK"), *others)[0]
    assert_allclose(found, [[1, 2, 3, 4]] * 3, rtol=0, atol=1e-5)
    with pytest.raises(fw.CoordinateError, match="row=0"):
        system.pixel(system.spectral(0, specsys="LSRK"), 10, -5, -5)


def test_the_pointing_stands_in_for_a_target():
    system = axis_of(*AXES[0])
    value = system.spectral(0, specsys="BARYCENT")
    bare = frames.SpectralCoord(value.quantity, observer=value.observer)
    assert_allclose(channel(system, bare), [1, 2, 3, 4, 5], rtol=0, atol=1e-6)


def test_pixel_on_an_axis_in_the_frame_of_the_source():
    system = axis_of(*AXES[0], SPECSYS="SOURCE", ZSOURCE=0.5, SSYSSRC="LSRK")
    value = system.spectral(0, specsys="BARYCENT")
    assert value[0].to_value(u.MHz) == pytest.approx(1420 / 1.5, rel=1e-4)
    assert_allclose(channel(system, value), [1, 2, 3, 4, 5], rtol=0, atol=1e-6)


def test_an_observer_that_cannot_be_placed_warns():
    value = axis_of(*AXES[0]).spectral(0)
    with pytest.warns(fw.CoordinateWarning, match=r"has an observer.*SPECSYS"):
        found = channel(axis_of(*AXES[0], SPECSYS=None), value)
    assert_allclose(found, [1, 2, 3, 4, 5])


def test_plain_quantities_take_the_convention_of_the_axis():
    radio = axis_of("VRAD", "km/s", 0.0, 1.0)
    assert channel(radio, 1.4204 * (1 - 2e3 / C) * u.GHz) == pytest.approx(3)
    frequency = axis_of("FREQ", "Hz", 1.4204e9, 1.4204e12 / C, VELDEF="RADI-LSR")
    assert channel(frequency, -2 * KMS) == pytest.approx(3)
    with pytest.raises(fw.CoordinateError, match=r"does not convert.*convention"):
        channel(axis_of(*AXES[0]), 2 * KMS)


def test_a_change_of_convention_needs_no_rest_value():
    radio = axis_of("VRAD", "km/s", 0.0, C / 5e3, RESTFRQ=None)
    optical = frames.SpectralCoord(C / 4 * u.m / u.s, doppler_convention="optical")
    assert channel(radio, optical) == pytest.approx(2)


def test_rows_of_different_types_take_bare_values_only():
    table = single_dish(CTYPE1=["VRAD", "VOPT", "VRAD"])
    value = frames.SpectralCoord(np.ones((3, 4)) * KMS, doppler_convention="radio")
    with pytest.raises(fw.CoordinateError, match="differ in their spectral type"):
        fw.system(table).pixel(value, 0, 0, 0)


def test_a_null_row_alone_is_nan_and_a_null_column_an_error():
    system = fw.system(single_dish(SITE, DATE_OBS=[DATES[0], "", DATES[2]]))
    assert np.isnan(system.spectral(1, specsys="LSRK").value).all()
    assert_allclose(system.spectral().value, SINGLE_DISH_HERTZ)
    with pytest.raises(fw.CoordinateError, match="DATE-OBS is null"):
        fw.system(single_dish(SITE, DATE_OBS=[" "] * 3)).spectral(specsys="LSRK")


def test_no_rows():
    table = single_dish(SITE)
    assert fw.system(table).spectral(slice(0), specsys="LSRK").shape == (0, 4)


def test_each_row_of_a_pixel_list_has_its_own_pointing():
    columns = {"F": [1e9, 1e9], "RA": [10.0, 200.0], "DEC": [5.0, 40.0]}
    cards = {"TCTYP1": "FREQ", "TCTYP2": "RA", "TCTYP3": "DEC", "SPECSYS": "TOPOCENT"}
    table = read(columns, {**cards, **SITE, "DATE-OBS": DATES[1]})
    expected = [
        by_astropy(frames.ICRS(ra * u.deg, dec * u.deg), DATES[1], "LSRK")
        for _, ra, dec in table
    ]
    found = fw.system(table, "F", "RA", "DEC").spectral(specsys="LSRK").value
    assert_allclose(recession(found[:, None], 1e9), expected, rtol=0, atol=0.1)
    with pytest.raises(fw.CoordinateError, match="own pointing"):
        fw.doppler(table, specsys="LSRK", columns=["F", "RA", "DEC"])


def test_a_conversion_leaves_the_table_alone():
    table = read(
        {"F": [1e9, 2e9]}, {"TCTYP1": "FREQ", "SPECSYS": "LSRK", "ZSOURCE": 1.0}
    )
    assert_allclose(fw.system(table).spectral(specsys="SOURCE").value, [2e9, 4e9])
    assert table["F"].tolist() == [1e9, 2e9]


def test_a_row_with_no_coordinates_is_nan():
    system = fw.system(single_dish(SITE, CRVAL1=[1e9, np.nan, 1e9]))
    assert np.isnan(system.spectral(1, specsys="LSRK").value).all()
    assert np.isnan(system.spectral(specsys="LSRK").value[:, 0]).tolist() == [0, 1, 0]


def test_channels_are_not_taken_for_rows_that_differ_only_in_date():
    same = {
        "CRVAL1": 1.42e9,
        "CDELT1": 1e3,
        "CRVAL2": 10.0,
        "CRVAL3": 5.0,
        "CRVAL4": -5,
    }
    system = fw.system(single_dish(SITE, **{k: [v] * 3 for k, v in same.items()}))
    with pytest.raises(fw.CoordinateError, match="row=0"):
        system.pixel(system.spectral(0, specsys="LSRK")[:3], 10, 5, -5)


def test_each_row_has_its_own_rest_value_in_pixel():
    system = fw.system(single_dish(SITE, RESTFREQ=[1.42e9, 1.43e9, 1.44e9]))
    velocity = system.spectral(specsys="LSRK").to(KMS)
    found = system.pixel(velocity, *system.world()[1:])[0]
    assert_allclose(found, [[1, 2, 3, 4]] * 3, rtol=0, atol=1e-5)


@pytest.mark.parametrize("specsys", [None, "LSRK"])
def test_no_rows_whose_types_are_columns(specsys):
    table = single_dish(CTYPE1=["FREQ-OBS"] * 3)[:0]
    assert fw.system(table).spectral(specsys=specsys).shape == (0, 4)
