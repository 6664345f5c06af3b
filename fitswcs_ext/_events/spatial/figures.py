"""Which positions lie in a figure, or in a combination of figures."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np
from astropy import units as u
from astropy.coordinates import SkyCoord, UnitSphericalRepresentation

from ..._wcs.sphere import unit_vectors
from .shapes import Kind, Operator, Shape, Spherical, regions_package
from .sky_grid import EVERYWHERE, Box, SkyGrid

if TYPE_CHECKING:
    from astropy.coordinates import BaseCoordinateFrame
    from regions import PixelRegion

# x and y; then, where sky shapes lie on another projection than TAN, lon and lat.
Positions = Sequence[np.ndarray]

_MARGIN = 1e-5  # relative; a bounding box is compared in single precision


class Test(Protocol):
    def inside(self, positions: Positions) -> np.ndarray:
        """The indices, in ascending order, of the positions that it holds."""


@dataclass(frozen=True)
class _Sector:
    """The one figure that `regions` lacks."""

    centre: Sequence[float]
    start: float
    stop: float

    def holds(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        dx, dy = x - self.centre[0], y - self.centre[1]
        turn = (np.degrees(np.arctan2(dy, dx)) - self.start) % 360
        is_apex = (dx == 0) & (dy == 0)
        return (turn <= ((self.stop - self.start) % 360 or 360)) | is_apex


@dataclass(frozen=True)
class Figure:
    """A plane figure, in the pixels or in a plane that ``matrix`` projects them to."""

    figure: "PixelRegion | _Sector | None"  # None is the whole plane
    has_edge: bool = True
    box: Box = EVERYWHERE
    matrix: np.ndarray | None = None
    takes_angles: bool = False  # whether ``matrix`` acts on lon and lat as a vector

    def inside(self, positions: Positions) -> np.ndarray:
        x, y = positions[-2:] if self.takes_angles else positions[:2]
        # Most events are far from most shapes, and a box rules them out cheaply.
        near = _in_box(x, y, self.box)
        x, y = x.take(near).astype(float), y.take(near).astype(float)
        if self.matrix is None:
            return near[self._holds(x, y)]
        vectors = unit_vectors(x, y) if self.takes_angles else (x, y, 1.0)
        west, north, depth = (
            row[0] * vectors[0] + row[1] * vectors[1] + row[2] * vectors[2]
            for row in self.matrix
        )
        in_front = depth > 0  # the far hemisphere projects to the same plane
        depth[~in_front] = 1
        return near[self._holds(west / depth, north / depth) & in_front]

    def _holds(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        if self.figure is None:
            return np.ones(len(x), bool)
        if isinstance(self.figure, _Sector):
            return self.figure.holds(x, y)
        # The edge counts, as in CFITSIO; regions has covers() for that from 0.12.
        test = (
            "covers" if self.has_edge and hasattr(self.figure, "covers") else "contains"
        )
        return getattr(self.figure, test)(regions_package().PixCoord(x, y))


def _in_box(x: np.ndarray, y: np.ndarray, box: Box) -> np.ndarray:
    """Indices of the positions in or close to a box; never of null ones."""
    inside = np.ones(len(x), bool)
    for values, (low, high) in ((x, box[:2]), (y, box[2:])):
        margin = _MARGIN * max(abs(low), abs(high))
        low, high = (
            float(np.clip(v, -1e38, 1e38)) for v in (low - margin, high + margin)
        )
        if values.dtype.kind in "iu":  # spares converting the column to floats
            limits = np.iinfo(values.dtype)
            low, high = (int(min(max(v, limits.min), limits.max)) for v in (low, high))
            low, high = max(low - 1, limits.min), min(high + 1, limits.max)
        inside &= values >= low
        inside &= values <= high
    return np.flatnonzero(inside)


@dataclass(frozen=True)
class OnSphere:
    """A spherical region object, to which every event goes as a ``SkyCoord``."""

    area: Spherical
    grid: SkyGrid
    frame: "BaseCoordinateFrame"

    def inside(self, positions: Positions) -> np.ndarray:
        lon, lat = self.grid.angles(*positions[:2])
        known = np.flatnonzero(np.isfinite(lon) & (np.abs(lat) <= 90))
        angles = UnitSphericalRepresentation(lon[known] * u.deg, lat[known] * u.deg)
        return known[
            self.area.region.contains(SkyCoord(self.frame.realize_frame(angles)))
        ]


@dataclass(frozen=True)
class Combination:
    steps: Sequence[tuple[Operator, Test]]

    def inside(self, positions: Positions) -> np.ndarray:
        return np.flatnonzero(self.mask(positions))

    def mask(self, positions: Positions) -> np.ndarray:
        mask = np.zeros(len(positions[0]), bool)
        for operator, test in self.steps:
            if operator == "*":
                held = np.flatnonzero(mask)
                mask[held] = False
                mask[held[test.inside([p.take(held) for p in positions])]] = True
            elif operator == "^":
                mask[test.inside(positions)] ^= True
            else:
                mask[test.inside(positions)] = operator == "+"
        return mask


def plane_figure(
    shape: Shape, points: np.ndarray, sizes: Sequence[float], box: Box
) -> Test:
    regions = regions_package()
    if 0 in sizes:  # source detection writes such shapes, and regions refuses them
        return Combination([])
    centre = regions.PixCoord(*points[0])
    turn = shape.angles[0] * u.deg if shape.angles else 0 * u.deg
    match shape.kind:
        case Kind.CIRCLE:
            figure = regions.CirclePixelRegion(centre, *sizes)
        case Kind.ELLIPSE:
            figure = regions.EllipsePixelRegion(
                centre, 2 * sizes[0], 2 * sizes[1], turn
            )
        case Kind.BOX:
            figure = regions.RectanglePixelRegion(centre, *sizes, turn)
        case Kind.POLYGON:
            figure = regions.PolygonPixelRegion(regions.PixCoord(*points.T))
        case _:
            figure = _Sector(points[0], *shape.angles)
    return Figure(figure, shape.has_edge, box)
