import numpy as np
import pytest
from astropy import units as u
from numpy.testing import assert_allclose

import fitswcs_ext as fw

from ..builders import peer
from .examples import axes_cards, header, lettered, paper, world

TURN = np.array([[0.8, -0.6], [0.6, 0.8]])


def sky_cube(**changes):
    axes = axes_cards(
        ("RA---TAN", "deg", 5.0, 150.0, -1e-3),
        ("DEC--TAN", "deg", 5.0, 60.0, 2e-3),
        ("FREQ", "MHz", 1.0, 1400.0, 0.5),
        ("STOKES", None, 1.0, 1.0, 1.0),
    )
    return header(axes | changes)


def test_numbers_act_in_the_units_of_the_axes():
    source = paper(CRVAL1=5.0, CRVAL3=-2.0, PC1_2=0.3)
    matrix, offset = [[1, 2, 0.5], [0, -1, 0], [3, 0, 4]], [10, 20, 30]
    si = np.array([[1e3], [1e3], [1e-6]])
    expected = matrix @ (world(source) / si) + np.c_[offset]
    moved = fw.transform(source, matrix, offset)
    assert_allclose(world(moved, "V") / si, expected, rtol=1e-13)
    assert (moved["CDELT1V"], moved["WCSNAMEV"]) == (3, "Transformed frame")


@pytest.mark.parametrize("matrix", [TURN, TURN * u.one, TURN.tolist()])
def test_a_rotation_converts_between_km_and_m(matrix):
    source = paper(CUNIT2="m", CRVAL2=400.0)
    moved = fw.transform(source, matrix, [1, 2] * u.km, axes=["X", "Y"])
    expected = world(source)
    expected[:2] = TURN @ expected[:2] + [[1e3], [2e3]]
    assert_allclose(world(moved, "V"), expected, rtol=1e-13)


def test_a_galilean_frame_from_quantities():
    matrix = [[1, -30 * u.km / u.s], [0 * u.kg, 1]]
    moved = fw.transform(paper(), matrix, [0 * u.kg, 1 * u.ms], axes=(1, 3))
    x, y, t = world(paper())
    assert_allclose(world(moved, "V"), [x - 3e4 * t, y, t + 1e-3], rtol=1e-13)


def test_axes_can_be_exchanged():
    source = paper(CRDER1=0.5, CSYER2=0.25)
    moved = fw.transform(source, [[0, 1], [-2, 0]], 0, axes=[1, 2])
    x, y, t = world(source)
    assert_allclose(world(moved, "V"), [y, -2 * x, t])
    errors = [moved[k] for k in ("CRDER1V", "CSYER1V", "CRDER2V", "CSYER2V")]
    assert errors == [0, 0.25, 1, 0]


@pytest.mark.parametrize(
    "changes", [{"CDELT1": -5.0}, {"CD1_1": -2.0, "CD2_2": 3.0, "CD3_3": 7.0}]
)
def test_normalised_rows_have_length_one(changes):
    source, matrix = paper(**changes), [[2, 1, 0], [0, 3, 0], [1, 1, 1]]
    moved = fw.transform(source, matrix, normalize=True)
    assert_allclose(world(moved, "V"), world(fw.transform(source, matrix), "V"))
    assert_allclose((peer(moved, key="V").wcs.pc ** 2).sum(axis=1), 1, rtol=1e-15)
    assert moved["CDELT1V"] < 0
    assert "CD1_1V" not in moved


@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize(
    "changes",
    [
        {"CROTA2": 30.0, "RADESYS": "FK5", "EQUINOX": 1975.0, "LONPOLE": 170.0},
        {"CTYPE1": "RA---TPV", "CTYPE2": "DEC--TPV", "CDELT1": 1.0}
        | {"CDELT2": 1.0, "PC1_1": 1e-3, "PC1_2": 1e-4, "PC2_2": 1e-3}
        | {"PV1_1": 1.0, "PV2_1": 1.0, "PV1_4": 0.01},
    ],
)
def test_the_sky_passes_through(changes, normalize):
    source = sky_cube(**changes)
    moved = fw.transform(source, np.diag([1, 1, 2, 1]), normalize=normalize)
    assert_allclose(world(moved, "V"), world(source) * [[1], [1], [2], [1]], rtol=1e-13)
    assert moved.get("EQUINOXV") == source.get("EQUINOX")


def test_one_axis_takes_scalars():
    moved = fw.transform(sky_cube(), 2, 1 * u.GHz, axes="FREQ")
    assert (moved["CRVAL3V"], moved["PC3_3V"], moved["CUNIT3V"]) == (3800, 2, "MHz")


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_a_numpy_matrix():
    found, expected = (
        lettered(fw.transform(paper(), m, axes=[1, 2])) for m in (np.matrix(TURN), TURN)
    )
    assert found == expected


@pytest.mark.parametrize("unit", ["furlong", "log(Hz)"])
def test_an_axis_of_an_odd_unit_takes_only_bare_numbers(unit):
    source = paper(CUNIT1=unit)
    moved = fw.transform(source, [[2, 1], [0, 1]], [5, 0], axes=[1, 2])
    assert (moved["CUNIT1V"], moved["CRVAL1V"], moved["PC1_2V"]) == (unit, 5, 1)
    with pytest.raises(fw.CoordinateError, match="does not convert"):
        fw.transform(source, [[1, 0], [1 * u.km, 1]], axes=[1, 2])


@pytest.mark.parametrize(
    ("matrix", "offset", "message"),
    [
        ([[0.1, 0.2], [0.3, 0.6]], None, "singular"),
        (np.zeros((2, 2)), None, "singular"),
        (np.eye(3), None, r"shape \(2, 2\)"),
        ([[1, 0], [1]], None, r"shape \(2, 2\)"),
        ([[1, np.nan], [0, 1]], None, "finite"),
        ([[1, "a"], [0, 1]], None, "finite"),
        ([[1, 3 * u.kg], [0, 1]], None, "3.0 kg does not convert"),
        (np.eye(2), [1, 2, 3], "each of the 2 axes"),
        (np.eye(2), 5, "each of the 2 axes"),
        (np.eye(2), [1, np.inf], "finite"),
        (np.eye(2), [1, 2] * u.km, "does not convert to the unit of axis 3"),
    ],
)
def test_bad_matrices_and_offsets(matrix, offset, message):
    with pytest.raises(fw.CoordinateError, match=message):
        fw.transform(paper(), matrix, offset, axes=[1, 3])


@pytest.mark.parametrize(
    ("matrix", "offset", "axes", "message"),
    [
        (TURN, None, [1, 2], "non-linear"),
        (np.eye(2), [0, 1], [1, 2], "non-linear"),
        ([[1, 1], [0, 1]], None, [3, 1], "non-linear"),
        ([[1, 1], [0, 1]], None, [3, 4], "integral"),
    ],
)
def test_axes_that_a_matrix_cannot_change(matrix, offset, axes, message):
    with pytest.raises(fw.CoordinateError, match=message):
        fw.transform(sky_cube(), matrix, offset, axes=axes)
