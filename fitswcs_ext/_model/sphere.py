"""The rotation between native and celestial directions (Paper II, Sect. 2).

A native direction is a vector (east, north, up) of any length, where up points
at the native pole and north along the meridian towards the celestial pole.
"""

import math
from typing import Any

import numpy as np

from .description import Number

# With these, the series for the arctangent is good to 1e-15 radian.
_SERIES_TERMS = [(n, (1e-15 * (2 * n + 1)) ** (2 / (2 * n + 1))) for n in range(2, 9)]


def cos_sin(degrees: Number) -> tuple[Number, Number]:
    """The cosine and sine of an angle, exact at the multiples of 90 degrees."""
    angle = np.radians(degrees)
    exact = np.fmod(degrees, 90.0) == 0
    cos, sin = np.cos(angle), np.sin(angle)
    cos, sin = np.where(exact, np.rint([cos, sin]), [cos, sin])
    return cos, sin


def _angle(y: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    """``arctan2(y, x)`` in degrees, which may overwrite ``x``.

    Most fields are small, and there a short series, which NumPy runs on vector
    units, is several times as fast as the C library's arctangent.
    """
    if np.fmin.reduce(x, axis=None) > 0:
        tangent = np.divide(y, x)
        square = np.square(tangent, out=out)
        largest = np.fmax.reduce(square, axis=None)
        if terms := next((n for n, limit in _SERIES_TERMS if largest < limit), 0):
            factors = [math.degrees((-1) ** k / (2 * k + 1)) for k in range(terms)]
            series = np.multiply(square, factors[-1], out=x)
            for factor in factors[-2:0:-1]:
                series += factor
                series *= square
            series += factors[0]
            np.multiply(series, tangent, out=out)
            return
    np.arctan2(y, x, out=out)
    out *= math.degrees(1)


def to_celestial(
    out: list[np.ndarray], east: np.ndarray, north: np.ndarray, up: Any, *pole: Number
) -> None:
    """Write the longitude and latitude of native directions into ``out``.

    ``pole`` is the longitude and latitude of the native pole, and the cosine and
    sine of that latitude. ``east`` and ``north`` have the full shape, and are
    overwritten.
    """
    lon, lat = out
    pole_lon, pole_lat, cos, sin = pole
    outward = np.multiply(north, -sin)
    outward += up * cos
    radius = np.square(outward)
    radius += np.square(east, out=lat)
    np.sqrt(radius, out=radius)
    _angle(east, outward, lon)
    lon += pole_lon
    _wrap(lon, pole_lon)

    # The latitude is taken as a difference from the pole's, to keep it small.
    height = north
    height *= cos
    height += up * sin
    rise = np.multiply(height, cos, out=east)
    rise -= np.multiply(radius, sin, out=outward)
    height *= sin
    radius *= cos
    radius += height
    _angle(rise, radius, lat)
    lat += pole_lat
    if (
        np.max(np.abs(pole_lat)) > 0
        and np.fmax.reduce(np.abs(lat, out=east), axis=None) > 90
    ):
        # Rounding, or half a turn that came out with the other sign.
        lat -= 360 * np.sign(lat) * (np.abs(lat) > 180)
        np.clip(lat, -90, 90, out=lat)


def _wrap(lon: np.ndarray, reference: Number) -> None:
    """Bring longitudes within a turn, with the sign of the reference, as WCSLIB does."""
    lowest, highest = np.fmin.reduce(lon, axis=None), np.fmax.reduce(lon, axis=None)
    if lowest < 0 or highest >= 360 or np.min(reference) < 0:
        turn = np.where(reference < 0, -360.0, 360.0)
        lon -= turn * np.floor(lon / turn)


def to_native(lon: np.ndarray, lat: np.ndarray, *pole: Number) -> tuple[Any, Any, Any]:
    """The native unit vector of celestial directions; the inverse of `to_celestial`."""
    pole_lon, _, cos, sin = pole
    along = np.radians(lon - pole_lon)
    lat = np.radians(np.where(np.abs(lat) <= 90, lat, np.nan))
    radius, height = np.cos(lat), np.sin(lat)
    outward = radius * np.cos(along)
    return (
        radius * np.sin(along),
        height * cos - outward * sin,
        height * sin + outward * cos,
    )


def native_pole(
    lon: Number, lat: Number, theta0: Number, lonpole: Number, latpole: Number
) -> tuple[Number, Number]:
    """Where the native pole is, if native (0, ``theta0``) is at (``lon``, ``lat``).

    NaN where there is no solution (Paper II, Eq. 8).
    """
    if np.all(theta0 == 90):
        return lon, lat
    (cos0, sin0), (cosp, sinp) = cos_sin(theta0), cos_sin(lonpole)
    east, north = cos0 * sinp, cos0 * cosp
    with np.errstate(all="ignore"):
        reach = np.hypot(north, sin0)
        ratio = cos_sin(lat)[1] / reach
        ratio = np.where(np.abs(ratio) < 1 + 1e-10, np.clip(ratio, -1, 1), np.nan)
        middle = np.degrees(np.arctan2(sin0, north))
        spread = np.degrees(np.arccos(ratio))
    first, second = ((middle + side * spread + 180) % 360 - 180 for side in (1, -1))
    misses = [
        np.where(np.abs(root) < 90 + 1e-10, np.abs(root - latpole), np.inf)
        for root in (first, second)
    ]
    pole_lat = np.where(misses[0] < misses[1], first, second)
    pole_lat = np.where(np.minimum(*misses) < np.inf, pole_lat, np.nan)
    pole_lat = np.clip(np.where((reach == 0) & (lat == 0), latpole, pole_lat), -90, 90)
    cos, sin = cos_sin(pole_lat)
    shift = np.degrees(np.arctan2(east, sin0 * cos - north * sin))
    pole_lon = lon - np.where(np.abs(lat) == 90, 0.0, shift)
    # Only its sign is kept from the reference, for longitudes to take.
    return np.where(lon < 0, pole_lon % 360 - 360, pole_lon % 360), pole_lat
