"""The laws that changes of frame obey, read back through astropy.wcs."""

import numpy as np
from astropy import units as u
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fitswcs_ext as fw

from .examples import C, axes_cards, c, header, spectrum, world

quick = settings(max_examples=30)
betas = st.floats(-0.999, 0.999)
vectors = st.tuples(*[st.floats(-0.57, 0.57)] * 3).map(np.array)
moderate = st.floats(-0.2, 0.2)


@st.composite
def spacetimes(draw):
    """A header with mixed units, and which of its four axes is the time."""
    time = draw(st.integers(0, 3))
    axes = []
    for i in range(4):
        names = ["s", "ms", "us"] if i == time else ["m", "km", "cm"]
        unit = u.Unit(draw(st.sampled_from(names)))
        size = (10 * u.us if i == time else 3 * u.km).to_value(unit)
        step = draw(st.floats(0.5, 2)) * draw(st.sampled_from([-size, size]))
        axes.append((f"A{i}", str(unit), 5.0, draw(st.floats(-99, 99)) * size, step))
    skew = {"PC1_2": draw(moderate), "PC2_1": draw(moderate)} if time > 1 else {}
    return header(axes_cards(*axes) | skew), time


def events(source, key, time):
    """Events as (x, y, z, ct), in metres."""
    values = world(source, key)
    return np.vstack([np.delete(values, time, axis=0), C * values[time]])


def assert_same(found, expected):
    assert_allclose(found, expected, rtol=0, atol=1e-9 * np.abs(expected).max())


@quick
@given(spacetimes(), vectors, st.booleans())
def test_the_interval_is_invariant(spacetime, beta, dilate):
    source, time = spacetime
    moved = fw.boost(source, beta * c, dilate=dilate)
    old, new = (events(moved, key, time) ** 2 for key in " V")
    assert_allclose([1, 1, 1, -1] @ new, [1, 1, 1, -1] @ old, atol=1e-12 * new.max())


@quick
@given(spacetimes(), vectors, st.booleans())
def test_the_opposite_boost_undoes_one(spacetime, beta, dilate):
    source, time = spacetime
    moved = fw.boost(source, beta * c, dilate=dilate)
    back = fw.boost(moved, -beta * c, key="W", from_key="V")
    assert_same(events(back, "W", time), events(source, " ", time))


@quick
@given(spacetimes(), betas, betas)
def test_collinear_velocities_add_relativistically(spacetime, first, second):
    source, time = spacetime
    direction = np.array([2, -3, 6]) / 7 * c
    moved = fw.boost(source, first * direction)
    moved = fw.boost(moved, second * direction, from_key="V", overwrite=True)
    total = (first + second) / (1 + first * second)
    direct = fw.boost(source, total * direction)
    assert_same(events(moved, "V", time), events(direct, "V", time))


@quick
@given(st.sampled_from(["VRAD", "VOPT", "VOPT-F2W", "VELO-F2V"]), betas, betas)
def test_doppler_shifts_add_relativistically(ctype, first, second):
    source = spectrum(ctype, "km/s", 900.0, 2.0)
    twice = fw.doppler(fw.doppler(source, first * c), second * c, key="W", from_key="V")
    direct = fw.doppler(source, (first + second) / (1 + first * second) * c)
    assert_same(world(twice, "W"), world(direct, "V"))


@quick
@given(spacetimes(), st.lists(moderate, min_size=12, max_size=12), st.booleans())
def test_the_inverse_transform_undoes_one(spacetime, numbers, normalize):
    source, time = spacetime
    axes = [i + 1 for i in range(4) if i != time]
    matrix, offset = np.eye(3) + np.reshape(numbers[3:], (3, 3)), numbers[:3] * u.Mm
    moved = fw.transform(source, matrix, offset, axes=axes, normalize=normalize)
    inverse = np.linalg.inv(matrix)
    back = fw.transform(
        moved, inverse, -inverse @ offset, axes=axes, from_key="V", key="W"
    )
    assert_same(events(back, "W", time), events(source, " ", time))
