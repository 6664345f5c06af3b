"""The gnomonic (TAN) and orthographic (SIN) projections in closed form."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from astropy import units as u

from . import sphere
from .blocks import in_blocks
from .description import Description
from .linear import LinearStep, along_rows
from .sky_parameters import fiducial_point, lonpole


class Zenithal:
    """A TAN or SIN pair, with the linear step folded into each block."""

    @staticmethod
    def covers(description: Description, axes: tuple[int, int]) -> bool:
        lat = axes[1]
        parameters = {p: v for p, v in description.named("PV").items() if p.i in axes}
        return description.types[lat].algorithm in ("TAN", "SIN") and all(
            p.i == lat and p.j <= 2 and not np.any(v) for p, v in parameters.items()
        )

    def __init__(self, description: Description, axes: tuple[int, int]) -> None:
        self.axes = axes
        self._is_tan = description.types[axes[1]].algorithm == "TAN"
        self._degrees = [description.units[i].to(u.deg) for i in axes]
        lon, lat = fiducial_point(description, axes)
        self._pole = (lon, lat, *sphere.cos_sin(lat))
        self._turn = sphere.cos_sin(lonpole(description, axes))

    def to_world(
        self, linear: LinearStep, pixels: Sequence[np.ndarray]
    ) -> list[np.ndarray]:
        cos, sin = self._turn
        across, along = (linear.scales(i) for i in self.axes)
        terms = []
        for j in sorted({*across, *along}):
            x = across.get(j, 0.0) * math.radians(self._degrees[0])
            y = along.get(j, 0.0) * math.radians(self._degrees[1])
            factors = (linear.crpix[j], -x * cos - y * sin, x * sin - y * cos)
            pixel = pixels[j - 1]
            mask = np.ma.getmask(pixel) if np.ma.is_masked(pixel) else False
            terms += [np.ma.getdata(pixel), mask]
            terms += [along_rows(factor, pixel.ndim) for factor in factors]
        pole = [along_rows(value, pixels[0].ndim) for value in self._pole]
        return in_blocks(self._deproject, [*pole, *terms], 2)

    def _deproject(self, out: list[np.ndarray], *inputs: Any) -> None:
        pole, terms = inputs[:4], inputs[4:]
        plane: list[Any] = [None, None]
        offset = out[0]
        for k in range(0, len(terms), 5):
            pixel, mask, start, *factors = terms[k : k + 5]
            np.copyto(offset, pixel)
            offset -= start
            if mask is not False:
                np.copyto(offset, np.nan, where=mask)
            for side, factor in enumerate(factors):
                if _is_zero(factor):
                    continue
                if plane[side] is None:
                    plane[side] = offset * factor
                else:
                    plane[side] += np.multiply(offset, factor, out=out[1])
        east, north = plane
        up: Any = 1.0
        if not self._is_tan:
            up = np.sqrt(1 - (np.square(east) + np.square(north)))
        sphere.to_celestial(out, east, north, up, *pole)

    def to_intermediate(self, world: Sequence[np.ndarray]) -> list[np.ndarray]:
        fixed = [along_rows(v, world[0].ndim) for v in (*self._turn, *self._pole)]
        return in_blocks(self._project, [*world, *fixed], 2)

    def _project(self, out: list[np.ndarray], *inputs: Any) -> None:
        lon, lat, cos, sin, *pole = inputs
        east, north, up = sphere.to_native(lon, lat, *pole)
        if self._is_tan:
            scale = np.where(up > 0, math.degrees(1) / up, np.nan)
        else:
            scale = np.where(up >= 0, math.degrees(1), np.nan)
        np.multiply(north * sin - east * cos, scale / self._degrees[0], out=out[0])
        np.multiply(north * cos + east * sin, scale / -self._degrees[1], out=out[1])


def _is_zero(factor: Any) -> bool:
    return isinstance(factor, float) and factor == 0
