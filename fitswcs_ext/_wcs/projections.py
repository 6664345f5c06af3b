"""Every other projection, through astropy.wcs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from astropy import units as u

from . import sphere
from .axis_types import four_three
from .blocks import in_blocks
from .description import Description, Param, is_per_row, renumbered
from .linear import LinearStep, along_rows
from .sky_parameters import fiducial_point, lonpole, native_latitude
from .wcslib import Delegated

# WCSLIB rewrites these in terms of the reference point, or adds a polynomial.
_TIED_TO_REFERENCE = ("NCP", "GLS", "TPV", "TAN")


def projection(
    description: Description, axes: tuple[int, int]
) -> "Delegated | Rotated":
    """The step from intermediate coordinates to degrees on the sky."""
    code = description.types[axes[1]].algorithm
    reference = fiducial_point(description, axes)
    values = renumbered(description.named("PV"), {axes[0]: 1, axes[1]: 2})
    pointing = {
        Param("CRVAL", 1): reference[0],
        Param("CRVAL", 2): reference[1],
        **description.named("LONPOLE", "LATPOLE"),
    }
    separable = code not in _TIED_TO_REFERENCE and all(p.i == 2 for p in values)
    values |= {
        Param("CTYPE", 1): four_three("XLON", code),
        Param("CTYPE", 2): four_three("XLAT", code),
    }
    scales = [description.units[i].to(u.deg) for i in axes]
    label = description.label("CTYPE", axes[1])
    if not (separable and any(map(is_per_row, pointing.values()))):
        return Delegated(axes, values | pointing, scales, label)
    theta0 = native_latitude(description, axes)
    values |= {
        Param("CRVAL", 2): theta0,
        Param("LONPOLE"): 180.0 if np.all(theta0 == 90) else 0.0,
    }
    turn = lonpole(description, axes)
    latpole = description.get("LATPOLE", default=90.0)
    pole = sphere.native_pole(*reference, theta0, turn, latpole)
    return Rotated(Delegated(axes, values, scales, label), turn, *pole)


class Rotated:
    """A projection that all rows share, pointed elsewhere in each row.

    astropy.wcs gives native coordinates, which we rotate for all rows at once.
    """

    def __init__(self, native: Delegated, turn: Any, lon: Any, lat: Any) -> None:
        self.axes = native.axes
        self._native = native
        self._rotation = (turn, lon, lat, *sphere.cos_sin(lat))

    def to_world(
        self, linear: LinearStep, pixels: Sequence[np.ndarray]
    ) -> list[np.ndarray]:
        phi, theta = self._native.to_world(linear, pixels)
        rotation = [along_rows(value, phi.ndim) for value in self._rotation]
        return in_blocks(_to_celestial, [phi, theta, *rotation], 2, spare=4)

    def to_intermediate(self, world: Sequence[np.ndarray]) -> list[np.ndarray]:
        rotation = [along_rows(value, world[0].ndim) for value in self._rotation]
        native = in_blocks(_to_native, [*world, *rotation], 2, spare=3)
        return self._native.to_intermediate(native)


def _to_celestial(arrays: list[np.ndarray], *inputs: Any) -> None:
    phi, theta, turn, *pole = inputs
    phi, theta = np.radians(phi - turn), np.radians(theta)
    np.multiply(-np.cos(theta), np.sin(phi), out=arrays[2])
    np.multiply(np.cos(theta), np.cos(phi), out=arrays[3])
    sphere.to_celestial(arrays, np.sin(theta), *pole)


def _to_native(arrays: list[np.ndarray], *inputs: Any) -> None:
    phi, theta, east, north, up = arrays
    lon, lat, turn, *pole = inputs
    sphere.to_native([east, north, up, phi, theta], lon, lat, *pole)
    phi[...] = turn + np.degrees(np.arctan2(-east, north))
    theta[...] = np.degrees(np.arctan2(up, np.hypot(east, north)))
