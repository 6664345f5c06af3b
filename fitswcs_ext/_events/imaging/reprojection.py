"""Taking events through their world coordinates onto another grid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from astropy import units as u
from astropy.coordinates import UnitSphericalRepresentation

from ..._header.image_sources import (
    described,
    header_entries,
    image_entry,
    is_wcs,
    require_faithful,
)
from ..._header.images import image_shape
from ..._io.stored_columns import Block
from ..._wcs import sphere
from ..._wcs.description import TIME, Description
from ..._wcs.errors import CoordinateError, listing
from ..._wcs.frames.celestial import frame_name, sky_frame
from ..._wcs.sky_parameters import reference_system
from ..._wcs.transform import Transform
from .axes import Axes
from .columns import Domain
from .frame_checks import require_same_measure

_CIRCUMSTANCES = ("DATE-", "MJD-", "OBSGEO-")
# FK4 is not among them, since its E-terms bend the sky.
_RIGID_FRAMES = ("icrs", "fk5", "galactic", "supergalactic", "barycentricmeanecliptic")
_FIXED_ON_SKY = ("RA", "ELON", "GLON", "SLON")


@dataclass(frozen=True)
class Grid:
    """A grid to bring events onto, and the range of pixels on each of its axes."""

    description: Description
    domains: Sequence[Domain]

    @classmethod
    def of(cls, wcs: Any) -> "Grid":
        description = described(image_entry(wcs))
        if is_wcs(wcs):
            require_faithful(wcs, description)
            shape = tuple(wcs.pixel_shape or ())
        else:
            shape = image_shape(header_entries(wcs)[1])
        if any(kind.algorithm == "TAB" for kind in description.types.values()):
            raise CoordinateError(
                "wcs has a -TAB axis, whose lookup table one image HDU cannot hold. "
                "Give a grid without one."
            )
        if not _moves_with_time(description):
            # They are those of another observation, and the events have their own.
            names = {param.name for param in description.values}
            foreign = {name for name in names if name.startswith(_CIRCUMSTANCES)}
            foreign |= TIME - description.frame_names
            description = description.updated({}, foreign)
        lengths = [*shape, *[0] * description.naxis]
        return cls(description, [_domain(i, lengths[i - 1]) for i in description.axes])


def _domain(i: int, length: int) -> Domain:
    limits = (1.0, float(length)) if length else (None, None)
    return Domain(f"axis {i} of wcs", u.pix, True, *limits)


def _moves_with_time(description: Description) -> bool:
    pair = description.sky_axes
    return pair is not None and (
        description.types[pair[0]].name not in _FIXED_ON_SKY
        or reference_system(description)[0] == "GAPPT"
    )


def matching_axes(source: Description, target: Description) -> list[int]:
    """The axis of the events that feeds each axis of the grid."""
    matches: dict[int, int] = {}
    if target.sky_axes and source.sky_axes:
        matches = dict(zip(target.sky_axes, source.sky_axes, strict=True))
    spare = [i for i in source.axes if i not in (source.sky_axes or ())]
    others = [i for i in target.axes if i not in (target.sky_axes or ())]
    for i in others:  # a type that both have settles the order
        for k in spare:
            if source.types[k].name == target.types[i].name and i not in matches:
                matches[i] = k
        spare = [k for k in spare if k != matches.get(i)]
    matches |= zip([i for i in others if i not in matches], spare, strict=False)
    if len(matches) < target.naxis:
        wanted, given = (
            listing(kind.text for kind in d.types.values()) for d in (target, source)
        )
        raise CoordinateError(
            f"wcs has the axes {wanted}, but the columns have {given}. Name a column "
            "for each of its axes, or give only some of them, as in wcs.celestial."
        )
    return [matches[i] for i in target.axes]


class Route:
    """From the pixels of one description to those of another."""

    def __init__(self, source: Description, target: Description) -> None:
        self._source, self._target = source, target
        self._forth, self._back = Transform(source), Transform(target)
        self._feeds = dict(zip(target.axes, matching_axes(source, target), strict=True))
        self._frames = None
        pair = target.sky_axes or ()
        if pair and (
            frame_name(source) != frame_name(target)
            or reference_system(source)[0] == "GAPPT"
        ):
            self._frames = sky_frame(source, -1), sky_frame(target, -1)
        self._rotation = self._rigid_rotation()
        for i, k in self._feeds.items():
            if i not in pair:
                require_same_measure(source, k, target, i)

    def pixels(self, values: Sequence[np.ndarray]) -> list[np.ndarray]:
        given = self._forth.to_world(values)
        world = {
            i: (given[k - 1], self._source.units[k]) for i, k in self._feeds.items()
        }
        if pair := self._target.sky_axes:
            lon, lat = (_converted(*world[i], u.deg) for i in pair)
            if not self._source.types[self._feeds[pair[1]]].algorithm:
                lat = np.where(np.abs(lat) > 90, np.nan, lat)  # a flag such as -999
            if self._rotation:
                lon, lat = sphere.rotated(lon, lat, self._rotation)
            elif self._frames:
                lon, lat = self._in_target_frame(lon, lat)
            world |= {pair[0]: (lon, u.deg), pair[1]: (lat, u.deg)}
        return self._back.to_pixel(
            [_converted(*world[i], unit) for i, unit in self._target.units.items()]
        )

    def _rigid_rotation(self) -> sphere.Rotation | None:
        """The change of frame as a rotation, which is ten times faster than astropy."""
        if not self._frames or not all(
            frame.name in _RIGID_FRAMES and not frame.shape for frame in self._frames
        ):
            return None
        # Where the source's pole and its origin of longitude go.
        lon, lat = self._in_target_frame(np.zeros(2), np.array([90.0, 0.0]))
        return sphere.rotation_between((lon[0], lat[0]), (lon[1], lat[1]))

    def _in_target_frame(
        self, lon: np.ndarray, lat: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        assert self._frames
        source, target = self._frames
        position = source.realize_frame(
            UnitSphericalRepresentation(lon << u.deg, lat << u.deg)
        )
        try:
            moved = position.transform_to(target).represent_as("unitspherical")
        except Exception as error:  # astropy has no one class for these
            raise CoordinateError(
                f"The events are in {frame_name(self._source)} and wcs is in "
                f"{frame_name(self._target)}, and astropy cannot relate the two: "
                f"{error}. Give a grid in the frame of the events."
            ) from error
        return moved.lon.deg, moved.lat.deg


def _converted(values: np.ndarray, unit: Any, wanted: Any) -> np.ndarray:
    return values if wanted in (unit, u.one) else unit.to(wanted, values, u.spectral())


@dataclass(frozen=True)
class Reprojection:
    """Gives the columns in ``places`` as pixels of a grid, and others as they are."""

    axes: Axes
    target: Description
    places: Sequence[int]

    def __getstate__(self) -> dict[str, Any]:
        return {
            "axes": self.axes,
            "target": replace(self.target),
            "places": self.places,
        }

    @cached_property
    def _constant_routes(self) -> list[tuple[Any, Route]]:
        return self._routes({})

    def _routes(self, block: Block) -> list[tuple[Any, Route]]:
        return [
            (group.index, Route(group.description, self.target))
            for group in self.axes.row_groups(block)
            if group.description
        ]

    def __call__(self, block: Block, values: list[np.ndarray]) -> list[np.ndarray]:
        routes = self._routes(block) if self.axes.parameters else self._constant_routes
        result = list(values)
        for place in self.places:
            result[place] = np.full(values[0].shape, np.nan)
        for rows, route in routes:
            pixels = route.pixels([column[rows] for column in values])
            for place, pixel in zip(self.places, pixels, strict=True):
                result[place][rows] = pixel
        return result


def reprojection(axes: Axes, sample: Description, target: Description) -> Reprojection:
    """The way onto a grid, for events that have descriptions like ``sample``."""
    Route(sample, target)  # raises now, if there is none
    places = sorted(i - 1 for i in matching_axes(sample, target))
    return Reprojection(axes, target, places)
