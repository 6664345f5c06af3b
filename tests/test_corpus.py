"""Real files, from the folder that FITSWCS_SAMPLES names."""

import json
import os
import re
import shutil
import subprocess
import warnings
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import NDDataRef
from astropy.table import Table
from numpy.testing import assert_allclose, assert_array_equal

import fitswcs_ext as fw
from tests.builders import peer, values

CORPUS = Path(os.environ.get("FITSWCS_SAMPLES", "absent")) / "corpus"
EXPECTED = json.loads((CORPUS / "expected.json").read_text()) if CORPUS.is_dir() else []
FILES = sorted(CORPUS.glob("*.fits*"))

pytestmark = pytest.mark.filterwarnings(
    "ignore::fitswcs_ext.CoordinateWarning", "ignore::astropy.units.UnitsWarning"
)


def tables_of(path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with fits.open(path) as hdus:
            kinds = (fits.BinTableHDU, fits.TableHDU)
            numbers = [n for n, hdu in enumerate(hdus) if isinstance(hdu, kinds)]
    for number in numbers:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            table = Table.read(path, format="fits-wcs", hdu=number)
        yield number, table, " ".join(str(warning.message) for warning in caught)


def coordinates(table):
    """Every axis of every system that works, whatever the order of the columns."""
    found = {}
    for system in fw.systems(table):
        try:
            world = values(system, slice(200))
        except fw.CoordinateError:
            world = [None] * len(system.columns)
        names = (
            system.columns if len(system.columns) > 1 else system.columns * len(world)
        )
        for i, (name, axis) in enumerate(zip(names, world, strict=True)):
            found[name, system.key, i * (len(system.columns) == 1)] = axis
    return found


def verifier_errors(path):
    report = subprocess.run(["fitsverify", "-e", path], capture_output=True, text=True)
    errors = re.findall(r"\*\*\* Error: +(.*)", report.stdout + report.stderr)
    assert "fitsverify" in report.stdout
    return {re.sub(r"\d+", "n", error)[:40] for error in errors}


@pytest.mark.parametrize("entry", EXPECTED, ids=lambda entry: entry["file"])
def test_expected_coordinates(entry):
    table = Table.read(CORPUS / entry["file"], format="fits-wcs", hdu=entry["hdu"])
    system = fw.system(table, *entry["columns"], key=entry["key"])
    world = values(system)
    if "fits_idi" in entry["file"]:  # the header's RA and DEC are stand-ins
        source = fits.getdata(CORPUS / entry["file"], "SOURCE")[0]
        for point in entry["points"]:
            point["world"][-2:] = source["RAEPO"], source["DECEPO"]
    for point in entry["points"]:
        found = [np.ravel(axis[point["row"]])[point["element"]] for axis in world]
        assert_allclose(found, point["world"], atol=1e-9, rtol=1e-11)
    if entry["frame"]:
        rows = [point["row"] for point in entry["points"][:1]]
        assert system.skycoord(rows).frame.name == entry["frame"]


def exact_mjd(header, value, unit):
    """The instant of a value by arithmetic on the cards; None if they give no epoch."""

    def card(*keywords):
        stated = [str(header[k]).replace("D", "E") for k in keywords if k in header]
        return sum(map(Fraction, stated)) if stated else None

    epoch = card("MJDREFI", "MJDREFF") or card("MJDREF")
    if jd := card("BJDREFI", "BJDREFF"):
        epoch = jd - Fraction("2400000.5")
    in_days = str(unit).startswith(("d", "BJD"))
    elapsed = Fraction(float(value)) + (card("TIMEZERO") or 0)
    return epoch and epoch + elapsed / (1 if in_days else 86400)


@pytest.mark.parametrize(
    "path", sorted(CORPUS.parent.glob("[cj]*/*.[fe][iv]t*")), ids=lambda path: path.name
)
def test_times_agree_with_arithmetic_on_the_cards(path):
    for _, table, _ in tables_of(path):
        header = {k: v[-1] if isinstance(v, list) else v for k, v in table.meta.items()}
        names = [n for n in table.colnames if n.upper() in ("TIME", "START", "STOP")]
        for name in names if len(table) else ():
            rows = np.flatnonzero(np.isfinite(np.asarray(table[name], float)))[[0, -1]]
            for row in rows:
                if mjd := exact_mjd(header, table[name][row], table[name].unit):
                    time = fw.system(table, name).time(row)
                    found = Fraction(time.jd1 - 2400000.5) + Fraction(time.jd2)
                    assert abs(found - mjd) * 86400 < 1e-8
                    assert time.scale == header.get("TIMESYS", "UTC").lower()


@pytest.mark.parametrize(
    ("name", "hdu", "column", "date"),
    [
        ("jobs/hxmt_spectrum_gti.fits", 2, "START", "2018-08-31"),
        ("jobs/k2_light_curve_bkjd.fits", 1, "TIME", "2014-06-03"),
        ("jobs/swift_bat_light_curve.fits", 1, "TIME", "2005-02-14"),
        ("jobs/nustar_repeated_cards.evt", 1, "TIME", "2012-07-14T22:14:26.420"),
        ("corpus/rosat_pspc_events_cfitsio.fits", 1, "TIME", "1993-03-08"),
        ("corpus/tesscut_2018_numeric_ctype.fits", 1, "TIME", "2018-07-25"),
    ],
)
def test_times_whose_epoch_is_elsewhere(samples, name, hdu, column, date):
    table = Table.read(samples / name, format="fits-wcs", hdu=hdu)
    assert fw.system(table, column).time(0).isot.startswith(date)


def test_fermi_positions_agree_with_its_own_galactic_columns(samples):
    events = Table.read(samples / "jobs/fermi_ft1.fits.gz", format="fits-wcs")
    equatorial, galactic = (fw.system(events, name).skycoord() for name in ("RA", "L"))
    # The file's two pairs are 1.9 arcsec apart, all over the field.
    assert equatorial.separation(galactic).arcsec.max() < 2


@pytest.mark.parametrize("key", " P")
def test_kepler_column_agrees_with_its_aperture_image(samples, key):
    path = samples / "corpus" / "kepler_tpf.fits"
    found = values(fw.system(Table.read(path, format="fits-wcs"), "FLUX", key=key), 0)
    y, x = np.indices(found.shape[1:])
    image = peer(fits.getheader(path, "APERTURE"), key=key)
    assert_allclose(found, image.wcs_pix2world(x, y, 0), atol=1e-9, rtol=0)
    cell = NDDataRef.read(path, format="fits-wcs", column="FLUX", row=0, key=key)
    assert_allclose(cell.wcs.wcs_pix2world(x, y, 0), found, atol=1e-9, rtol=0)


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_every_system_works_or_was_warned_of(path):
    assert not [finding for finding in fw.check(path) if "damaged" in finding.message]
    for _, table, warned in tables_of(path):
        for system in fw.systems(table):
            try:
                world, keyword = system.world(), ""
            except fw.CoordinateError as error:
                world, keyword = (), str(error).split()[0]
            assert len(world) == len(system.types) or (keyword and keyword in warned)


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_reversed_columns_come_back_the_same(path, tmp_path):
    for number, table, _ in tables_of(path):
        copy = tmp_path / f"{number}.fits"
        table[table.colnames[::-1]].write(copy, format="fits-wcs")
        again = Table.read(copy, format="fits-wcs")
        assert len(again.columns) == len(table.columns)
        pairs = zip(
            table.columns.values(), [*again.columns.values()][::-1], strict=True
        )
        for old, new in pairs:
            assert re.sub(r"\d", "", old.name) == re.sub(r"\d", "", new.name)
            assert old.unit == new.unit
            assert_array_equal(np.ma.getmaskarray(old), np.ma.getmaskarray(new))
            if old.size:
                cells = (
                    zip(old, new, strict=True) if old.dtype == object else [(old, new)]
                )
                for one, other in cells:
                    assert_array_equal(np.ma.asarray(one), np.ma.asarray(other))
        before, after = coordinates(table), coordinates(again)
        assert before.keys() == after.keys()
        for axis, world in before.items():
            if world is None:
                assert after[axis] is None
            else:
                assert_allclose(after[axis], world, rtol=1e-15, atol=1e-12)
        if shutil.which("fitsverify"):
            assert verifier_errors(copy) <= verifier_errors(path)


@pytest.mark.parametrize(
    ("name", "columns", "keysel"),
    [
        ("chandra_acis_evt2_2rows", ["y", "time", "x"], "pixel"),
        ("xmm_mos2_events", ["Y", "PI", "X"], "pixel"),
        ("ixpe_sim_evt2", ["Y", "PI", "X"], "pixel"),
        ("kepler_tpf", ["FLUX", "TIME"], "binary"),
        ("tesscut_tpf", ["FLUX", "TIME"], "binary"),
    ],
)
def test_astropy_wcs_reads_our_headers_alike(samples, tmp_path, name, columns, keysel):
    table = Table.read(samples / "corpus" / f"{name}.fits", format="fits-wcs")[columns]
    table.write(tmp_path / "cut.fits", format="fits-wcs")
    colsel = [1, 3] if keysel == "pixel" else [1]
    wcs = peer(fits.getheader(tmp_path / "cut.fits", 1), keysel=[keysel], colsel=colsel)
    if keysel == "pixel":
        pixels = [np.ma.filled(table[columns[n - 1]] * 1.0, np.nan) for n in colsel]
        ours = values(fw.system(table, columns[0], columns[2]))
    else:
        pixels = np.indices(table["FLUX"].shape[1:])[::-1] + 1.0
        ours = values(fw.system(table, "FLUX"), 0)
    assert_allclose(ours, wcs.wcs_pix2world(*pixels, 1), atol=1e-9, rtol=0)
