"""The celestial frame that a description states."""

from typing import Any

import numpy as np
from astropy import coordinates as frames
from astropy.time import Time

from ..axis_types import EQUATORIAL, four_three
from ..description import Description, Param, is_per_row
from ..errors import CoordinateError
from ..sky_parameters import reference_system
from ..wcslib import build_wcs
from .observer import location, observation_time

SELECT_ROWS = (
    "Select rows that agree: rows= takes a mask, such as "
    "table[name] == value for the column that differs."
)
_CATALOGUES = {"FK4": frames.FK4, "FK4-NO-E": frames.FK4NoETerms, "FK5": frames.FK5}
_ECLIPTIC = {
    "ELON": frames.BarycentricMeanEcliptic,
    "HLON": frames.HeliocentricMeanEcliptic,
}


def is_on_sky(description: Description) -> bool:
    """Whether it has a pair of axes that are directions, and not a detector's."""
    pair = description.sky_axes
    return pair is not None and description.types[pair[0]].name != "LONG"


def require_known_system(description: Description) -> None:
    pair = description.sky_axes
    name = reference_system(description)[0]
    needs_one = pair and description.types[pair[0]].name in EQUATORIAL
    if needs_one and name not in ("ICRS", "GAPPT", *_CATALOGUES):
        raise description.fault(
            Param("RADESYS"),
            f"is {name!r}, so the frame is not known: it should be ICRS, FK5, FK4, "
            "FK4-NO-E or GAPPT. world() gives the bare numbers.",
        ).error()


def frame_name(description: Description) -> str:
    """A name that is the same for rows that one SkyCoord can hold."""
    if not description.sky_axes:
        return "no sky axes"
    lon, lat = (description.types[i].name for i in description.sky_axes)
    if lon not in EQUATORIAL:
        return f"{lon}/{lat}"
    name, equinox = reference_system(description)
    years = [] if equinox is None else [f"{year:g}" for year in np.unique(equinox)]
    return " ".join([f"{lon}/{lat}", name, " and ".join(years)]).strip()


def sky_frame(description: Description, shape: Any) -> frames.BaseCoordinateFrame:
    """The frame of the celestial pair; per-row attributes get ``shape``."""
    assert description.sky_axes
    require_known_system(description)
    lon, lat = (description.types[i].name for i in description.sky_axes)
    name, equinox = reference_system(description)
    if lon in EQUATORIAL and is_per_row(equinox):
        raise CoordinateError(
            f"One SkyCoord cannot hold rows in {frame_name(description)}. {SELECT_ROWS}"
        )
    era = "byear" if name.startswith("FK4") else "jyear"
    epoch = {} if equinox is None else {"equinox": Time(equinox, format=era)}
    if lon == "RA" and name != "GAPPT":
        return _CATALOGUES.get(name, frames.ICRS)(**epoch)
    if lon == "GLON":
        return frames.Galactic()
    if lon == "SLON":
        return frames.Supergalactic()
    when, where = observation_time(description, shape), location(description, shape)
    if name == "GAPPT" and lon in EQUATORIAL:
        if when is None:
            raise description.fault(
                Param("RADESYS"),
                "is GAPPT, a frame of date, but neither MJD-OBS nor DATE-OBS gives "
                "the date. world() gives the bare numbers.",
            ).error()
        if lon == "RA":
            return frames.TETE(obstime=when)
        return frames.GeocentricTrueEcliptic(equinox=when, obstime=when)
    if lon in _ECLIPTIC:
        seen = {"obstime": when} if lon == "HLON" and when is not None else {}
        return _ECLIPTIC[lon](**epoch, **seen)
    if lon in ("AZ", "AZIMUTH", "HA"):
        return (frames.HADec if lon == "HA" else frames.AltAz)(
            obstime=when, location=where
        )
    return _registered_frame(description, lon, lat)


def _registered_frame(description: Description, lon: str, lat: str) -> Any:
    """A frame that astropy, or a package that extends it, has for these types."""
    from astropy.wcs.utils import wcs_to_celestial_frame

    label = description.label("CTYPE", description.of_kind("longitude")[0])
    values = {Param("CTYPE", i): four_three(n, "TAN") for i, n in ((1, lon), (2, lat))}
    values |= {
        param: value
        for param, value in description.named("DATE-OBS", "MJD-OBS").items()
        if not is_per_row(value)
    }
    try:
        return wcs_to_celestial_frame(build_wcs(2, values, {}, label))
    except (ValueError, TypeError, NotImplementedError):
        raise CoordinateError(
            f"astropy has no frame for the axes {lon} and {lat} ({label}). world() "
            "gives the bare numbers."
        ) from None
