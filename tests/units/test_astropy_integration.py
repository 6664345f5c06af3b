"""The format under `astropy.units.Unit`, our own units in tables, and header cards."""

import copy
import io
import math
import pickle
import subprocess
import sys

import astropy.units as u
import pytest
from astropy.io import fits
from astropy.table import QTable, Table
from numpy.testing import assert_allclose

from fitswcs_ext._units import UnitConverter, keyword_quantity, read_unit

parse = UnitConverter.parse
own_units = pytest.mark.parametrize(
    "text", ["Crab", "mCrab/s", "ln(m)", "exp(ms)", "sin(deg)", "ln(Crab)"]
)


def test_the_format_is_registered():
    assert u.format.get_format("fitsw") is UnitConverter
    assert u.Unit(b"HZ", format=UnitConverter) is u.Hz
    assert (u.km / u.s).to_string("fitsw") == f"{u.km / u.s:fitsw}" == "km s-1"
    assert parse("ln(km/s)").to_string("fitsw") == "ln(km s**-1)"
    assert repr(parse("ln(km/s)")) == 'Unit("ln(km / s)")'
    assert parse("exp(s)").to_string() == "exp(s)"


def test_parse_strict_under_the_unit_constructor():
    with pytest.raises(ValueError, match="Dangling binary operator"):
        u.Unit("m/", format="fitsw")
    with pytest.warns(u.UnitsWarning, match="did not parse as fitsw"):
        assert u.Unit("m/", format="fitsw", parse_strict="warn").name == "m/"
    assert u.Unit("m/", format="fitsw", parse_strict="silent").name == "m/"


def test_a_guess_stays_a_warning_under_the_unit_constructor():
    with pytest.warns(u.UnitsWarning, match="is ambiguous") as caught:
        assert u.Unit("M/S", format="fitsw") == u.m / u.s
    assert [warning.filename for warning in caught] == [__file__]
    with pytest.raises(u.UnitsWarning):  # the tests turn warnings into errors
        u.Unit("M/S", format="fitsw")


@pytest.mark.parametrize(
    ("value", "have", "want", "expected"),
    [
        (0, "ln(MHz)", "log(Hz)", 6),
        (1, "log(MHz)", "ln(Hz)", 7 * math.log(10)),
        (1, "ln(m)", "cm", 100 * math.e),
        (1, "m", "ln(cm)", math.log(100)),
        (8, "exp(s)", "exp(ds)", 8**10),
        (0, "exp(ms)", "exp(s)", 0),
        (math.e, "exp(s)", "ms", 1000),
        (2000, "ms", "exp(s)", math.e**2),
        (0.5, "sin(km)", "sin(10**3 m)", 0.5),
    ],
)
def test_function_quantities_convert(value, have, want, expected):
    result = (value * parse(have)).to(parse(want))
    assert result.unit == parse(want)
    assert_allclose(result.value, expected)


@pytest.mark.parametrize("other", ["sin(rad)", "cos(deg)", "deg", "log(deg)"])
def test_a_sine_converts_to_nothing_else(other):
    sine = parse("sin(deg)")
    assert not sine.is_equivalent(parse(other))
    assert sine.is_equivalent((parse(other), sine))
    with pytest.raises(u.UnitConversionError):
        (0.5 * sine).to(parse(other))
    with pytest.raises(u.UnitsError):  # astropy's class varies with its equivalencies
        (0.5 * parse(other)).to(sine)


def test_a_sine_has_no_physical_value():
    with pytest.raises(u.UnitConversionError):
        parse("sin(deg)").to_physical(0.5)
    with pytest.raises(u.UnitTypeError):
        (1 * u.m).view(type(1 * parse("sin(deg)")))


@own_units
@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_copies(text, clone):
    unit = parse(text)
    assert clone(unit) == unit
    bare = getattr(unit, "function_unit", unit)
    assert clone(bare) == bare
    table = clone(QTable(Table({"x": [1.0, 2.0]}, units={"x": unit})))
    assert list(table["x"].to_value(unit)) == [1, 2]
    assert Table(table)["x"].unit == unit


def test_pickles_load_in_a_new_process_and_importing_enables_nothing():
    texts = ["Crab/s", "ln(m)", "exp(ms)", "sin(deg)"]
    stored = pickle.dumps({text: [1, 2] * parse(text) for text in texts})
    assert b"._units" not in stored
    script = """if True:
        import pickle, sys
        import astropy.units as u
        before = set(u.get_current_unit_registry().registry)
        loaded = pickle.load(sys.stdin.buffer)
        print(*(q.to_value(u.Unit(t, format="fitsw"))[1] for t, q in loaded.items()))
        print(before == set(u.get_current_unit_registry().registry))
    """
    output = subprocess.check_output([sys.executable, "-c", script], input=stored)
    assert output.split() == [b"2.0"] * 4 + [b"True"]


@own_units
@pytest.mark.parametrize("kind", [Table, QTable])
@pytest.mark.filterwarnings("ignore:.*did not parse:astropy.units.UnitsWarning")
def test_ecsv_keeps_the_values_and_text_that_we_read(text, kind):
    stream = io.StringIO()
    kind({"x": [1.0, 2.0] * parse(text)}).write(stream, format="ascii.ecsv")
    column = kind.read(stream.getvalue(), format="ascii.ecsv")["x"]
    assert list(column.value) == [1, 2]
    assert read_unit(str(column.unit)) == parse(text)


@pytest.mark.parametrize(
    ("value", "comment", "unit"),
    [
        (1200.0, "[s] exposure time in seconds", u.s),
        (3, "[KM/SEC]", u.km / u.s),
        (2.0, "[log(solMass)] mass [sic]", u.dex(u.solMass)),
        (2.0, "[log[ergs/sec]] luminosity", u.dex(u.erg / u.s)),
        (2.0, "[solMass]", u.solMass),
        (1.5, "airmass, not in [m]", u.dimensionless_unscaled),
    ],
)
def test_keyword_quantity(value, comment, unit):
    quantity = keyword_quantity(fits.Header([("KEY", value, comment)]), "key")
    assert (quantity.value, quantity.unit) == (value, unit)


@pytest.mark.parametrize(
    ("value", "comment", "message"),
    [
        ("12", "[s]", "not a number"),
        (True, "[s]", "not a number"),
        (None, "[s]", "not a number"),
        (1, "[km/s", "never closed"),
        (1, "[0,1] flag", "comment of the card 'KEY'"),
    ],
)
def test_keyword_quantity_refusals(value, comment, message):
    header = fits.Header([("KEY", value, comment)])
    with pytest.raises(ValueError, match=message):
        keyword_quantity(header, "KEY")
    with pytest.raises(KeyError):
        keyword_quantity(header, "OTHER")
