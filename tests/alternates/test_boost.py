from decimal import Decimal, localcontext

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import CartesianDifferential, CartesianRepresentation
from numpy.testing import assert_allclose

import fitswcs_ext as fw

from .examples import C, axes_cards, c, header, lettered, lorentz, paper, world

SIGMA = 3e8  # m/s: 3 km over 10 us
PAPER_CARDS = {
    **{"CRPIX1V": 1024.5, "CRPIX2V": 1024.5, "CRPIX3V": 64.5},
    **{"CTYPE1V": "X", "CTYPE2V": "Y", "CTYPE3V": "TIME"},
    **{"CRVAL1V": 0.0, "CRVAL2V": 0.0, "CRVAL3V": 0.0},
    **{"CUNIT1V": "km", "CUNIT2V": "km", "CUNIT3V": "us"},
    **{"CDELT1V": 3.0, "CDELT2V": 3.0, "CDELT3V": 10.0},
    "WCSNAMEV": "Moving frame",
}


def assert_boosted(source, moved, space, time, velocity, key="V"):
    expected = world(source)
    expected[space], expected[time] = lorentz(expected[space], expected[time], velocity)
    assert_allclose(world(moved, key), expected, rtol=1e-11)


def assert_cards(moved, expected):
    assert lettered(moved) == {
        k: v if isinstance(v, str) else pytest.approx(v, rel=1e-15, abs=0)
        for k, v in expected.items()
    }


def test_the_paper_card_for_card():
    v, gamma = 0.6 * C, 1.25
    matrix = {"PC1_1V": gamma, "PC1_3V": -gamma * v / SIGMA, "PC3_3V": gamma}
    matrix["PC3_1V"] = -gamma * SIGMA * v / C**2
    assert_cards(fw.boost(paper(), 0.6 * c), PAPER_CARDS | matrix)


def test_the_dilated_form_card_for_card():
    v, gamma = 0.6 * C, 1.25
    changes = {"PC1_1V": 1, "PC1_3V": -v / SIGMA, "PC3_1V": -v / C**2 * SIGMA}
    changes |= {"PC3_3V": 1, "CDELT1V": 3 * gamma, "CDELT3V": 10 * gamma}
    assert_cards(fw.boost(paper(), 0.6 * c, dilate=True), PAPER_CARDS | changes)


@pytest.mark.parametrize("dilate", [False, True])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"CRVAL1": 50.0, "CRVAL2": -8.0, "CRVAL3": 900.0},
        {"PC1_1": 0.8, "PC1_2": -0.6, "PC2_1": 0.6, "PC2_2": 0.8, "PC3_1": 0.1},
        {"CD1_1": -2.0, "CD1_2": 0.5, "CD2_2": 3.0, "CD3_3": 7.0, "CRVAL1": 4.0},
        {"CUNIT2": "m", "CDELT2": -70.0, "CUNIT3": "ms", "CRVAL2": 1e4},
    ],
)
def test_astropy_reads_the_lorentz_equations(changes, dilate):
    source, velocity = paper(**changes), [0.5 * C, -0.3 * C]
    moved = fw.boost(source, velocity * u.m / u.s, dilate=dilate)
    assert_boosted(source, moved, [0, 1], 2, velocity)
    assert len({k[:2] for k in lettered(moved) if k[2].isdigit()}) == 1


def test_a_cd_matrix_stays_one_unless_dilated():
    source = paper(CD1_1=-3.0, CD2_2=3.0, CD3_3=10.0)
    moved = fw.boost(source, 0.6 * c)
    assert moved["CD1_1V"] == pytest.approx(-3.75)
    assert "CDELT1V" not in moved
    dilated = fw.boost(source, 0.6 * c, dilate=True)
    found = [dilated[k] for k in ("CDELT1V", "CDELT2V", "CDELT3V", "PC1_1V")]
    assert found == pytest.approx([-3.75, 3, 12.5, 1])


def test_three_spatial_axes_in_any_order():
    source = header(
        axes_cards(
            ("Z", "pc", 2.0, 1.0, 0.01),
            ("TIME", "yr", 5.0, 3.0, 0.5),
            ("X", "AU", 1.0, 0.0, 100.0),
            ("Y", "km", 1.0, 1e13, 1e12),
        )
    )
    velocity = np.array([0.2, -0.7, 0.4])
    assert_boosted(source, fw.boost(source, velocity * c), [0, 2, 3], 1, velocity * C)
    named = fw.boost(source, list(velocity * c), axes=["x", 4, "Z", "TIME"])
    assert_boosted(source, named, [2, 3, 0], 1, velocity * C)


@pytest.mark.parametrize(
    "other",
    [("WAVE", "m"), ("WAVE-LOG", "m"), ("LAMBDA", "m"), ("STOKES", None)],
)
def test_other_axes_pass_through(other):
    source = header(
        axes_cards(
            (*other, 1.0, 2.0, 1e-3),
            ("X", "m", 0.0, 0.0, 1.0),
            ("T", "ns", 0.0, 0.0, 2.0),
        )
    )
    assert_boosted(source, fw.boost(source, -0.9 * c), [1], 2, [-0.9 * C])


def test_a_scalar_acts_along_the_first_named_axis():
    assert_boosted(paper(), fw.boost(paper(), 0.6 * c, axes="Y"), [1], 2, [0.6 * C])


def test_a_non_linear_axis_across_the_motion_passes_through():
    source = paper(CTYPE2="YPOS-LOG", CRVAL2=1e4)
    assert_boosted(source, fw.boost(source, 0.6 * c), [0], 2, [0.6 * C])


@pytest.mark.parametrize(
    ("changes", "seconds"),
    [
        ({}, 1.0),
        ({"TIMEUNIT": "min"}, 60.0),
        ({"CTYPE3": "MJD"}, 86400.0),
        ({"CTYPE3": "JEPOCH"}, 365.25 * 86400),
    ],
)
def test_a_time_axis_without_cunit_has_its_usual_unit(changes, seconds):
    moved = fw.boost(paper(CUNIT3=None, **changes), 0.6 * c)
    assert moved["PC1_3V"] == pytest.approx(-0.75 * C * 10 * seconds / 3e3)


@pytest.mark.parametrize("speed", [1e-3, 1.0, 3e4, 0.5 * C, 0.999999 * C])
def test_every_digit_holds_at_any_speed(speed):
    vx, vy = 0.6 * speed, 0.8 * speed
    along, oblique = (
        fw.boost(paper(), v * u.m / u.s) for v in (speed, np.array([vx, vy]))
    )
    with localcontext(prec=60):
        v, light = Decimal(speed), Decimal(C)
        gamma = 1 / (1 - (v / light) ** 2).sqrt()
        expected = [
            gamma,
            -gamma * v / 300_000_000,
            -gamma * v * 300_000_000 / light**2,
        ]
        cross = float((gamma - 1) * Decimal("0.48"))
    found = [along["PC1_1V"], along["PC1_3V"], along["PC3_1V"]]
    assert_allclose(found, [float(x) for x in expected], rtol=2e-15)
    # Near c, the rounding of the components is magnified by gamma squared.
    assert_allclose(oblique["PC1_2V"], cross, rtol=2e-15 * float(gamma) ** 2)


def test_no_motion_changes_nothing():
    assert lettered(fw.boost(paper(), 0 * c)) == PAPER_CARDS


def test_boosts_compose_from_a_letter_or_a_name():
    once = fw.boost(paper(), 0.5 * c)
    for start in ("V", "v", "moving frame"):
        twice = fw.boost(once, 0.5 * c, key="W", from_key=start)
        assert_boosted(paper(), twice, [0], 2, [0.8 * C], key="W")


@pytest.mark.parametrize(
    ("velocity", "message"),
    [
        (c, "speed of light"),
        (-1.5 * c, "speed of light"),
        (c.to(u.km / u.h), "speed of light"),
        ([0.6, 0.8] * c, "speed of light"),
        (np.inf * c, "speed of light"),
        (np.nan * c, "NaN"),
        (0.6, "needs a unit of speed.*no unit"),
        (3 * u.km, "needs a unit of speed.*'km'"),
        ([0.1 * c, 3 * u.km], "one kind of unit"),
        (1j * u.m / u.s, "real numbers"),
        ([0.1, 0.1, 0.1] * c, "vector of 2 components"),
        ([0.1] * c, "vector of 2 components"),
        ("0.6c", "text '0.6c'.*Give a Quantity"),
        ([0.1 * c, 3], "one kind of unit"),
    ],
)
def test_bad_velocities(velocity, message):
    with pytest.raises(fw.CoordinateError, match=message):
        fw.boost(paper(), velocity)


@pytest.mark.parametrize(
    ("changes", "axes", "message"),
    [
        ({"CTYPE3": "FREQ", "CUNIT3": "Hz"}, None, "no time axis"),
        ({"CUNIT1": "K", "CUNIT2": "deg"}, None, "no spatial axis"),
        ({"CUNIT1": None}, None, "CUNIT1 is missing"),
        ({"CUNIT1": "pixel"}, None, "CUNIT1 is .*cannot be spatial"),
        ({"CUNIT1": "furlongs"}, None, "CUNIT1 is 'furlongs'"),
        ({"CTYPE1": "R", "CUNIT1": "log(km)"}, None, "CUNIT1 is 'log"),
        ({"CUNIT2": "s"}, None, "one time axis"),
        ({"CTYPE3": "TIME-LOG", "CRVAL3": 1.0}, None, "CTYPE3.*non-linear"),
        ({"CTYPE1": "STOKES"}, None, "CTYPE1.*integral"),
        ({"CTYPE1": "STOKES", "CUNIT1": None}, [1, 3], "CTYPE1.*integral"),
        ({"CUNIT1": "K"}, [1, 3], "neither a length nor a time"),
        ({}, ["X", 1], "twice"),
        ({}, [0, 2], "0 names no axis"),
        ({}, [1.0], "names no axis"),
        ({"CTYPE2": "X"}, "X", "more than one axis"),
        ({"PC1_1": 0.0}, None, "singular"),
    ],
)
def test_axes_that_cannot_be_boosted(changes, axes, message):
    with pytest.raises(fw.CoordinateError, match=message):
        fw.boost(paper(**changes), 0.5 * c, axes=axes)


def test_a_matrix_lost_in_rounding_is_refused():
    once = fw.boost(paper(), (1 - 1e-9) * c)
    with pytest.raises(fw.CoordinateError, match="within rounding"):
        fw.boost(once, (1 - 1e-9) * c, key="W", from_key="V")


@pytest.mark.parametrize(
    "given",
    [
        [0.1 * c, 0, (0.3 * c).to(u.km / u.s)],
        CartesianDifferential([0.1, 0, 0.3] * c),
        CartesianRepresentation([0.1, 0, 0.3] * c),
    ],
)
def test_other_ways_to_give_a_vector(given):
    source = paper(NAXIS=4, NAXIS4=3, CTYPE4="Z", CUNIT4="m")
    expected = world(fw.boost(source, [0.1, 0, 0.3] * c), "V")
    assert_allclose(world(fw.boost(source, given), "V"), expected, rtol=1e-13)


def test_an_axis_without_a_unit_after_the_motion_passes_through():
    assert fw.boost(paper(CUNIT2=None), 0.6 * c)["PC1_1V"] == pytest.approx(1.25)
