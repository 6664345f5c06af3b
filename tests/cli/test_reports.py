"""The commands that only print: info, check, convert and demo."""

import json
import math
import re
from pathlib import Path

import pytest

from tests.builders import peer
from tests.cli.files import SPACETIME, event_file, image_bytes, save


def test_info_lists_tables_and_images(run):
    status, out, err = run("info", event_file())
    assert (status, err) == (0, "")
    assert re.search(
        r"GTI.*no coordinates.*X, Y +RA---TAN, DEC--TAN.*lyr, yr", out, re.S
    )


def test_info_as_json_has_alternates_and_what_is_broken(run):
    event_file(cards={"TCTY1A": "U", "TWCS1A": "clock", "TCDLT2": 0.0})
    clock, sky, image = json.loads(run("info", "evt.fits", "--json").out)
    assert (clock["columns"], clock["key"], clock["name"]) == (["TIME"], "A", "clock")
    assert (sky["hdu"], sky["extname"], sky["units"]) == (2, "EVENTS", [])
    assert sky["problem"].startswith("TCDLT2 is zero")
    assert (image["columns"], image["types"], image["problem"]) == (
        [],
        ["X", "TIME"],
        "",
    )


def test_info_on_a_broken_image(run):
    out = run("info", save("a.fits", image_bytes(SPACETIME | {"CDELT1": 0.0}))).out
    assert re.search("X, TIME +broken: CDELT1 is zero", out)


def test_check_exits_with_1_on_errors_alone(run):
    event_file("good.fits")
    event_file("odd.fits", {"TCUNI2": "DEGREES"})
    event_file("bad.fits", {"TCDLT2": 0.0})
    status, out, _ = run("check", "good.fits", "odd.fits")
    assert status == 0
    assert re.fullmatch(
        "good.fits: no findings\nodd.fits: HDU 2: warning: TCUNI2.*\n", out
    )
    assert run("check", "bad.fits[GTI]").status == 0
    status, out, _ = run("check", "gone.fits", "bad.fits", "--json")
    assert status == 1
    assert [
        (f["file"], f["severity"], f["hdu"], f["keyword"]) for f in json.loads(out)
    ] == [
        ("gone.fits", "error", None, ""),
        ("bad.fits", "error", 2, "TCDLT2"),
    ]


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["km", "m", "1", "-2.5e-3"], [1000, -2.5]),
        (["log(MHz)", "ln(Hz)", "1"], [math.log(1e7)]),
        (["KM/S", "m/s", "3", "--ctrl", "s"], [3000]),
        (["1e-17 ergs/s", "W", "2"], [2e-24]),
        (["pc", "m", "1"], [3.0857e16]),
        (["pc", "m", "1", "--constants", "astropy"], [149597870700 * 648000 / math.pi]),
    ],
)
def test_convert(run, words, expected):
    status, out, err = run("convert", *words)
    assert (status, err) == (0, "")
    assert [float(line) for line in out.split()] == pytest.approx(expected, 1e-10, 0)


def test_convert_without_values_shows_the_conversion(run):
    assert run("convert", "log(MHz)", "log(Hz)").out.endswith(
        "scale = 1\noffset = 6\npower = 1\n"
    )


def test_convert_makes_no_silent_guess(run, refusal):
    assert "--ctrl s" in refusal("convert", "KM/S", "m/s", "1")
    assert "Did you mean 'Mpc'" in refusal("convert", "mpc", "m")
    assert "fitswcs: warning:" in run("convert", "MEV", "eV").err


def test_demo_prints_true_positions_and_leaves_nothing(run):
    status, out, err = run("demo")
    assert (status, err, list(Path().iterdir())) == (0, "", [])
    sky = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 150.0, "CRVAL2": 60.0}
    sky |= {"CRPIX1": 300.5, "CRPIX2": 300.5, "CDELT1": -0.001, "CDELT2": 0.001}
    lines = re.findall(r"pixel \((.*),(.*)\)  RA (\S+)  Dec (\S+)", out)
    assert len(lines) == 3
    for x, y, *position in (map(float, line) for line in lines):
        assert peer(sky).wcs_pix2world(x, y, 1) == pytest.approx(position, abs=1e-6)
    assert "PC1_1V = +1.2500  PC1_2V = -0.7500" in out
