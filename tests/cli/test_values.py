"""Ranges and quantities as they are typed."""

from datetime import datetime

import pytest
from astropy import units as u
from hypothesis import given
from hypothesis import strategies as st

from fitswcs_ext._cli.values import amounts, limits


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("500:2000", (500, 2000)),
        ("-1e3:-.5", (-1000, -0.5)),
        ("35:", (35, None)),
        (":2 keV", (None, 2 * u.keV)),
        ("1eV:1e3eV", (1 * u.eV, 1000 * u.eV)),
        ("0.5:2keV", (0.5 * u.keV, 2 * u.keV)),
        ("-30km/s:30", (-30 * u.km / u.s, 30 * u.km / u.s)),
        ("9007199254740993:", (2**53 + 1, None)),
        ("2020-01-01 12:00:", ("2020-01-01T12:00", None)),
        ("2020-01-01T12:00:30Z:5000", ("2020-01-01T12:00:30Z", 5000)),
    ],
)
def test_limits(text, expected):
    assert limits(text, "--range") == expected


DATES = st.builds(
    lambda moment, length: moment.isoformat(timespec="microseconds")[:length] or None,
    st.datetimes(datetime(1900, 1, 1), datetime(2100, 1, 1)),
    st.sampled_from([0, 10, 16, 19, 23]),
)


@given(DATES, DATES)
def test_the_colons_of_a_date_do_not_split_a_range(low, high):
    assert limits(f"{low or ''}:{high or ''}", "--where") == (low, high)


@pytest.mark.parametrize(
    "text", ["2020-01-01T12:00:30", "1:2:3", "1-600", "2020-01:", "1bogus:", "a:b"]
)
def test_what_is_no_range_is_refused(text):
    with pytest.raises(ValueError, match="--where"):
        limits(text, "--where")


def test_a_unit_may_stand_apart():
    found = amounts(["4", "0.5", "deg,2'"], "--bin")
    assert found == [4, 0.5 * u.deg, 2 * u.arcmin]
