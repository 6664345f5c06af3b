"""FITS dates as Modified Julian Dates (FITS 4.0, Sect. 9.1.1)."""

import re

import erfa
import numpy as np

JD_OF_MJD_ZERO = 2_400_000.5
DAY = 86400.0  # seconds

_ISO = re.compile(
    r"(\d{4}|[+-]\d{5})-(\d\d)-(\d\d)(?:[T ](\d\d):(\d\d)(?::(\d\d(?:\.\d*)?))?)?Z?"
)
_OLD = re.compile(r"(\d\d)/(\d\d)/(\d\d)(.*)")  # day first, in the 1900s
_PAST_END_OF_DAY = 2  # ERFA's status for a 60th second that is no leap second


def day_and_fraction(date: str, scale: str = "tai") -> tuple[float, float]:
    """A date as a whole MJD and the fraction of that day; NaN if it is no date.

    In UTC a day with a leap second has 86,401 seconds, as in astropy.
    """
    day, fraction = days_and_fractions(np.asarray(date), scale).tolist()
    return day, fraction


def days_and_fractions(dates: np.ndarray, scale: str) -> np.ndarray:
    """`day_and_fraction` of each of some dates, along a new last axis."""
    distinct, place = np.unique(dates, return_inverse=True)
    texts = [field for date in distinct.tolist() for field in _fields(date)]
    fields = np.fromiter(map(float, texts), float).reshape(-1, 6).T
    # The bare ufunc gives a status, where ERFA's wrapper would warn of a dubious year.
    midnight, fraction, status = erfa.ufunc.dtf2d(
        scale.upper().encode(), *fields[:5].astype(np.intc), fields[5]
    )
    is_date = (status >= 0) & (status < _PAST_END_OF_DAY)
    parsed = np.where(is_date, [midnight, fraction], np.nan).T - [JD_OF_MJD_ZERO, 0]
    return parsed[place.reshape(np.shape(dates))]


def _fields(date: str) -> tuple[str, ...]:
    """From the year to the second; month 0, which ERFA refuses, if it is no date."""
    match = _ISO.fullmatch(date := date.strip())
    if not match and (old := _OLD.fullmatch(date)):
        match = _ISO.fullmatch(f"19{old[3]}-{old[2]}-{old[1]}{old[4]}")
    return match.groups("0") if match else ("0",) * 6


def has_leap_second(first_mjd: float, last_mjd: float) -> bool:
    """Whether UTC is stepped against TAI on or between two days."""
    days = np.array([np.floor(first_mjd), np.floor(last_mjd) + 1])
    before, after = tai_minus_utc(days)
    return bool(before != after)


def tai_minus_utc(mjd: float | np.ndarray) -> np.ndarray:
    """The leap seconds up to some dates; NaN for one that no calendar has."""
    *date, bad_date = erfa.ufunc.jd2cal(JD_OF_MJD_ZERO, mjd)
    return np.where(bad_date, np.nan, erfa.ufunc.dat(*date)[0])
