"""When and where an observation was made."""

import re
from typing import Any

import numpy as np
from astropy import units as u
from astropy.coordinates import EarthLocation
from astropy.time import Time

from ..axis_types import TIME_SCALES
from ..description import Description, Number, is_per_row

_ISO_DATE = re.compile(r"(\d{4}-\d\d-\d\d)(?:[T ](\d\d):(\d\d):(\d\d(?:\.\d*)?))?Z?")
_OLD_DATE = re.compile(r"(\d\d)/(\d\d)/(\d\d)")  # day first, in the 1900s


def day_and_fraction(date: str) -> tuple[float, float]:
    """A FITS date as a whole MJD and the fraction of that day; NaN if it is none."""
    if old := _OLD_DATE.fullmatch(date := date.strip()):
        date = f"19{old[3]}-{old[2]}-{old[1]}"
    try:
        day, *clock = _ISO_DATE.fullmatch(date).groups("0")  # type: ignore[union-attr]
        whole = (np.datetime64(day) - np.datetime64("1858-11-17")).astype(float)
    except (AttributeError, ValueError):
        return np.nan, np.nan
    hours, minutes, seconds = map(float, clock)
    return float(whole), (3600 * hours + 60 * minutes + seconds) / 86400


def mjd(description: Description, which: str) -> Number | None:
    """MJD-OBS or MJD-AVG, from the number or from the date."""
    value = description.get(f"MJD-{which}")
    if value is None and (date := description.get(f"DATE-{which}")) is not None:
        dates, place = np.unique(date, return_inverse=True)
        days = np.array([sum(day_and_fraction(str(text))) for text in dates])
        value = days[place] if is_per_row(date) else float(days[0])
    return value if value is not None and np.isfinite(value).all() else None


def observation_time(description: Description, shape: Any) -> Time | None:
    """The middle of the observation, else its start, given a per-row ``shape``."""
    value = mjd(description, "AVG")
    if value is None and (value := mjd(description, "OBS")) is None:
        return None
    system = description.get("TIMESYS", default="UTC").upper().partition("(")[0]
    value = value.reshape(shape) if is_per_row(value) else value
    return Time(value, format="mjd", scale=TIME_SCALES.get(system, "utc"))


def location(description: Description, shape: Any) -> EarthLocation | None:
    """The observatory, given a per-row ``shape``."""
    for letters in ("XYZ", "LBH"):
        values = [description.get(f"OBSGEO-{letter}") for letter in letters]
        if all(value is not None and np.isfinite(value).all() for value in values):
            if any(map(is_per_row, values)):
                values = [v.reshape(shape) for v in np.broadcast_arrays(*values)]
            if letters == "XYZ":
                return EarthLocation.from_geocentric(*values, unit=u.m)
            return EarthLocation.from_geodetic(*values)
    return None
