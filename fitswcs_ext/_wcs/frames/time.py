"""Time values as a Time, on the scale and from the epoch that a description states."""

from typing import Any

import numpy as np
from astropy import units as u
from astropy.time import Time, TimeDelta

from ..axis_types import TIME_SCALES
from ..description import Description, Number, Param, is_per_row
from ..errors import warn
from .observer import day_and_fraction, location

_MJD_ZERO = 2_400_000.5
_GPS_BEHIND_TAI = 19 * u.s
_EPOCH_FORMATS = {"JEPOCH": "jyear", "BEPOCH": "byear"}


def reference_epoch(description: Description) -> tuple[Number, Number]:
    """The MJD that times count from, in two parts: MJDREF, else JDREF or DATEREF."""
    for name, zero in (("MJDREF", 0.0), ("JDREF", _MJD_ZERO)):
        whole, fraction = description.get(name + "I"), description.get(name + "F")
        if (whole is None or fraction is None) and description.get(name) is not None:
            return description.get(name) - zero, 0.0
        if whole is not None or fraction is not None:
            return (
                0.0 if whole is None else whole
            ) - zero, 0.0 if fraction is None else fraction
    if (date := description.get("DATEREF")) is None:
        return 0.0, 0.0
    epoch = day_and_fraction(date)
    if np.isnan(epoch[0]):
        raise description.fault(
            Param("DATEREF"), f"is {date!r}, which is no date like 2000-01-31T12:00:00."
        ).error()
    return epoch


def epoch_as_mjd(description: Description) -> dict[Param, Number]:
    """MJDREFI and MJDREFF for a time axis whose epoch astropy.wcs would not read."""
    is_other = description.named("JDREF", "JDREFI", "JDREFF", "DATEREF")
    is_mjd = description.named("MJDREF", "MJDREFI", "MJDREFF")
    if is_mjd or not (is_other and description.of_kind("time")):
        return {}
    day, fraction = reference_epoch(description)
    whole = day // 1
    return {Param("MJDREFI"): whole, Param("MJDREFF"): day - whole + fraction}


def warn_times_of_wcs(description: Description) -> None:
    """Warn where astropy would make other instants of a WCS than `time_coord` does."""
    for i in description.of_kind("time"):
        if description.types[i].name in ("MJD", "JD", *_EPOCH_FORMATS):
            continue
        unit = description.get("CUNIT", i) or description.get("TIMEUNIT", default=u.s)
        if np.any(offset := time_offset(description)):
            slip = f"leaves out their offset of {offset} (TIMEOFFS or TIMEZERO)"
        elif unit not in (u.s, u.one) and any(reference_epoch(description)):
            slip = f"takes them for seconds, although they are in {unit}"
        else:
            continue
        warn(
            f"The WCS states the times rightly, but astropy's pixel_to_world {slip}. "
            "For instants, use time()."
        )


def time_offset(description: Description) -> Number:
    """What is added to every time, in TIMEUNIT; OGIP may state it in two parts."""
    parts = description.named("TIMEZERI", "TIMEZERF").values()
    return sum(parts) if parts else description.get("TIMEOFFS", default=0.0)


def zero_of_time(description: Description) -> tuple[Number, Number]:
    """The epoch, as an MJD, and the offset that together fix what time 0 is."""
    return sum(reference_epoch(description)), time_offset(description)


def time_coord(
    description: Description, i: int, values: u.Quantity, extra: Any, shape: Any
) -> Time:
    """The instants on axis ``i``; ``extra`` is the small part of two-part values."""

    def by_row(value: Number) -> Number:
        return value.reshape(shape) if is_per_row(value) else value

    name = description.types[i].name.partition("(")[0]
    system = name if name in TIME_SCALES else description.get("TIMESYS", default="UTC")
    system = system.upper().partition("(")[0].strip()
    if system not in TIME_SCALES:
        raise description.fault(
            Param("TIMESYS"),
            f"is {system!r}, which is none of the time scales "
            f"{', '.join(TIME_SCALES)}.",
        ).error()
    options = {"scale": TIME_SCALES[system], "location": None}
    if description.get("TREFPOS", default="TOP").upper().startswith("TOP"):
        options["location"] = location(description, shape)
    null = np.isnan(values.value)
    if name in _EPOCH_FORMATS:
        years = np.where(null, 2000.0, values.value + extra)
        time = Time(years, format=_EPOCH_FORMATS[name], **options)
    else:
        usual = (
            u.day if name in ("MJD", "JD") else description.get("TIMEUNIT", default=u.s)
        )
        unit = usual if values.unit == u.one else values.unit
        if not (unit.is_equivalent(u.s) and usual.is_equivalent(u.s)):
            wrong = Param("TIMEUNIT") if unit.is_equivalent(u.s) else Param("CUNIT", i)
            raise description.fault(wrong, "is no unit of time.").error()
        first = np.where(null, values.value[~null][:1].sum(), values.value) * unit
        second = np.where(null, 0.0, extra) * unit
        epoch = (-_MJD_ZERO * (name == "JD"), 0.0)
        if name not in ("MJD", "JD"):
            epoch = reference_epoch(description)
            second = second + by_row(time_offset(description)) * usual
        if system == "GPS":
            second = second + _GPS_BEHIND_TAI
        time = _after(by_row(epoch[0]), by_row(epoch[1]), first, second, options)
    if null.any():
        time[null] = np.ma.masked
    return time


def _after(
    day: Number, fraction: Number, first: u.Quantity, second: u.Quantity, options: dict
) -> Time:
    if options["scale"] == "utc" and first.unit.to(u.day) < 1:
        # Seconds are elapsed time, and so include leap seconds; days are dates.
        start = Time(day, fraction, format="mjd", scale="utc")
        time = start + TimeDelta(first, second)
        return Time(time.jd1, time.jd2, format="jd", **options).replicate("mjd")
    elapsed = TimeDelta(first, second)
    whole = np.floor(day)
    rest = (day - whole) + fraction
    return Time(whole + elapsed.jd1, rest + elapsed.jd2, format="mjd", **options)
