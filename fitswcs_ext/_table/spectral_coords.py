"""The result of ``spectral()``, and spectral input to ``pixel()``."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from astropy import coordinates as frames
from astropy import units as u
from astropy.coordinates import SpectralCoord

from .._header.conventions.visibilities import warn_frequencies
from .._wcs.axis_types import INTERCHANGEABLE
from .._wcs.description import Description, Param
from .._wcs.errors import warn
from .._wcs.frames.spectral import in_air, in_vacuum
from .._wcs.merging import sharing_frames
from .._wcs.row_groups import RowGroup
from .._wcs.sky_parameters import fiducial_point
from .._wcs.spectral_axes import SPEED_OF_LIGHT
from .astropy_objects import World

# The Sun's velocity through each standard of rest: km/s, towards galactic
# longitude and latitude (Paper III, Table 12).
_SOLAR_MOTIONS = {
    "GALACTOC": (220.0, 90.0, 0.0),  # on top of its motion through LSRD
    "LOCALGRP": (300.0, 90.0, 0.0),
    "CMBDIPOL": (368.0, 263.85, 48.25),
}
_FAR = 1e3 * u.kpc  # any observer sees the source in the same direction
_AT_REST = frames.CartesianDifferential([0, 0, 0] * u.km / u.s)


class _SpectraByRow(SpectralCoord):
    """A SpectralCoord whose rest value, observer and target follow its rows.

    astropy takes arrays for these, but leaves them whole when indexed.
    """

    def __getitem__(self, item: Any) -> SpectralCoord:
        def cut(attribute: Any) -> Any:
            if attribute is None or not attribute.shape:
                return attribute
            rows = np.arange(attribute.size).reshape(attribute.shape)
            rows = np.broadcast_to(rows, self.shape)[item]
            if rows.size and rows.min() == rows.max():
                return attribute.ravel()[rows.min()]
            for axis in range(rows.ndim):
                if rows.size and not np.ptp(rows, axis=axis).any():
                    rows = rows.take([0], axis=axis)
            return attribute.ravel()[rows]

        return _spectral_coord(
            self.quantity[item],
            doppler_convention=self.doppler_convention,
            **{
                name: cut(getattr(self, name))
                for name in ("doppler_rest", "observer", "target")
            },
        )


def _spectral_coord(values: u.Quantity, **attributes: Any) -> SpectralCoord:
    by_row = any(getattr(value, "shape", ()) for value in attributes.values())
    return (_SpectraByRow if by_row else SpectralCoord)(
        values, copy=False, **attributes
    )


def spectral_coord(
    description: Description, i: int, values: u.Quantity, shape: Any, pointed: bool
) -> SpectralCoord:
    """The values of axis ``i``; per-row attributes get ``shape``.

    ``pointed`` says that all rows share a celestial frame, which a target needs.
    """
    if not description.types[i].takes(values.unit):
        raise description.fault(
            Param("CUNIT", i),
            f"is {str(values.unit)!r}, which is no unit for a "
            f"{description.types[i].name} axis. world() gives the bare numbers.",
        ).error()
    name, rest = description.types[i].name, description.spectral_frame.rest(shape)
    if name in ("ZOPT", "BETA"):
        values = values.to(u.one) * (SPEED_OF_LIGHT * u.m / u.s)
    elif name == "AFRQ":
        values = values.to(u.Hz, u.dimensionless_angles()) / (2 * np.pi)
    elif name == "AWAV":
        values = in_vacuum(values, description.label("CTYPE", i))
    if name == "ZOPT" and rest is not None:
        values = values.to(u.m, u.doppler_optical(rest))
    observer = _observer(description, shape)
    target = _target(description, shape) if pointed and observer is not None else None
    if target is not None and target.shape != observer.shape:
        both = np.broadcast_shapes(target.shape, observer.shape)
        observer, target = (
            np.broadcast_to(f, both, subok=True) for f in (observer, target)
        )
    return _spectral_coord(
        values,
        doppler_rest=rest,
        doppler_convention=description.spectral_frame.convention,
        observer=observer,
        target=target,
    )


def _observer(description: Description, shape: Any) -> Any:
    """An observer at rest in the frame that SPECSYS names, if enough is stated."""
    system = description.spectral_frame.standard_of_rest
    # Off the very centre, where astropy's changes of frame divide by zero.
    origin = frames.CartesianRepresentation([1, 1, 1] * u.km, differentials=_AT_REST)
    fixed = {"BARYCENT": frames.ICRS, "LSRK": frames.LSRK, "LSRD": frames.LSRD}
    if system in fixed:
        return fixed[system](origin)
    if system in _SOLAR_MOTIONS:
        speed, lon, lat = _SOLAR_MOTIONS[system]
        apex = frames.Galactic(lon * u.deg, lat * u.deg).transform_to(frames.ICRS())
        velocity = frames.CartesianDifferential(
            -speed * apex.cartesian.xyz * u.km / u.s
        )
        base = frames.LSRD if system == "GALACTOC" else frames.ICRS
        return base(origin.with_differentials(velocity))
    if system not in ("TOPOCENT", "GEOCENTR", "HELIOCEN"):
        return None
    when, where = (
        description.observer.obstime(shape),
        description.observer.location(shape),
    )
    if when is None:
        return None
    if system != "TOPOCENT":
        centre = frames.GCRS if system == "GEOCENTR" else frames.HCRS
        return centre(origin, obstime=when)
    try:
        return None if where is None else where.get_gcrs(when)
    except ValueError as error:  # the Earth's orientation is not known for that date
        warn(f"The SpectralCoord has no observer: {str(error).splitlines()[0]}")
        return None


def _target(description: Description, shape: Any) -> Any:
    """A distant source at the reference point, at rest in the barycentre's frame."""
    pair = description.sky_axes
    if pair is None or not description.celestial_frame.is_on_sky:
        return None
    try:
        frame = description.celestial_frame.to_astropy(description.observer, shape)
        angles = np.broadcast_arrays(*fiducial_point(description, pair))
        if angles[0].ndim:
            angles = tuple(angle.reshape(shape) for angle in angles)
        point = frames.UnitSphericalRepresentation(*(angle * u.deg for angle in angles))
        direction = frame.realize_frame(point).transform_to(frames.ICRS()).cartesian
    except (frames.ConvertError, AttributeError, ValueError):
        return None  # a frame that is not tied to the sky, or lacks its time or place
    still = np.broadcast_to(_AT_REST, direction.shape, subok=True)
    return frames.ICRS((direction * _FAR).with_differentials(still))


def spectral(world: World, specsys: str | None = None) -> SpectralCoord:
    i = world.axis("spectral", lambda kind: kind.kind == "spectral")
    world.agree("spectral type", lambda d: d.types[i].name)
    world.agree("standard of rest", lambda d: d.spectral_frame.standard_of_rest)
    description = sharing_frames(world.row_groups, world.nrows)
    warn_frequencies(description, world.axes)
    if len({d.spectral_frame.convention for d in world.descriptions}) > 1:
        description = description.updated({}, without=["VELDEF"])
    pointed = len({(d.celestial_frame, d.sky_axes) for d in world.descriptions}) == 1
    return spectral_coord(
        description, i, world.spread(world.axes[i - 1]), world.per_row, pointed
    )


def on_spectral_axis(
    value: Any, row_groups: Sequence[RowGroup], nrows: int, i: int
) -> Any:
    """What a user gave for spectral axis ``i``, in a unit that converts to its own."""
    description = next(g.description for g in row_groups if g.description)
    name, unit = description.types[i].name, description.units[i]
    if name == "AWAV" and isinstance(value, SpectralCoord):
        return in_air(value.to(unit).quantity, description.label("CTYPE", i))
    own = getattr(value, "unit", None)
    if name in INTERCHANGEABLE and own and own.is_equivalent(unit, u.spectral()):
        return u.Quantity(value, subok=True).to(unit, u.spectral())
    return value
