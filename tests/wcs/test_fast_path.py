"""TAN and SIN in closed form, against WCSLIB."""

import numpy as np
import pytest
from astropy.table import MaskedColumn, Table
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import fitswcs_ext as fw
from fitswcs_ext._wcs import blocks, sphere, wcslib
from tests.events.helpers import separation

from ..builders import peer, read, values

TOLERANCE = 1e-10  # degrees
both_codes = pytest.mark.parametrize("code", ["TAN", "SIN"])


@pytest.fixture(autouse=True, params=["vector arctangent", "series"])
def _each_kind_of_processor(request, monkeypatch):
    monkeypatch.setattr(
        sphere, "has_vector_arctangent", lambda: request.param != "series"
    )


def grid(code, lon=150.0, lat=60.0, scale=0.01, angle=0.0, **more):
    cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    return {
        **{"CTYPE1": f"RA---{code}", "CTYPE2": f"DEC--{code}"},
        **{"CRVAL1": float(lon), "CRVAL2": float(lat), "CRPIX1": 3.0, "CRPIX2": -2.0},
        **{"CDELT1": -scale, "CDELT2": 0.8 * scale},
        **{"PC1_1": cos, "PC1_2": -sin, "PC2_1": sin, "PC2_2": cos},
        **more,
    }


def system_of(cards, x, y):
    table = Table({"x": x, "y": y})
    fw.add_system(table, ["x", "y"], cards)
    return fw.system(table, "x", "y")


def assert_agrees(cards, x, y):
    """In both directions, and in which points have no coordinates."""
    system, wcs = system_of(cards, x, y), peer(cards)
    found, expected = values(system), np.array(wcs.all_pix2world(x, y, 1))
    assert_array_equal(np.isnan(found), np.isnan(expected))
    found, expected = (v[:, np.isfinite(expected[0])] for v in (found, expected))
    assert np.all(separation(found, expected) < TOLERANCE)
    assert np.all(np.abs(found[1]) <= 90)
    # The same turn too, except where rounding decides it.
    clear = (np.abs(expected[1]) < 89.99) & (np.abs(expected[0] % 360 - 180) < 179.999)
    assert_allclose(found[0, clear], expected[0, clear], rtol=0, atol=1e-6)
    gap = np.subtract(system.pixel(*expected), wcs.wcs_world2pix(*expected, 1))
    stretch = 1 + (np.abs([x, y]).max() * np.radians(cards["CDELT1"])) ** 2
    assert np.all(np.abs(gap * cards["CDELT1"]) < TOLERANCE * stretch)


def pixels(count=300, reach=100):
    x, y = np.random.default_rng(0).uniform(-reach, reach, (2, count))
    return np.append(x, [3, 3, 40]), np.append(y, [-2, 50, -2])


@both_codes
@settings(max_examples=120)
@given(
    lon=st.sampled_from([0, 360, 180, 359.9999, 1e-4, -20]) | st.floats(-360, 360),
    lat=st.sampled_from([90, -90, 0, 89.9999, -89.9]) | st.floats(-90, 90),
    power=st.floats(-7, 0.5),
    angle=st.sampled_from([0, 90]) | st.floats(0, 360),
    lonpole=st.sampled_from([None, 0.0, 90.0, 180.0, 270.0]) | st.floats(-360, 360),
)
def test_any_field_agrees_with_wcslib(code, lon, lat, power, angle, lonpole):
    more = {} if lonpole is None else {"LONPOLE": lonpole}
    assert_agrees(grid(code, lon, lat, 10**power, angle, **more), *pixels())


@both_codes
@pytest.mark.parametrize("lat", [90, -90, 89.5, -89.5, 45])
def test_at_and_around_the_pole(code, lat):
    cards = grid(code, lat=lat)
    pole = np.ravel(peer(cards).wcs_world2pix([[0, np.copysign(90, lat)]], 1))
    steps = np.array([0, 1e-12, -1e-9, 1e-6, -1e-3, 1])
    x, y = np.meshgrid(pole[0] + steps, pole[1] + steps)
    assert_agrees(cards, x.ravel(), y.ravel())


@both_codes
@pytest.mark.parametrize("lat", [90, 20, 0])
def test_the_far_side_has_no_pixels(code, lat):
    cards = grid(code, lat=lat, angle=20)
    random = np.random.default_rng(1)
    world = random.uniform(-400, 800, 500), random.uniform(-90, 90, 500)
    found = system_of(cards, [1.0], [1.0]).pixel(*world)
    assert 100 < np.isnan(found[0]).sum() < 400
    assert_allclose(found, peer(cards).wcs_world2pix(*world, 1), rtol=1e-9, atol=1e-8)


@both_codes
def test_a_latitude_over_90_goes_on_past_the_pole(code):
    cards, world = grid(code, lat=80), ([150.0, 20.0], [91.0, 95.0])
    found = system_of(cards, [1.0], [1.0]).pixel(*world)
    assert_allclose(found, peer(cards).wcs_world2pix(*world, 1), rtol=0, atol=1e-9)


def test_the_horizon_is_in_sin_and_not_in_tan():
    sin, tan = (system_of(grid(c, 0, 0), [1.0], [1.0]) for c in ("SIN", "TAN"))
    assert np.isnan(tan.pixel([90, 270, 0], [0, 0, 90])).all()
    radius = np.degrees(1) / 0.01
    assert_allclose(
        sin.pixel([90, 270, 0], [0, 0, 90]),
        [[3 - radius, 3 + radius, 3], [-2, -2, radius / 0.8 - 2]],
    )


@both_codes
@pytest.mark.parametrize("angle", [0, 30])
def test_what_is_no_number_has_no_coordinates(code, angle):
    bad = [np.nan, np.inf, -np.inf]
    x = MaskedColumn([*bad, 1, 1, 1, 1, 1], mask=[0] * 6 + [1, 0])
    system = system_of(grid(code, angle=angle), x, [1, 1, 1, *bad, 1, 1])
    assert np.isnan(values(system)).tolist() == [[True] * 7 + [False]] * 2
    assert np.isnan(system.pixel([*bad, 150, 150, 150], [60, 60, 60, *bad])).all()
    assert np.isnan(values(system, slice(3))).all()


@pytest.mark.parametrize("dtype", ["u1", ">i2", "u4", "i8", ">f4", ">f8"])
def test_columns_of_any_type_are_worked_in_doubles(dtype):
    x, y = np.array([[0, 1, 200], [255, 7, 3]], dtype)
    cards = grid("TAN", CRPIX1=100.123456789)
    expected = peer(cards).all_pix2world(x.astype(float), y.astype(float), 1)
    assert separation(values(system_of(cards, x, y)), expected).max() < TOLERANCE


def test_latitude_first_and_in_other_units():
    swapped = {"CTYPE1": "GLAT-TAN", "CTYPE2": "GLON-TAN", "CUNIT1": "arcmin"}
    cards = grid("TAN", 600, 2.0, angle=25, CUNIT2="rad", **swapped)
    x, y = pixels(reach=10)
    system = system_of(cards, x, y)
    lat, lon = system.world()
    expected = peer(cards).all_pix2world(x, y, 1)[::-1]
    found = lon.to_value("deg"), lat.to_value("deg")
    assert separation(found, expected).max() < TOLERANCE
    assert_allclose(system.pixel(lat, lon), [x, y], atol=1e-8)


@pytest.mark.parametrize("threads", [1, 3])
def test_blocks_and_threads_leave_no_seams(monkeypatch, threads):
    monkeypatch.setattr(blocks, "_BLOCK", 50)
    monkeypatch.setattr(blocks, "_THREADED_BLOCK", 64)
    monkeypatch.setattr(blocks, "usable_threads", lambda: threads)
    assert_agrees(grid("SIN", 0, 80, 0.5, 10), *pixels(2001))


def test_threads_are_counted_with_and_without_affinity(monkeypatch):
    monkeypatch.setattr(blocks.os, "sched_getaffinity", lambda _: {0, 5}, raising=False)
    assert blocks.usable_threads() == 2
    monkeypatch.delattr(blocks.os, "sched_getaffinity", raising=False)
    monkeypatch.setattr(blocks.os, "cpu_count", lambda: 3)
    assert blocks.usable_threads() == 3


@pytest.mark.parametrize("code", ["TAN", "SIN", "ZEA", "CAR"])
@pytest.mark.parametrize("block", [7, 10_000])
def test_each_row_has_its_own_pointing(monkeypatch, code, block):
    monkeypatch.setattr(blocks, "_BLOCK", block)
    rows = {
        "CRVAL1": [0.0, 359.99, 150.0, 10.0, -30.0],
        "CRVAL2": [89.99, -40.0, 0.0, -89.0, 12.0],
        "CRPIX1": [1.0, 2.5, -3.0, 2.0, 0.0],
        "CDELT2": [0.1, 0.001, 2.0, 0.5, -0.2],
        "PC1_2": [0.0, 0.3, -0.2, 0.0, 0.1],
    }
    if code != "CAR":
        rows["LONPOLE"] = [180.0, 0.0, 33.0, 270.0, 180.0]
    names = "1CRVL1 2CRVL1 1CRPX1 2CDLT1 12PC1 LONP1".split()
    columns = {"IMAGE": np.zeros((5, 3, 4))} | dict(
        zip(names, rows.values(), strict=False)
    )
    types = {"CTYPE1": f"RA---{code}", "CTYPE2": f"DEC--{code}"}
    cards = {"1CTYP1": types["CTYPE1"], "2CTYP1": types["CTYPE2"]}
    system = fw.system(read(columns, cards), "IMAGE")
    y, x = np.indices((3, 4)) + 1
    for row, found in enumerate(values(system).swapaxes(0, 1)):
        wcs = peer(types | {keyword: own[row] for keyword, own in rows.items()})
        assert separation(found, wcs.all_pix2world(x, y, 1)).max() < TOLERANCE
    for found, expected in zip(system.pixel(*system.world()), (x, y), strict=True):
        assert_allclose(found, np.broadcast_to(expected, found.shape), atol=1e-8)


@both_codes
def test_the_fast_path_does_without_wcslib(monkeypatch, code):
    system = system_of(grid(code, PV2_1=0.0), [3.0], [-2.0])
    monkeypatch.delattr(wcslib, "build_wcs")
    assert_allclose(values(system), [[150], [60]], rtol=1e-15)
    assert_allclose(system.pixel(150, 60), [3, -2])


@pytest.mark.parametrize(
    ("code", "more"),
    [
        ("SIN", {"PV2_1": 0.1, "PV2_2": -0.2}),
        ("SIN", {"PV1_1": 10.0, "PV1_2": 80.0}),
        ("SIN", {"PV1_3": 120.0}),
        ("NCP", {}),
        ("STG", {}),
        ("AIT", {}),
    ],
)
def test_what_it_does_not_cover_goes_to_wcslib(code, more):
    assert_agrees(grid(code, angle=15, **more), *pixels())


def test_no_rows():
    assert values(system_of(grid("TAN"), np.zeros(0), np.zeros(0))).shape == (2, 0)
