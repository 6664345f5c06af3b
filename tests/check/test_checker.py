import io

import numpy as np
import pytest
from astropy.io import fits

import fitswcs_ext as fw
from tests.builders import (
    SKY_CARDS,
    WAVE_CARDS,
    event_columns,
    events,
    fits_file,
    table_bytes,
    written,
)

COLUMNS = {"ID": [1], "FLUX": np.ones((1, 2, 2)), "SKY": np.ones((1, 2, 2))}


@pytest.mark.parametrize(
    ("cards", "severity", "keyword", "said"),
    [
        ({"11PC2": 1.0, "11CD2": 1.0}, "error", "11CD2", "PC and CD must not be mixed"),
        (
            {"11PC2": 1.0, "11CD3": 1.0, "22CD3": 1.0},
            "warning",
            "11CD3",
            "same HDU as 11PC2",
        ),
        ({"11PC2": 0.0}, "error", "11PC2", "singular"),
        ({"1CRV3A": 1.0}, "error", "1CRV3A", "no primary"),
        ({"WCAX2": 2}, "warning", "WCAX2", "must precede"),
        (
            {"2CTYP2": "STOKES", "21PC2": 0.5},
            "error",
            "21PC2",
            "rotation into the STOKES",
        ),
        ({"WCSX3": "a"}, "error", "WCSX3", "no WCSTna"),
        (
            {"WCST2": "a", "WCST3": "a", "1CRVL2": 1.0, "1CRVL3": 1.0},
            "error",
            "WCST3",
            "ambiguous",
        ),
        ({"TCRVL9": 1.0}, "warning", "TCRVL9", "stale"),
        ({"2CRVL2": "1.0"}, "warning", "2CRVL2", "without quotes"),
        ({"2CDL2": 1.0}, "warning", "2CDL2", "Write 2CDLT2"),
        ({"2CROT2": 1.0, "11PC2": 1.0}, "warning", "2CROT2", "beside a PC"),
        ({"2CUNI2": "DEGREES"}, "warning", "2CUNI2", "Write 'deg'"),
        ({"TUNIT1": "kg /m s"}, "warning", "TUNIT1", "next term only"),
        ({"TUNIT1": "e-/s"}, "warning", "TUNIT1", "no such unit"),
        ({"TUNIT1": "NONE"}, "warning", "TUNIT1", "blank"),
        ({"TUNIT1": "bit flag"}, "warning", "TUNIT1", "no unit"),
        (
            {"1CTYP3": "RA", "2CTYP3": "DEC", "RADE3": "FK6"},
            "warning",
            "RADE3",
            "should be ICRS",
        ),
    ],
    ids=str,
)
def test_each_breach_is_found_once(cards, severity, keyword, said):
    clean = table_bytes(COLUMNS, WAVE_CARDS)
    (finding,) = fw.check(fits_file(clean, table_bytes(COLUMNS, WAVE_CARDS | cards)))
    assert (finding.severity, finding.hdu, finding.keyword) == (severity, 2, keyword)
    assert said in finding.message
    assert str(finding).startswith(f"HDU 2: {severity}: {keyword} ")


def test_images_are_checked_too():
    header = fits.Header(
        {
            "CTYPE1": "X",
            "WCSAXES": 2,
            "CDELT2": 0.0,
            "CRVAL1A": "1",
            "BUNIT": "JY",
            "CUNIT1": "",
        }
    )
    hdu = fits.PrimaryHDU(np.ones((2, 2)), header)
    for source in (hdu, hdu.header, fits.HDUList([hdu])):
        found = {finding.keyword: finding.severity for finding in fw.check(source)}
        assert found == {
            "WCSAXES": "error",
            "CDELT2": "error",
            "CRVAL1A": "warning",
            "BUNIT": "warning",
        }


def test_a_table_or_its_header():
    with pytest.warns(fw.CoordinateWarning):
        table = events({"TCDLT2": 0.0})
    for source in (table, fits.getheader(written(table), 1)):
        assert [finding.keyword for finding in fw.check(source)] == ["TCDLT2"]


def test_a_truncated_file_is_a_finding_and_a_foreign_one_an_error():
    (finding,) = fw.check(io.BytesIO(written(events()).getvalue()[:-2870]))
    assert (finding.severity, finding.hdu) == ("error", 1)
    assert "truncated" in finding.message
    with pytest.raises(OSError, match="not a FITS file"):
        fw.check(io.BytesIO(b"text" * 999))


def found_in(cards):
    return fw.check(fits_file(table_bytes(event_columns(), SKY_CARDS | cards)))


def test_one_breach_does_not_hide_another():
    findings = found_in({"TCRVL3": "abc", "TCDLT2": 0.0, "TLMAX9": 5})
    assert [finding.keyword for finding in findings] == ["TCRVL3", "TCDLT2", "TLMAX9"]
    header = fits.Header({"CRVAL1": "abc", "CDELT1": 0.0})
    assert {finding.keyword for finding in fw.check(header)} == {"CRVAL1", "CDELT1"}


def test_the_mend_for_a_slash_has_none():
    (finding,) = found_in({"TUNIT1": "kg /m s"})
    assert "'kg s m-1'" in finding.message


def test_a_table_that_an_edit_broke():
    (finding,) = fw.check(events()["TIME", "Y"])
    assert (finding.severity, finding.keyword) == ("error", "TCTYP3")


@pytest.mark.parametrize(
    ("keyword", "written", "standard"),
    [
        ("TCTYP2", "RA--TAN", "RA---TAN"),
        ("TCTYP3", "dec--tan", "DEC--TAN"),
        ("RADESYS", "J2000", "FK5"),
        ("RADESYS", "icrs", "ICRS"),
    ],
)
def test_a_type_or_a_frame_in_another_spelling(keyword, written, standard):
    cards = {**SKY_CARDS, keyword: written}
    (finding,) = fw.check(fits_file(table_bytes(event_columns(), cards)))
    assert (finding.severity, finding.keyword) == ("warning", keyword)
    assert f"Write {standard!r}" in finding.message


@pytest.mark.parametrize(
    ("name", "unit", "likely"),
    [("wave", "A", ["Angstrom"]), ("EXPOSURE", "S", ["s"]), ("CURRENT", "A", [])],
)
def test_a_lone_letter_that_the_name_of_its_column_gives_away(name, unit, likely):
    findings = fw.check(fits_file(table_bytes({name: [1.0]}, {"TUNIT1": unit})))
    assert [finding.message.split("'")[-2] for finding in findings] == likely
