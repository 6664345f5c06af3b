"""Units that the user enables, and those that astropy lacks."""

import io

import astropy.units as u
import pytest
from astropy.table import QTable, Table
from astropy.units import cds

from fitswcs_ext._units import UnitConverter, read_unit

parse = UnitConverter.parse


@pytest.mark.parametrize("name", ["widget", "h70", "K_CMB", "spaxel"])
def test_an_enabled_unit_is_read_while_it_is_enabled(name):
    before = read_unit(f"{name}/s", parse_strict="silent")
    for size in (2, 3):
        unit = u.def_unit(name, size * u.m)
        with u.add_enabled_units(unit):
            assert read_unit(f"{name}/s") == unit / u.s
            assert u.Unit(f"{name}**2", format="fitsw") == unit**2
            assert UnitConverter(name, "m", lenient=True).scale == size
            with pytest.raises(SyntaxError):
                UnitConverter(name, "m")
    assert read_unit(f"{name}/s", parse_strict="silent") == before


def test_an_enabled_alias():
    with u.add_enabled_aliases({"klicks": u.km}):
        assert parse("klicks/m") == u.km / u.m


@pytest.mark.filterwarnings("ignore:.*deprecated:astropy.units.UnitsWarning")
@pytest.mark.parametrize("format", ["ogip", "cds"])
def test_crab_is_astropys_crab(format):
    theirs = u.Unit("Crab", format=format)
    assert parse("Crab Units") == theirs
    assert theirs == parse("Crab")
    assert parse("mCrab") == u.Unit("mCrab", format=format)
    assert (2 * theirs).to_value(parse("mCrab")) == pytest.approx(2000)
    assert (2 * parse("mCrab")).to_value(theirs) == pytest.approx(0.002)
    assert UnitConverter.to_string(theirs) == "Crab"


def test_crab_is_nothing_else():
    assert parse("Crab") != u.Jy
    assert parse("mCrab") != cds.Crab
    with pytest.raises(u.UnitConversionError):
        u.Jy.to(parse("Crab"))


@pytest.mark.parametrize("kind", [Table, QTable])
def test_ecsv_gives_an_enabled_unit_back(kind):
    unit = parse("mCrab/spaxel")
    stream = io.StringIO()
    kind({"x": [1.0] * unit}).write(stream, format="ascii.ecsv")
    with u.add_enabled_units(unit.bases):
        assert kind.read(stream.getvalue(), format="ascii.ecsv")["x"].unit == unit


@pytest.mark.parametrize("kind", [Table, QTable])
@pytest.mark.parametrize("text", ["spaxel", "Crab", "mCrab", "ln(m)", "sin(deg)"])
def test_asdf_keeps_the_values_and_the_name(text, kind):
    asdf = pytest.importorskip("asdf")
    pytest.importorskip("asdf_astropy")
    from fitswcs_ext._units.asdf_converter import extensions

    stream = io.BytesIO()
    with asdf.config_context() as config:
        config.add_extension(*extensions())
        asdf.AsdfFile({"t": kind({"x": [1.0, 2.0] * parse(text)})}).write_to(stream)
    stream.seek(0)
    with asdf.open(stream, ignore_missing_extensions=True) as stored:
        column = stored["t"]["x"]
        assert list(column.value) == [1, 2]
        assert parse(str(column.unit)) == parse(text)
