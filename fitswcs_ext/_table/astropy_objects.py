"""World coordinates as astropy's SkyCoord, SpectralCoord, Time and StokesCoord."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy import units as u
from astropy.coordinates import (
    SkyCoord,
    SpectralCoord,
    StokesCoord,
    UnitSphericalRepresentation,
)
from astropy.time import Time

from .._header.column_values import data_and_mask
from .._header.conventions.visibilities import warn_frequencies, warn_positions
from .._header.keywords import Form
from .._wcs.axis_types import INTERCHANGEABLE
from .._wcs.description import Description, Param
from .._wcs.errors import CoordinateError, listing, printable
from .._wcs.frames.celestial import SELECT_ROWS, frame_name, is_on_sky, sky_frame
from .._wcs.frames.spectral import doppler_convention, in_air, spectral_coord
from .._wcs.frames.time import time_coord
from .._wcs.merging import sharing_frames
from .._wcs.row_groups import RowGroup


@dataclass(frozen=True)
class World:
    """Coordinates, compact wherever they do not vary, and what describes them."""

    axes: Sequence[u.Quantity]
    shape: tuple[int, ...]
    row_groups: Sequence[RowGroup]
    nrows: int
    form: Form

    @property
    def descriptions(self) -> list[Description]:
        return [group.description for group in self.row_groups if group.description]

    @property
    def per_row(self) -> tuple[int, ...]:
        """The shape of something that has one value for each row."""
        return (-1, *[1] * (len(self.shape) - 1)) if self.shape else ()

    def axis(self, wanted: str, holds: Callable[[Any], bool]) -> int:
        """The number of the first axis of some type."""
        found = [
            next((i for i in d.axes[: len(self.axes)] if holds(d.types[i])), 0)
            for d in self.descriptions
        ]
        if not any(found):
            types = [kind.text for kind in self.descriptions[0].types.values()][
                : len(self.axes)
            ]
            raise CoordinateError(
                f"This system has no {wanted} axis: its types are {listing(types)}."
            )
        self.agree(
            f"{wanted} axis",
            lambda d: f"axis {found[self.descriptions.index(d)] or 'none'}",
        )
        return found[0]

    def agree(self, what: str, name: Callable[[Description], str]) -> None:
        names = list(dict.fromkeys(map(name, self.descriptions)))
        if len(names) > 1:
            raise CoordinateError(
                f"The rows differ in their {what} ({listing(names)}), which one result "
                f"cannot hold. {SELECT_ROWS}"
            )

    def made_into(self, make: Callable[["World"], Any]) -> Any:
        try:
            with np.errstate(all="ignore"):
                return make(self)
        except CoordinateError:
            raise
        except (ValueError, OverflowError) as error:  # a date that no calendar has
            raise CoordinateError(
                f"astropy refuses these coordinates: {printable(error)}. Check the "
                "dates and the frame keywords; world() gives the bare numbers."
            ) from error

    def spread(self, values: Any) -> Any:
        if values.shape == self.shape:
            return values
        return np.broadcast_to(values, self.shape, subok=True)


def sky(world: World) -> SkyCoord:
    world.agree("celestial frame", frame_name)
    world.agree("celestial axes", lambda d: str(d.sky_axes))
    pair = world.descriptions[0].sky_axes
    if (
        pair is None
        or max(pair) > len(world.axes)
        or not is_on_sky(world.descriptions[0])
    ):
        types = [kind.text for kind in world.descriptions[0].types.values()][
            : len(world.axes)
        ]
        raise CoordinateError(
            "This system has no pair of celestial axes: its types are "
            f"{listing(types)}."
        )
    description = sharing_frames(world.row_groups, world.nrows)
    for i in pair:
        if not world.axes[i - 1].unit.is_equivalent(u.deg):
            raise description.fault(Param("CUNIT", i), "is no unit of angle.").error()
    lon, lat = np.broadcast_arrays(*(world.axes[i - 1] for i in pair), subok=True)
    if (beyond := np.abs(lat) > 90 * u.deg).any():  # on axes with no projection
        lat = np.where(beyond, np.nan, lat)
    warn_positions(description, world.axes)
    frame = sky_frame(description, world.per_row)
    return world.spread(
        SkyCoord(frame.realize_frame(UnitSphericalRepresentation(lon, lat)), copy=False)
    )


def spectral(world: World) -> SpectralCoord:
    i = world.axis("spectral", lambda kind: kind.kind == "spectral")
    world.agree("spectral type", lambda d: d.types[i].name)
    world.agree("standard of rest", lambda d: d.get("SPECSYS", default="").upper())
    description = sharing_frames(world.row_groups, world.nrows)
    warn_frequencies(description, world.axes)
    if len({doppler_convention(d, i) for d in world.descriptions}) > 1:
        description = description.updated({}, without=["VELDEF"])
    pointed = len({(frame_name(d), d.sky_axes) for d in world.descriptions}) == 1
    return spectral_coord(
        description, i, world.spread(world.axes[i - 1]), world.per_row, pointed
    )


def time(world: World) -> Time:
    i = world.axis("time", lambda kind: kind.kind == "time")
    for name in ("TIMESYS", "TIMEUNIT", "DATEREF", "TREFPOS"):
        world.agree(name, lambda d, name=name: str(d.get(name, default="")))  # type: ignore[misc]
    world.agree("time type", lambda d: d.types[i].name)
    description = sharing_frames(world.row_groups, world.nrows)
    values, extra, per_row = world.spread(world.axes[i - 1]), 0.0, world.per_row
    if values.unit == u.one:
        values = values.value << description.units[i]
    if (
        world.form is Form.PIXEL
        and values.shape[-1:] == (2,)
        and values.size == 2 * world.nrows
    ):
        # A time in two parts, each of which has had the offset added.
        start = description.get("CRVAL", i, 0, 0.0)
        start = start - description.get("CRPIX", i, 0, 0.0) * description.get(
            "CDELT", i, 0, 1.0
        )
        values, extra, per_row = (
            values[..., 0],
            values.value[..., 1] - start,
            per_row[:-1],
        )
    return time_coord(description, i, values, extra, per_row)


def stokes(world: World) -> StokesCoord:
    i = world.axis("STOKES", lambda kind: kind.name == "STOKES")
    return world.spread(StokesCoord(world.axes[i - 1].value))


def as_numbers(
    world: Sequence[Any], descriptions: Sequence[Description], units: Sequence[Any]
) -> list[np.ndarray]:
    """What a user gave for each axis, as floats in its unit."""
    given = list(world)
    positions = [value for value in given if isinstance(value, SkyCoord)]
    if positions:
        pair = descriptions[0].sky_axes if descriptions else None
        if (
            len(positions) > 1
            or pair is None
            or len(set(map(frame_name, descriptions))) > 1
        ):
            raise CoordinateError(
                "A SkyCoord needs rows that share one pair of sky axes."
            )
        given = [value for value in given if value is not positions[0]]
        frame = sky_frame(descriptions[0], (-1, *[1] * (positions[0].ndim - 1)))
        point = positions[0].transform_to(frame, merge_attributes=False).spherical
        for i, angle in sorted(
            zip(pair, (point.lon, point.lat), strict=True), key=lambda item: item[0]
        ):
            given.insert(i - 1, angle)
    if len(given) != len(units):
        raise CoordinateError(
            f"This system has {len(units)} axes, but {len(given)} values were given."
        )
    arrays = []
    for i, (value, unit) in enumerate(zip(given, units, strict=True), 1):
        if isinstance(value, Time):
            raise CoordinateError(
                f"Axis {i} takes numbers like those from world(), and not a Time. "
                "Subtract the epoch."
            )
        is_air = descriptions and descriptions[0].types[i].name == "AWAV"
        if is_air and isinstance(value, SpectralCoord):
            value = in_air(value.to(unit).quantity, descriptions[0].label("CTYPE", i))
        data, mask = data_and_mask(value)
        data = (
            np.where(mask, np.nan, data)
            if np.any(mask)
            else data.astype(float, copy=False)
        )
        own = getattr(value, "unit", None)
        if own is not None and own != unit:
            spectral_axis = (
                descriptions and descriptions[0].types[i].name in INTERCHANGEABLE
            )
            try:
                data = np.asarray(
                    own.to(unit, data, u.spectral() if spectral_axis else [])
                )
            except (u.UnitsError, ValueError):
                raise CoordinateError(
                    f"Axis {i} is in {str(unit)!r}, to which {str(own)!r} does not "
                    "convert."
                ) from None
        arrays.append(data)
    return arrays
