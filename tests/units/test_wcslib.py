"""Random expressions against WCSLIB's ``wcsunits``, and where we differ on purpose."""

import ctypes
import ctypes.util
import math
import random

import astropy.units as u
import pytest
from numpy.testing import assert_allclose

from fitswcs_ext._units import UnitConverter

NON_CONFORMANT = {10: "unit specifications", 11: "functions"}

# Each group is one dimension to both. R, lyr and Crab differ on purpose.
KINDS = [
    group.split()
    for group in (
        *("m km um Angstrom AU pc kpc solRad", "g kg u solMass", "Hz GHz", "K mK"),
        *("s ms min h d a yr Myr cy", "rad deg arcmin arcsec mas turn", "sr usr"),
        *(
            "J erg eV keV Ry",
            "W solLum",
            "Jy mJy",
            "count ct photon ph adu",
            "chan bin",
        ),
        *(
            "bit byte kbyte",
            "pixel pix",
            "mag mmag",
            "Pa hPa",
            "Ohm kohm",
            "barn mbarn",
        ),
        *("V", "N", "C", "A", "S", "F", "Wb", "T G", "H", "D", "lm", "lx", "cd", "mol"),
        *("beam", "Sun", "voxel"),
    )
]
POWERS = [
    "",
    "",
    "",
    "2",
    "-1",
    "+2",
    "**2",
    "^-2",
    "**(-1)",
    "(3/2)",
    "^(.5)",
    "(-1.5)",
]
MULTIPLIERS = ["", "", "", "10**3 ", "10^-2 ", "10+4 ", "10(-3)", "10**(2)", "/", "1/"]


@pytest.fixture(scope="module")
def wcsunits():
    path = ctypes.util.find_library("wcs")
    if not path:
        pytest.skip("WCSLIB is not installed")
    library = ctypes.CDLL(path)

    def call(have, want):
        numbers = [ctypes.c_double() for _ in range(3)]
        pointers = map(ctypes.byref, numbers)
        status = library.wcsunits(have.encode(), want.encode(), *pointers)
        return status, [number.value for number in numbers]

    return call


def random_pair(rng, depth=0):
    """Two products of the same dimensions."""
    pair = [rng.choice(MULTIPLIERS)] * 2
    if "/" not in pair[0]:
        pair[1] = rng.choice([m for m in MULTIPLIERS if "/" not in m])
    for place in range(rng.randint(1, 3 - depth)):
        join = rng.choice([" ", "*", ".", "/", " /"]) if place else ""
        if depth == 0 and rng.random() < 0.25:
            opening = rng.choice(["(", "sqrt("])
            factors = [f"{opening}{inner})" for inner in random_pair(rng, 1)]
        else:
            factors = rng.choices(rng.choice(KINDS), k=2)
        power = rng.choice(POWERS)
        pair = [a + join + b + power for a, b in zip(pair, factors, strict=True)]
    return pair


def coefficients(have, want):
    converter = UnitConverter(have, want)
    return converter.scale, converter.offset, converter.power


def test_random_conversions_agree(wcsunits):
    rng = random.Random(1061)
    functions = [("{}", "{}")] * 5 + [
        (f"{have}({{}})", f"{want}({{}})")
        for have, want in [("log", "log"), ("log", "ln"), ("ln", "ln"), ("exp", "exp")]
    ]
    for _ in range(2000):
        forms = rng.choice(functions)
        have, want = map(str.format, forms, random_pair(rng))
        status, expected = wcsunits(have, want)
        assert status == 0, (have, want)
        ours = coefficients(have, want)
        assert_allclose(ours[::2], expected[::2], rtol=1e-12, err_msg=f"{have}, {want}")
        assert ours[1] == pytest.approx(expected[1], abs=1e-11), (have, want)


def test_random_refusals_agree(wcsunits):
    rng = random.Random(395)
    refused = 0
    for _ in range(500):
        have, want = random_pair(rng)
        if rng.random() < 0.2:
            have = f"log({have})"
        else:
            want = random_pair(rng)[0]
        status, _ = wcsunits(have, want)
        if status:
            refused += 1
            with pytest.raises(
                (SyntaxError, ValueError),
                match=f"^(Non-conformant {NON_CONFORMANT[status]}|Potentially unsafe)",
            ):
                UnitConverter(have, want)
    assert refused > 450


def test_wcslib_reads_what_we_write(wcsunits):
    rng = random.Random(2002)
    for _ in range(500):
        text = rng.choice(["{}", "{}", "ln({})"]).format(random_pair(rng)[0])
        text = text.replace("mag", "K")  # astropy has no logarithm of a magnitude
        unit = UnitConverter.parse(text, lenient=False)
        argument = getattr(unit, "physical_unit", unit)
        if not argument.bases or round(math.log10(argument.scale), 9) % 1:
            continue  # the root of a multiplier need not be a power of ten
        status, numbers = wcsunits(UnitConverter.to_string(unit), text)
        assert status == 0, text
        assert_allclose(numbers, [1, 0, 1], atol=1e-11, err_msg=text)


@pytest.mark.parametrize(
    ("have", "want", "expected"),
    [
        ("sr", "rad2", (1, 0, 1)),
        ("R", "photon/m2/s/sr", (1e10 / 4 / math.pi, 0, 1)),
        ("G", "kg/A/s2", (1e-4, 0, 1)),
        ("Wb", "V s", (1, 0, 1)),
        ("F", "C/V", (1, 0, 1)),
        ("S", "A/V", (1, 0, 1)),
        ("Crab", "Crab", (1, 0, 1)),
        ("sin(deg)", "sin(deg)", (1, 0, 1)),
    ],
)
def test_conversions_that_wcslib_refuses(wcsunits, have, want, expected):
    assert wcsunits(have, want)[0] != 0
    assert_allclose(coefficients(have, want), expected)


@pytest.mark.parametrize("text", ["log(m)/s", "10**(1.5)m", "m2s", "kmag", "()"])
def test_text_that_only_wcslib_reads(wcsunits, text):
    assert wcsunits(text, text)[0] == 0
    with pytest.raises((SyntaxError, ValueError)):
        UnitConverter(text, text)


@pytest.mark.parametrize(
    ("unit", "want", "scale"),
    [(u.ms**-1, "Hz", 1e3), (u.erg / u.A, "J/A", 1e-7), (u.EW, "W", 1e18)],
    ids=str,
)
def test_wcslib_reads_a_name_that_we_protect(wcsunits, unit, want, scale):
    status, (found, *_) = wcsunits(UnitConverter.to_string(unit), want)
    assert status == 0
    assert_allclose(found, scale)
