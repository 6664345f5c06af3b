"""The rotation between native and celestial directions (Paper II, Sect. 2).

A native direction is a vector (east, north, up) of any length, where up points
at the native pole and north along the meridian towards the celestial pole.
"""

import math
import sys
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from .description import Number

_DEGREES = math.degrees(1)
# With these, the series for the arctangent is good to 1e-15 radian.
_SERIES_TERMS = [(n, (1e-15 * (2 * n + 1)) ** (2 / (2 * n + 1))) for n in range(2, 9)]


def cos_sin(degrees: Number) -> tuple[Number, Number]:
    """The cosine and sine of an angle, exact at the multiples of 90 degrees."""
    angle = np.radians(degrees)
    exact = np.fmod(degrees, 90.0) == 0
    cos, sin = np.cos(angle), np.sin(angle)
    cos, sin = np.where(exact, np.rint([cos, sin]), [cos, sin])
    return cos, sin


@cache
def has_vector_arctangent() -> bool:
    """Whether NumPy's arctangent is the one that works on eight values at once."""
    found = np.show_config(mode="dicts").get("SIMD Extensions", {}).get("found", ())
    return sys.platform == "linux" and bool({"AVX512_SKX", "X86_V4"} & set(found))


def _arctangent(tangent: np.ndarray, out: np.ndarray, spare: np.ndarray) -> None:
    """The arctangent in degrees, written to ``out``.

    Most fields are small, and there a short series is several times as fast as
    the C library's function.
    """
    if not has_vector_arctangent():
        square = np.square(tangent, out=spare)
        largest = np.fmax.reduce(square, axis=None)
        if terms := next((n for n, limit in _SERIES_TERMS if largest < limit), 0):
            factors = [_DEGREES * (-1) ** k / (2 * k + 1) for k in range(terms)]
            np.multiply(square, factors[-1], out=out)
            for factor in factors[-2:0:-1]:
                out += factor
                out *= square
            out += factors[0]
            out *= tangent
            return
    np.arctan(tangent, out=out)
    out *= _DEGREES


def to_celestial(arrays: Sequence[np.ndarray], up: Any, *pole: Number) -> None:
    """Work out the longitude and latitude of native directions.

    ``arrays`` has six of one shape: two for the results; east and north, which
    are overwritten; and two to work in. ``pole`` is the longitude and latitude
    of the native pole, and the cosine and sine of that latitude.
    """
    lon, lat, east, north, outward, radius = arrays
    pole_lon, pole_lat, cos, sin = pole
    np.multiply(north, -sin, out=outward)
    outward += up * cos
    np.square(outward, out=radius)
    radius += np.square(east, out=lon)
    np.sqrt(radius, out=radius)
    if np.fmax.reduce(radius, axis=None) == np.inf:
        np.copyto(east, np.nan, where=np.isinf(radius))
        np.copyto(radius, np.nan, where=np.isinf(radius))

    passes_pole = np.fmin.reduce(outward, axis=None) <= 0
    if passes_pole:
        beyond = outward <= 0
        angles_beyond = np.arctan2(east[beyond], outward[beyond]) * _DEGREES
    east /= outward
    if has_vector_arctangent() or passes_pole:
        north *= cos
        north += up * sin
        north /= radius
        _arctangent(north, lat, radius)
    else:  # the difference from the pole's latitude is small enough for the series
        radius -= outward
        north -= np.multiply(radius, sin, out=outward)
        radius *= cos
        radius += up
        north /= radius
        _arctangent(north, lat, radius)
        lat += pole_lat
        np.clip(lat, -90, 90, out=lat)
    _arctangent(east, lon, radius)
    if passes_pole:
        lon[beyond] = angles_beyond
    lon += pole_lon
    _wrap(lon, pole_lon, radius)


def _wrap(lon: np.ndarray, reference: Number, spare: np.ndarray) -> None:
    """Bring longitudes within one turn, on the side of the reference as in WCSLIB."""
    lowest, highest = np.fmin.reduce(lon, axis=None), np.fmax.reduce(lon, axis=None)
    if lowest < 0 or highest >= 360 or np.any(reference < 0):
        turn = np.where(reference < 0, -360.0, 360.0)
        np.floor(np.divide(lon, turn, out=spare), out=spare)
        spare *= turn
        lon -= spare


def to_native(
    arrays: Sequence[np.ndarray], lon: np.ndarray, lat: np.ndarray, *pole: Number
) -> None:
    """The inverse of `to_celestial`, as a unit vector.

    ``arrays`` has five of one shape: for east, north and up, and two to work in.
    """
    east, north, up, radius, outward = arrays
    pole_lon, _, cos, sin = pole
    _sin_cos(lat, north, radius, up)
    np.subtract(lon, pole_lon, out=east)
    _sin_cos(east, east, outward, up)
    east *= radius
    outward *= radius
    np.multiply(north, sin, out=up)
    up += np.multiply(outward, cos, out=radius)
    north *= cos
    north -= np.multiply(outward, sin, out=radius)


def _sin_cos(
    degrees: np.ndarray, sin: np.ndarray, cos: np.ndarray, spare: np.ndarray
) -> None:
    """Write both from the tangent of half the angle, which is one slow call less."""
    half = np.tan(np.multiply(degrees, 0.5 / _DEGREES, out=spare), out=spare)
    np.square(half, out=cos)
    cos += 1
    np.divide(2, cos, out=cos)
    np.multiply(half, cos, out=sin)
    cos -= 1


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
